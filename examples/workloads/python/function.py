"""Runs one of the paper's Python functions from its own package, and prints a digest of its answer.

The packages lie in `packages`, beside this file. It stands in for the platform of SeBS and for
pyperf's runner, both of which would print times. The region of interest is the call of the handler.
Its own imports are measured too, so it makes few.
"""

from __future__ import annotations

import os
import random
import sys
from binascii import crc32
from importlib import import_module
from types import ModuleType, SimpleNamespace

import _roi  # type: ignore[import]

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from io import BytesIO
    from typing import Any

PACKAGES = os.path.join(os.path.dirname(os.path.abspath(__file__)), "packages")
# `inputs.py` has made these.
INPUTS = "/srv/inputs"
SIZES: list[list[str]] = [["small"], [], ["paper"]]


def size(small: int, plain: int, paper: int, large: int = 0) -> int:
    """The amount that the command line asks for, or with LARGE_INPUT the largest of SeBS."""
    if large and "LARGE_INPUT" in os.environ:
        return large
    return (small, plain, paper)[SIZES.index(sys.argv[2:])]


def provide(name: str, **members: object) -> None:
    """Makes a module for the function to import."""
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(members)


def measure(handler: Callable[..., object], *arguments: object, loops: int = 1) -> Any:
    _roi.begin()
    for _ in range(loops):
        answer = handler(*arguments)
    _roi.end()
    return answer


class Storage:
    """The object store of SeBS, which gives at most so many bytes of a file."""

    def __init__(self, limit: int) -> None:
        self.limit, self.uploaded = limit, b""
        self.downloads: list[str] = []

    def download(self, _bucket: str, key: str, path: str) -> None:
        self.downloads.append(path)
        with open(key, "rb") as source, open(path, "wb") as copy:
            os.sendfile(copy.fileno(), source.fileno(), 0, self.limit)

    def upload_stream(self, _bucket: str, key: str, stream: BytesIO) -> str:
        self.uploaded = stream.getvalue()
        return key


def sebs(folder: str, event: dict[str, object], limit: int = 1 << 30) -> Any:
    """The digest of what the function uploads, or else its result."""
    store = Storage(limit)
    provide("deployed", __path__=[f"{PACKAGES}/sebs/benchmarks/{folder}/python"])
    provide("deployed.storage", storage=SimpleNamespace(get_instance=lambda: store))
    bucket: object = {"bucket": "data", "input": INPUTS, "model": INPUTS, "output": ""}
    handler = import_module("deployed.function").handler
    result = measure(handler, {"bucket": bucket, **event})["result"]
    for path in store.downloads:
        os.remove(path)
    return crc32(store.uploaded) if store.uploaded else result


def dynamic_html() -> object:
    event = {"username": "testname", "random_len": size(10, 1000, 1000, 100_000)}
    page = sebs("100.webapps/110.dynamic-html", event)
    return [line for line in page.splitlines() if "Data generated at" not in line]


def image_recognition() -> object:
    files = {"input": "memento-image.jpg", "model": "memento-resnet50.pth"}
    return sebs("400.inference/411.image-recognition", {"object": files})


def graph_bfs() -> object:
    event: dict[str, object] = {"size": size(10, 10_000, 10_000, 100_000), "seed": 42}
    return sebs("500.scientific/503.graph-bfs", event)


def dna_visualisation() -> object:
    event: dict[str, object] = {"object": {"key": "memento-genome.fasta"}}
    bases = size(100, 10_000, 100_000)
    return sebs("500.scientific/504.dna-visualisation", event, bases)


def feature_reducer() -> object:
    """Ours, since FunctionBench is in no registry. It fits scikit-learn's TF-IDF to a list of words."""
    vectorizer = import_module("sklearn.feature_extraction.text").TfidfVectorizer

    def handler(count: int) -> object:
        with open(f"{INPUTS}/words.txt") as file:
            return vectorizer().fit(file.read().split()[:count]).get_feature_names_out()

    return list(measure(handler, size(100, 2000, 20_000)))


def pyperformance(name: str, loops: int, part: int = 1) -> tuple[Any, ...]:
    """Gives the benchmark's answer and its arguments. With `part`, it has only so much of its text."""
    seen: list[tuple[Any, ...]] = []
    names: dict[str, Any] = {"__name__": "__main__"}

    def repeat(_: str, function: Callable[..., object], *args: Any, **__: int) -> None:
        seen.append((measure(function, *args, loops=loops), *args))

    def once(_: str, function: Callable[..., object]) -> None:
        names["CLEARTEXT"] = names["CLEARTEXT"][::part]
        seen.append((measure(function, loops),))

    runner = SimpleNamespace(
        metadata={},
        argparser=SimpleNamespace(add_argument=lambda *_, **__: None),
        parse_args=lambda: SimpleNamespace(cases=None),
        bench_func=repeat,
        bench_time_func=once,
    )
    provide("pyperf", Runner=lambda **_: runner, perf_counter=float)
    folder = f"{PACKAGES}/pyperformance/data-files/benchmarks/bm_{name}"
    with open(f"{folder}/run_benchmark.py") as script:
        exec(compile(script.read(), script.name, "exec"), names)  # noqa: S102
    return seen[0]


# These two return nothing, so their answer is one more pass over their data.
def json_loads() -> object:
    _, texts = pyperformance("json_loads", size(1, 8, 128))
    return [import_module("json").loads(text) for text in texts]


def json_dumps() -> object:
    _, cases = pyperformance("json_dumps", size(1, 1, 8))
    return [import_module("json").dumps(value) for value, _ in cases]


FUNCTIONS: dict[str, Callable[[], object]] = {
    "dynamic-html": dynamic_html,
    "image-recognition": image_recognition,
    "graph-bfs": graph_bfs,
    "dna-visualisation": dna_visualisation,
    "pyaes": lambda: pyperformance("crypto_pyaes", 1, size(200, 16, 1)),
    "feature_reducer": feature_reducer,
    "json_loads": json_loads,
    "json_dumps": json_dumps,
    "mako": lambda: pyperformance("mako", size(1, 1, 8)),
}

if len(sys.argv) < 2 or sys.argv[1] not in FUNCTIONS or sys.argv[2:] not in SIZES:
    print(f"usage: {sys.argv[0]} {'|'.join(FUNCTIONS)} [small|paper]", file=sys.stderr)
    sys.exit(2)
if "LARGE_ARENAS" in os.environ:
    _roi.enlarge_arenas()
sys.path.insert(0, PACKAGES)
random.seed(2023)
print(f"{sys.argv[1]}: {crc32(repr(FUNCTIONS[sys.argv[1]]()).encode()):08x}")
