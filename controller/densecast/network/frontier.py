"""Searches outward from a tree: for the nearest of several nodes, or aimed at one."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Mapping
from heapq import heapify, heappop, heappush
from typing import Any

from densecast.admission.graph import Allow, Branch, Edge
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
        return _branch_to(node, self._via)


def aimed_branch(
    network: Network,
    starts: Iterable[int],
    goal: int,
    *,
    price: Price,
    at_least: Callable[[int], float],
    limit: float,
    allow: Allow,
) -> Branch:
    """The lightest path from any of `starts` to `goal`, unless it weighs more than `limit`.

    This is A*. `at_least` gives a lower bound on the weight of a path from a node to the goal, so
    only nodes that could lie on a lightest path are visited.
    """
    so_far = dict.fromkeys(starts, 0.0)
    via: dict[int, tuple[Link, float]] = {}
    queue = [(at_least(node), 0.0, node) for node in so_far]
    heapify(queue)
    while queue:
        bound, reached, node = heappop(queue)
        if reached > so_far[node]:
            continue
        if bound > limit or bound == math.inf:
            return None, bound
        if node == goal:
            return _branch_to(goal, via), reached
        for link in network.out_of.get(node, ()):
            head = link.head.switch
            if (best := so_far.get(head, math.inf)) <= reached:
                continue  # No price could improve on that.
            weight = price(link)
            if (further := reached + weight) < best and (
                allow is None or allow(Edge(node, head, weight, link.tail))
            ):
                so_far[head], via[head] = further, (link, weight)
                heappush(queue, (further + at_least(head), further, head))
    return None, math.inf


def _branch_to(node: int, via: Mapping[int, tuple[Link, float]]) -> list[Edge]:
    """The path to a node, parents first, given the link into each node and its weight."""
    branch = []
    while node in via:
        link, weight = via[node]
        branch.append(Edge(link.tail.switch, node, weight, link.tail))
        node = link.tail.switch
    return branch[::-1]
