"""The part of the graph that a search has touched, numbered, with the tree contracted."""

from __future__ import annotations

from collections.abc import Container
from typing import Any, NamedTuple

from densecast.admission.graph import Arc, Edge, Node, Weights

ROOT = 0


class Restriction(NamedTuple):
    """The trees that hold every `required` node and use no `closed` arc."""

    required: frozenset[int]
    closed: frozenset[int] = frozenset()


class Instance:
    """Nodes and arcs get their numbers when first met, so untouched parts cost nothing."""

    def __init__(self, weights: Weights, tree: Container[Any]) -> None:
        self.tail: list[int] = []
        self.head: list[int] = []
        self.cost: list[float] = []
        self.prize: dict[int, float] = {}
        self.opened: dict[int, range] = {}
        self.work = 0
        self._weights = weights
        self._tree = tree
        self._numbers: dict[Node, int] = {}
        self._nodes: list[Node] = [None]
        self._arcs: list[Arc] = []

    def number(self, node: Node) -> int:
        """The number of a node not met before. Every node of the tree is `ROOT`."""
        if node in self._tree:
            number = ROOT
        else:
            number = len(self._nodes)
            self._nodes.append(node)
        self._numbers[node] = number
        return number

    def into(self, head: int) -> range:
        """The arcs that end at `head`, read from the graph on first use."""
        arcs = self.opened.get(head)
        if arcs is None:
            first, numbers = len(self.tail), self._numbers
            for arc in self._weights.arcs_into(self._nodes[head]):
                tail = numbers.get(arc[0])
                self.tail.append(self.number(arc[0]) if tail is None else tail)
                self.head.append(head)
                self.cost.append(arc[1])
                self._arcs.append(arc)
            arcs = self.opened[head] = range(first, len(self.tail))
        return arcs

    def edge(self, arc: int) -> Edge:
        """An arc in the graph's own terms."""
        parent, weight, link = self._arcs[arc]
        return Edge(parent, self._nodes[self.head[arc]], weight, link)
