"""Graph search: grows a scale-free graph and searches it breadth first."""

import random
from collections import deque

from harness import SEED, Region, check, size

Graph = dict[int, list[int]]

LINKS = 5


def grow(nodes: int, rng: random.Random) -> Graph:
    """Each new node links to earlier ones, chosen in proportion to their degree."""
    graph: Graph = {0: []}
    ends = [0]
    for node in range(1, nodes):
        graph[node] = sorted(set(rng.choices(ends, k=LINKS)))
        for neighbour in graph[node]:
            graph[neighbour].append(node)
            ends += (node, neighbour)
    return graph


def handler(nodes: int) -> tuple[Graph, dict[int, int]]:
    graph = grow(nodes, random.Random(SEED))
    depths = {0: 0}
    queue = deque([0])
    while queue:
        node = queue.popleft()
        for neighbour in graph[node]:
            if neighbour not in depths:
                depths[neighbour] = depths[node] + 1
                queue.append(neighbour)
    return graph, depths


def main() -> None:
    nodes = size(3000, 100)
    with Region():
        graph, depths = handler(nodes)

    # Only the shortest distances satisfy these equations.
    check(len(depths) == nodes and depths[0] == 0, "every node is reached from node 0")
    for node in range(1, nodes):
        nearest = min(map(depths.__getitem__, graph[node]))
        check(depths[node] == nearest + 1, "a node lies one past its nearest neighbour")
    edges = sum(map(len, graph.values())) // 2
    print(f"graph: {nodes} nodes, {edges} edges, total depth {sum(depths.values())}")


main()
