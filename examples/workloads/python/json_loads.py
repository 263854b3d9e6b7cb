"""JSON loads: parses a set of documents, round after round."""

import json

from documents import Document, orders
from harness import Region, check, size


def handler(texts: list[str], rounds: int) -> list[Document]:
    parsed = []
    for _ in range(rounds):
        parsed = [json.loads(text) for text in texts]
    return parsed


def main() -> None:
    documents, rounds = orders(size(100, 20)), size(12, 2)
    texts = [json.dumps(document) for document in documents]
    with Region():
        parsed = handler(texts, rounds)

    check(parsed == documents, "the texts give the documents that they were made from")
    print(f"json_loads: {rounds} rounds of {sum(map(len, texts))} characters")


main()
