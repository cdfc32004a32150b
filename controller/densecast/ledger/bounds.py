"""A channel's bounds on hops and delay, and the search for a branch that keeps them.

A branch is searched for from the viewer toward the source. It may end at a node of the tree only
if the whole path is then within bounds. Otherwise it goes on through that node, which so gets a
shorter way in, and all that hangs on the node must stay within bounds too.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Container
from functools import reduce
from heapq import heappop, heappush
from itertools import count
from typing import Any, NamedTuple

from densecast.admission.graph import Edge
from densecast.admission.tree import Tree
from densecast.network.links import Link, Network, switch_of

ROUNDING = 1e-9
"""Seconds by which a sum of delays may pass its bound."""


class Span(NamedTuple):
    """The length of a path: its cables, and its delay in seconds."""

    hops: float = 0
    delay: float = 0.0

    def plus(self, other: Span) -> Span:
        return Span(self.hops + other.hops, self.delay + other.delay)

    def longest(self, other: Span) -> Span:
        return Span(max(self.hops, other.hops), max(self.delay, other.delay))

    def within(self, other: Span) -> bool:
        return self.hops <= other.hops and self.delay <= other.delay + ROUNDING


class Bounds:
    """The bounds as they apply to one tree. A measure that has no bound counts as 0 throughout.

    Switches that are `served` already may be beyond the bounds while their stream is on a detour.
    """

    def __init__(
        self,
        network: Network,
        tree: Tree,
        max_hops: int | None,
        max_delay: float | None,
        served: Container[int],
    ) -> None:
        self._network, self._tree, self._served = network, tree, served
        self._counts_hops, self._counts_delay = max_hops is not None, max_delay is not None
        self._most = Span(max_hops or 0, max_delay or 0.0)
        self._from_source: dict[Any, Span] = {}
        self._to_leaves: dict[Any, Span] = {}
        if self._counts_hops or self._counts_delay:
            self._measure_tree()

    def exceeded_at(self) -> list[int]:
        """The nodes of the tree that are beyond the bounds."""
        beyond = [node for node, span in self._from_source.items() if not span.within(self._most)]
        return [node for node in beyond if not self._is_excused(node)]

    def may_end_at(self, node: int, below: Span) -> bool:
        """Whether a branch of this length may hang on a node of the tree."""
        if node not in self._tree:
            return False
        return self._from_source.get(node, Span()).plus(below).within(self._most)

    def extend(self, below: Span, link: Link) -> Span | None:
        """A branch's length with one more link above it, or None if that can never be in bounds."""
        if not self._from_source:
            return below
        below = below.longest(self._to_leaves.get(link.head.switch, below)).plus(self._span(link))
        return below if self.least_to(link.tail.switch).plus(below).within(self._most) else None

    def least_to(self, node: int) -> Span:
        """The fewest hops and the least delay to a node, perhaps by different paths."""
        network, switch = self._network, switch_of(node)
        source = switch_of(self._tree.source)  # type: ignore[arg-type]
        return Span(
            network.hops_from(source).get(switch, math.inf) if self._counts_hops else 0,
            network.delays_from(source).get(switch, math.inf) if self._counts_delay else 0.0,
        )

    def branch_to(self, node: int, price: Callable[[Link], float]) -> list[Edge] | None:
        """The cheapest branch within bounds, parents first, among those that move fewest nodes."""
        reached: dict[int, list[Span]] = {}
        order, nothing = count(), list[Edge]()
        queue = [(0, 0.0, next(order), node, Span(), nothing)]
        while queue:
            moved, weight, _, head, below, branch = heappop(queue)
            if self.may_end_at(head, below):
                return branch
            if any(earlier.within(below) for earlier in reached.setdefault(head, [])):
                continue
            reached[head].append(below)
            held = self._tree.edge_to(head)
            for link in self._network.into.get(head, ()):
                if (further := self.extend(below, link)) is None:
                    continue
                if held and held.link == link.tail:
                    edge, cost = held, (moved, weight)
                else:
                    edge = Edge(link.tail.switch, head, price(link), link.tail)
                    cost = moved + bool(held), weight + edge.weight
                if edge.weight < math.inf:
                    heappush(queue, (*cost, next(order), edge.parent, further, [edge, *branch]))
        return None

    def _is_excused(self, node: int) -> bool:
        detours, path = self._network.detours, self._tree.path_to(node)
        return switch_of(node) in self._served and any(edge.link in detours for edge in path)

    def _span(self, link: Link | None) -> Span:
        if link is None or link.faces_host:
            return Span()
        if link.via:
            return reduce(Span.plus, map(self._span, link.via))
        return Span(int(self._counts_hops), self._counts_delay * link.delay)

    def _measure_tree(self) -> None:
        tree, links, detours = self._tree, self._network.links, self._network.detours
        edges = [edge for edge in map(tree.edge_to, tree.below(tree.source)) if edge]
        spans = [
            (e.parent, e.child, self._span(links.get(e.link) or detours.get(e.link))) for e in edges
        ]
        self._from_source[tree.source] = Span()
        for parent, child, span in spans:
            self._from_source[child] = self._from_source[parent].plus(span)
        for parent, child, span in reversed(spans):
            by_child = self._to_leaves.get(child, Span()).plus(span)
            self._to_leaves[parent] = by_child.longest(self._to_leaves.get(parent, by_child))
