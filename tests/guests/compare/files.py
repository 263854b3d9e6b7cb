"""Does seeded things to the files of each folder here, and prints all that it can see of them."""

import errno
import mmap
import os
import random
import socket
import stat
import sys
from collections.abc import Callable

NAMES = [
    "a",
    "b",
    "c",
    "d",
    "d/a",
    "d/e",
    "d/e/a",
    "d/e/..",
    "l",
    "m",
    "m/a",
    "n",
    "n/a",
    "n/../b",
]


def write(path: str, mode: str) -> None:
    with open(path, mode) as file:
        file.write("x" * random.randrange(9))


def read(path: str) -> str:
    with open(path) as file:
        return file.read()


def through_a_mapping(path: str) -> bytes:
    with (
        open(path, "rb") as reader,
        mmap.mmap(reader.fileno(), 0, prot=mmap.PROT_READ) as seen,
    ):
        with open(path, "r+b") as writer, mmap.mmap(writer.fileno(), 0) as shared:
            shared[0] = 65 + random.randrange(26)
        return seen[:]


def status(found: os.stat_result) -> object:
    if stat.S_ISDIR(found.st_mode):
        return oct(found.st_mode)
    return oct(found.st_mode), found.st_size, found.st_mtime == 1000


def bind(path: str) -> object:
    with (
        socket.socket(socket.AF_UNIX) as server,
        socket.socket(socket.AF_UNIX) as client,
    ):
        server.bind(path)
        server.listen()
        client.connect(path)
        return server.getsockname()


def tree(top: str) -> None:
    for entry in sorted(os.scandir(top), key=lambda entry: entry.name):
        is_file = entry.is_file(follow_symlinks=False)
        print(entry.path, status(os.lstat(entry)), read(entry.path) if is_file else "")
        if entry.is_dir(follow_symlinks=False):
            tree(entry.path)


def visit(path: str, top: str) -> str:
    os.chdir(path)
    place = os.path.relpath(os.getcwd(), top)
    os.chdir(top)
    return place


def shuffle(top: str) -> None:
    held = [os.open(name, os.O_RDONLY) for name in ("a", "d/a", "d/e")]
    steps: list[Callable[[str, str], object]] = [
        lambda a, b: write(a, random.choice(["w", "a", "r+", "x"])),
        lambda a, b: read(a),
        lambda a, b: os.truncate(a, 2),
        lambda a, b: os.unlink(a),
        lambda a, b: os.rmdir(a),
        lambda a, b: os.mkdir(a),
        lambda a, b: os.rename(a, b),
        lambda a, b: os.link(a, b),
        lambda a, b: os.symlink(b[0], a),
        lambda a, b: os.chmod(a, random.choice([0o700, 0o755])),
        lambda a, b: os.utime(a, (1000, 1000)),
        lambda a, b: sorted(os.listdir(a)),
        lambda a, b: status(os.stat(a)),
        lambda a, b: os.path.samefile(a, b),
        lambda a, b: through_a_mapping(a),
        lambda a, b: bind(a),
        lambda a, b: os.pread(random.choice(held), 99, 0),
        lambda a, b: os.fchmod(random.choice(held), 0o750),
        lambda a, b: status(os.fstat(random.choice(held))),
        lambda a, b: os.mkdir("new", dir_fd=held[2]),
        lambda a, b: visit(a, top),
    ]
    for _ in range(60):
        step, a, b = (
            random.randrange(len(steps)),
            random.choice(NAMES),
            random.choice(NAMES),
        )
        try:
            print(step, a, b, steps[step](a, b))
        except (OSError, ValueError) as error:
            # A call with two paths often has two faults, and POSIX lets it report either.
            code = (
                0 if getattr(error, "filename2", None) else getattr(error, "errno", 0)
            )
            print(step, a, b, "failed", errno.errorcode.get(code))
    tree(".")


def furnish() -> None:
    os.makedirs("d/e")
    for name in ("a", "b", "d/a", "d/e/a"):
        with open(name, "w") as file:
            file.write(name * 3)
    os.link("b", "c")
    os.symlink("d/a", "l")
    os.symlink("d", "m")


home = os.getcwd()
for seed in range(int(sys.argv[2])):
    folder = os.path.join(home, f"tree{seed}")
    os.makedirs(folder, exist_ok=True)
    os.chdir(folder)
    random.seed(seed)
    if sys.argv[1] == "furnish":
        furnish()
    elif sys.argv[1] == "shuffle":
        shuffle(os.getcwd())
    else:
        tree(".")
