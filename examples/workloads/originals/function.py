"""Runs one of the paper's Python functions from its own package, and prints a digest of its answer.

The packages lie in `packages`, beside this file. It stands in for the platform of SeBS and for
pyperf's runner, both of which would print times.
"""

import io
import os
import random
import runpy
import sys
import zlib
from collections.abc import Callable
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

PACKAGES = os.path.join(os.path.dirname(os.path.abspath(__file__)), "packages")


def provide(name: str, **members: object) -> ModuleType:
    """Makes a module for the function to import."""
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(members)
    return module


class Storage:
    """The object store of SeBS. Its one file is a random genome."""

    BASES = 100_000
    uploaded = b""

    def download(self, _bucket: str, _key: str, path: str) -> None:
        with open(path, "w") as file:
            file.write("".join(random.choices("ACGT", k=self.BASES)))

    def upload_stream(self, _bucket: str, key: str, stream: io.BytesIO) -> str:
        self.uploaded = stream.getvalue()
        return key


def sebs(folder: str, event: dict[str, object]) -> Any:
    provide("deployed", __path__=[f"{PACKAGES}/sebs/benchmarks/{folder}/python"])
    return import_module("deployed.function").handler(event)["result"]


def dynamic_html() -> object:
    page = sebs(
        "100.webapps/110.dynamic-html", {"username": "testname", "random_len": 1000}
    )
    return [line for line in page.splitlines() if "Data generated at" not in line]


def graph_bfs() -> object:
    return sebs("500.scientific/503.graph-bfs", {"size": 10_000, "seed": 42})


def dna_visualisation() -> object:
    store, key = Storage(), "memento-genome.fasta"
    provide("deployed.storage", storage=SimpleNamespace(get_instance=lambda: store))
    bucket = {"bucket": "data", "input": "in", "output": "out"}
    sebs(
        "500.scientific/504.dna-visualisation",
        {"bucket": bucket, "object": {"key": key}},
    )
    os.remove(f"/tmp/{key}")
    return zlib.crc32(store.uploaded)


def feature_reducer() -> object:
    """Ours, since FunctionBench is in no registry. It fits scikit-learn's TF-IDF to 20,000 words."""
    letters = "abcdefghijklmnopqrstuvwxyz"
    words = [
        "".join(random.choices(letters, k=random.randint(3, 9))) for _ in range(20_000)
    ]
    vectorizer = import_module("sklearn.feature_extraction.text").TfidfVectorizer()
    return list(vectorizer.fit(words).get_feature_names_out())


def pyperformance(name: str, loops: int) -> object:
    """`loops` is what pyperf would choose on the paper's machine: a power of two that takes 0.1 s."""
    answers: list[object] = []

    def repeat(
        _name: str, function: Callable[..., object], *args: object, **_: object
    ) -> None:
        for _loop in range(loops):
            answer = function(*args)
        answers.append(answer)

    runner = SimpleNamespace(
        metadata={},
        argparser=SimpleNamespace(add_argument=lambda *_, **__: None),
        parse_args=lambda: SimpleNamespace(cases=None),
        bench_func=repeat,
        bench_time_func=lambda _name, function: answers.append(function(loops)),
    )
    provide("pyperf", Runner=lambda **_: runner, perf_counter=float)
    script = (
        f"{PACKAGES}/pyperformance/data-files/benchmarks/bm_{name}/run_benchmark.py"
    )
    runpy.run_path(script, run_name="__main__")
    (answer,) = answers
    return answer


FUNCTIONS: dict[str, Callable[[], object]] = {
    "dynamic-html": dynamic_html,
    "graph-bfs": graph_bfs,
    "dna-visualisation": dna_visualisation,
    "pyaes": lambda: pyperformance("crypto_pyaes", 1),
    "feature_reducer": feature_reducer,
    "json_loads": lambda: pyperformance("json_loads", 128),
    "json_dumps": lambda: pyperformance("json_dumps", 8),
    "mako": lambda: pyperformance("mako", 8),
}

if len(sys.argv) != 2 or sys.argv[1] not in FUNCTIONS:
    sys.exit(f"usage: {sys.argv[0]} {' | '.join(FUNCTIONS)}")
sys.path.insert(0, PACKAGES)
random.seed(2023)
print(f"{sys.argv[1]}: {zlib.crc32(repr(FUNCTIONS[sys.argv[1]]()).encode()):08x}")
