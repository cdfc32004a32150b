"""A tree grown from a source: every other node has one edge, from its parent."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator

from densecast.admission.graph import Edge, Node


class Tree:
    """Iterating gives the edges. `in` asks whether a node is on the tree."""

    __slots__ = ("_children", "_edge_to", "source")

    def __init__(self, source: Node, edges: Iterable[Edge] = ()) -> None:
        self.source = source
        self._edge_to: dict[Node, Edge] = {}
        self._children: dict[Node, int] = {}
        self.graft(edges)

    def __contains__(self, node: object) -> bool:
        return node in self._edge_to or node == self.source

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._edge_to.values())

    @property
    def weight(self) -> float:
        """The sum of the edges' weights, each as it was when the edge was taken."""
        return math.fsum(edge.weight for edge in self)

    def path_to(self, node: Node) -> list[Edge]:
        """The edges from the source down to `node`."""
        path = []
        while (edge := self._edge_to.get(node)) is not None:
            path.append(edge)
            node = edge.parent
        return path[::-1]

    def graft(self, edges: Iterable[Edge]) -> None:
        """Add edges, each parent before its children."""
        for edge in edges:
            self._edge_to[edge.child] = edge
            self._children[edge.parent] = self._children.get(edge.parent, 0) + 1

    def prune(self, node: Node, needed: Callable[[Node], bool]) -> list[Edge]:
        """Remove the branch that ends at `node`, up to the first fork or needed node."""
        removed = []
        while node in self._edge_to and node not in self._children and not needed(node):
            removed.append(self._remove(node))
            node = removed[-1].parent
        return removed

    def cut(self, node: Node) -> list[Edge]:
        """Remove the edge into `node` and everything below it."""
        below = {node}
        for edge in self:  # In the order of grafting, so parents come first.
            if edge.parent in below:
                below.add(edge.child)
        return [self._remove(edge.child) for edge in list(self) if edge.child in below]

    def _remove(self, node: Node) -> Edge:
        edge = self._edge_to.pop(node)
        self._children[edge.parent] -= 1
        if not self._children[edge.parent]:
            del self._children[edge.parent]
        return edge
