"""Searches a graph whose nodes refer to each other, and gives its depth."""

from collections import deque


class Node:
    def __init__(self) -> None:
        self.neighbours: list[Node] = []
        self.depth = -1


def handler(event: dict[str, int]) -> int:
    nodes = [Node() for _ in range(event["size"])]
    for n in range(1, len(nodes)):
        other = nodes[n * 2654435761 % 4294967291 % n]
        other.neighbours.append(nodes[n])
        nodes[n].neighbours.append(other)
    nodes[0].depth = 0
    queue = deque(nodes[:1])
    while queue:
        node = queue.popleft()
        for neighbour in node.neighbours:
            if neighbour.depth < 0:
                neighbour.depth = node.depth + 1
                queue.append(neighbour)
    return node.depth
