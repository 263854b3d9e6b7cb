"""Serves one handler on CPython. docs/studies/desiccant.md describes the lines that it reads and writes."""

import gc
import json
import os
import sys
from collections.abc import Callable
from importlib.machinery import SourceFileLoader
from types import ModuleType


def reply(status: str, live: int, answer: object) -> None:
    line = f"\n\x01{status} 0 {live} {json.dumps(answer, default=repr)}\n"
    sys.stdout.write(line)
    sys.stdout.flush()


def call_c(name: str) -> None:
    # All of ctypes would cost more memory than a reclaim frees.
    native = __import__("_ctypes")
    native.call_function(native.dlsym(native.dlopen(None), name), (0,))


def live_bytes() -> int:
    """What lives in pymalloc's pools and in malloc's heap. Both tell only by printing it."""
    saved, notes = os.dup(2), os.memfd_create("notes")
    os.dup2(notes, 2)
    sys._debugmallocstats()
    call_c("malloc_stats")
    os.dup2(saved, 2)
    text = os.pread(notes, 1 << 16, 0).replace(b",", b"")
    os.close(notes)
    os.close(saved)
    parts = [
        text.rpartition(name)
        for name in (b"bytes in allocated blocks", b"in use bytes")
    ]
    return sum(int(rest.split()[1]) for _, found, rest in parts if found)


def reclaim() -> int:
    gc.collect()
    live = live_bytes()
    call_c("malloc_trim")
    return live


def load(path: str, name: str) -> Callable[[object], object]:
    sys.path[0] = os.path.dirname(path)
    module = sys.modules["function"] = ModuleType("function")
    module.__file__ = path
    SourceFileLoader("function", path).exec_module(module)
    handler: Callable[[object], object] = getattr(module, name)
    return handler


def serve() -> None:
    handler = load(*sys.argv[1:])
    reply("ok", 0, None)
    for line in sys.stdin:
        command, _, event = line.strip().partition(" ")
        try:
            if command == "invoke":
                reply("ok", 0, handler(json.loads(event)))
            elif command == "collect":
                gc.collect()
                reply("ok", 0, None)
            else:
                reply("ok", reclaim(), None)
        except Exception as error:  # noqa: BLE001
            reply("error", 0, repr(error))


serve()
