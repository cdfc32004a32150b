"""A search outward from a growing tree, for the nearest of several nodes."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable
from heapq import heappop, heappush
from typing import Any

from densecast.admission.graph import Edge
from densecast.network.links import Link, Network, is_host_node

Price = Callable[[Link], float]


class Frontier:
    """Dijkstra's search, which can take more starting nodes as it goes. `work` counts arcs."""

    def __init__(self, network: Network, price: Price, wanted: Container[int]) -> None:
        self.work = 0
        self.distance: dict[int, float] = {}
        self._network = network
        self._price = price
        self._wanted = wanted
        self._arcs: dict[int, list[tuple[int, float, Link]]] = {}
        self._via: dict[int, tuple[Link, float]] = {}
        self._queue: list[tuple[float, int]] = []

    def start_from(self, nodes: Iterable[Any]) -> None:
        """Put these nodes at distance 0."""
        for node in nodes:
            self.distance[node] = 0.0
            self._via.pop(node, None)
            heappush(self._queue, (0.0, node))

    def next_wanted(self, limit: float) -> int | None:
        """The nearest wanted node not yet returned, or None if there is none within `limit`."""
        queue, distance, via, arcs = self._queue, self.distance, self._via, self._arcs
        while queue and queue[0][0] <= limit:
            reached, node = heappop(queue)
            if reached > distance[node]:
                continue
            if node not in arcs:
                arcs[node] = [
                    (head, self._price(link), link)
                    for link in self._network.out_of.get(node, ())
                    if distance.get(head := link.head.switch) != 0
                    and (not is_host_node(head) or head in self._wanted)
                ]
            self.work += 1 + len(arcs[node])
            for head, weight, link in arcs[node]:
                if reached + weight < distance.get(head, math.inf):
                    distance[head], via[head] = reached + weight, (link, weight)
                    heappush(queue, (reached + weight, head))
            if node in via and node in self._wanted:
                return node
        return None

    def branch_to(self, node: int) -> list[Edge]:
        """The lightest path from a starting node to one that was returned, parents first."""
        branch = []
        while node in self._via:
            link, weight = self._via[node]
            branch.append(Edge(link.tail.switch, node, weight, link.tail))
            node = link.tail.switch
        return branch[::-1]
