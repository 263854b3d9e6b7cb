"""JSON dumps: serialises a set of documents, round after round."""

import json

from documents import Document, orders
from harness import Region, check, size


def handler(documents: list[Document], rounds: int) -> list[str]:
    texts = []
    for _ in range(rounds):
        texts = [json.dumps(document) for document in documents]
    return texts


def main() -> None:
    documents, rounds = orders(size(100, 20)), size(12, 2)
    with Region():
        texts = handler(documents, rounds)

    check(list(map(json.loads, texts)) == documents, "the texts parse as the documents")
    print(f"json_dumps: {rounds} rounds of {sum(map(len, texts))} characters")


main()
