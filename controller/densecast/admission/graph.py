"""What admission needs of a graph: the arcs into a node, at the weights of this moment."""

from __future__ import annotations

import heapq
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Container, Hashable, Iterable, Mapping
from typing import Any, NamedTuple

Node = Hashable
Arc = tuple[Any, float, Any]
"""The node an arc comes from, its weight, and the link that tells parallel arcs apart."""


class Edge(NamedTuple):
    """An arc that a tree took, with its weight at that moment."""

    parent: Any
    child: Any
    weight: float
    link: Any = None


class Weights(ABC):
    """A directed graph whose weights may change between requests."""

    @abstractmethod
    def __contains__(self, node: object) -> bool: ...

    @abstractmethod
    def arcs_into(self, node: Any) -> Iterable[Arc]:
        """The open arcs that end at `node`. A closed arc is left out."""

    @abstractmethod
    def hops_from(self, source: Any) -> Mapping[Any, int]:
        """The fewest hops to each reachable node, whatever the weights."""


class GraphWeights(Weights):
    """A networkx graph, read in place. The attribute `weight` defaults to 1."""

    def __init__(self, graph: Any) -> None:
        self._graph = graph
        self._before = graph.pred if graph.is_directed() else graph.adj
        for node in graph:
            self.arcs_into(node)

    def __contains__(self, node: object) -> bool:
        return node in self._graph

    def arcs_into(self, node: Any) -> list[Arc]:
        arcs = []
        parallel = self._graph.is_multigraph()
        for tail, data in self._before.get(node, {}).items():
            for key, attributes in data.items() if parallel else ((None, data),):
                weight = attributes.get("weight", 1)
                if not at_least_zero(weight):
                    raise ValueError(
                        f"the weight of edge ({tail!r}, {node!r}) must be 0 or more, not {weight!r}"
                    )
                if weight < math.inf:
                    arcs.append((tail, float(weight), key))
        return arcs

    def hops_from(self, source: Any) -> Mapping[Any, int]:
        import networkx

        return dict(networkx.single_source_shortest_path_length(self._graph, source))


def at_least_zero(value: Any) -> bool:
    """False for a negative number, NaN, and whatever is not a number."""
    try:
        return bool(value >= 0)
    except TypeError:
        return False


def cheapest_branch(
    weights: Weights,
    tree: Container[Any],
    node: Node,
    allow: Callable[[Edge], bool] | None = None,
) -> list[Edge] | None:
    """The lightest path from `tree` to `node`, parent first, or None if there is none."""
    return branch_within(math.inf, weights, tree, node, allow)[0]


def branch_within(
    limit: float,
    weights: Weights,
    tree: Container[Any],
    node: Node,
    allow: Callable[[Edge], bool] | None = None,
) -> tuple[list[Edge] | None, float]:
    """The lightest path and its weight; or None, and a lower bound that exceeds `limit`."""
    onward: dict[Node, tuple[Node, float, Any]] = {}
    nearest = {node: 0.0}
    queue = [(0.0, 0, node)]
    pushed = 0
    while queue:
        distance, _, head = heapq.heappop(queue)
        if distance > nearest[head]:
            continue
        if distance > limit:
            return None, distance
        if head in tree:
            branch = []
            while head in onward:
                branch.append(Edge(head, *onward[head]))
                head = branch[-1].child
            return branch, distance
        for tail, weight, link in weights.arcs_into(head):
            further = distance + weight
            if further < nearest.get(tail, math.inf) and (
                allow is None or allow(Edge(tail, head, weight, link))
            ):
                nearest[tail], onward[tail] = further, (head, weight, link)
                pushed += 1
                heapq.heappush(queue, (further, pushed, tail))
    return None, math.inf
