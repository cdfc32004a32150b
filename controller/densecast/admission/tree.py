"""A tree grown from a source: every other node has one edge, from its parent."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import filterfalse
from typing import Any

from densecast.admission.graph import Edge, Node


class Tree:
    """Iterating gives the edges. `in` asks whether a node is on the tree."""

    __slots__ = ("_children", "_edge_to", "source")

    def __init__(self, source: Node, edges: Iterable[Edge] = ()) -> None:
        # A tree grows without its nodes' children, which take more memory than its edges do. They
        # are listed when they are asked for, and that list is kept until the tree grows again.
        self._children: dict[Node, list[Node]] | None
        self.replant(source, edges)

    def __contains__(self, node: object) -> bool:
        return node in self._edge_to or node == self.source

    def __iter__(self) -> Iterator[Edge]:
        return iter(self._edge_to.values())

    @property
    def weight(self) -> float:
        """The sum of the edges' weights, each as it was when the edge was taken."""
        return math.fsum(edge.weight for edge in self)

    @property
    def node_count(self) -> int:
        return 1 + len(self._edge_to)

    def copy(self) -> Tree:
        twin = Tree(self.source)
        twin._edge_to = self._edge_to.copy()
        return twin

    def nodes(self) -> frozenset[Node]:
        return frozenset([self.source, *self._edge_to])

    def edge_to(self, node: Node) -> Edge | None:
        return self._edge_to.get(node)

    def children(self, node: Node) -> Sequence[Any]:
        if self._children is None:
            self._children = {}
            for edge in self:
                self._children.setdefault(edge.parent, []).append(edge.child)
        return self._children.get(node, ())

    def path_to(self, node: Node) -> list[Edge]:
        """The edges from the source down to `node`."""
        path = []
        while (edge := self._edge_to.get(node)) is not None:
            path.append(edge)
            node = edge.parent
        return path[::-1]

    def below(self, node: Node) -> list[Node]:
        """`node` and all that hangs on it, parents first."""
        nodes = [node]
        for parent in nodes:
            nodes += self.children(parent)
        return nodes

    def difference(self, other: Tree) -> list[Edge]:
        """The edges that this tree has and `other` lacks."""
        theirs = other._edge_to
        return [edge for child, edge in self._edge_to.items() if theirs.get(child) != edge]

    def changes_from(self, old: Tree) -> tuple[list[Edge], list[Edge]]:
        """The edges that this tree has gained over `old`, and those that it has lost."""
        mine, before = list(self._edge_to.values()), list(old._edge_to.values())
        gained = mine[len(before) :]
        del mine[len(before) :]
        if mine == before:  # It has only grown: the usual case.
            return gained, []
        return self.difference(old), old.difference(self)

    def outside(self, nodes: Iterable[Node]) -> list[Node]:
        """Those of `nodes` that are not on the tree, in their order."""
        return [
            node for node in filterfalse(self._edge_to.__contains__, nodes) if node != self.source
        ]

    def replant(self, source: Node, edges: Iterable[Edge] = ()) -> None:
        """Become another tree."""
        self.source = source
        self._edge_to: dict[Node, Edge] = {}
        self._children = None
        self.graft(edges)

    def graft(self, edges: Iterable[Edge]) -> None:
        """Add edges. One that leads to a node on the tree replaces that node's edge."""
        for edge in edges:
            self._edge_to.pop(edge.child, None)  # So that the newest edges come last.
            self._edge_to[edge.child] = edge
            self._children = None

    def prune(self, node: Node, needed: Callable[[Node], bool]) -> list[Edge]:
        """Remove the branch that ends at `node`, up to the first fork or needed node."""
        removed = []
        while node in self._edge_to and not needed(node) and not self.children(node):
            removed.append(self.remove(node))
            node = removed[-1].parent
        return removed

    def cut(self, node: Node) -> list[Edge]:
        """Remove the edge into `node` and everything below it."""
        return [self.remove(child) for child in self.below(node) if child in self._edge_to]

    def remove(self, node: Node) -> Edge:
        """Remove the edge into `node` alone."""
        edge = self._edge_to.pop(node)
        if self._children is not None:
            siblings = self._children[edge.parent]  # A caller may be going through this list.
            self._children[edge.parent] = [child for child in siblings if child != node]
        return edge
