"""What the Python functions share: their size, the region markers and the verdict."""

import sys

import _roi  # type: ignore[import]

SEED = 2023


def size(full: int, small: int) -> int:
    """The size that the command line asks for."""
    if sys.argv[1:] not in ([], ["small"]):
        print(f"usage: {sys.argv[0]} [small]", file=sys.stderr)
        sys.exit(2)
    return small if sys.argv[1:] else full


class Region:
    """The body of `with Region():` is the region of interest."""

    def __enter__(self) -> None:
        _roi.begin()

    def __exit__(self, *error: object) -> None:
        _roi.end()


def check(holds: bool, claim: str) -> None:
    """Unlike `assert`, this survives `python3 -O`."""
    if not holds:
        sys.exit(f"wrong answer: expected that {claim}")
