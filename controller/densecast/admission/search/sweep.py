"""A quick dual ascent on the graph itself, which settles most searches without branching.

Each node that holds dead revenue spends it on a *moat*: Dijkstra's algorithm runs backward from
it as far as that revenue pays, and the arcs that lead inward become cheaper by what was spent. No
tree gains more from a holder than that discount. So the lightest path at these reduced costs, less
what the holders could not spend, is a lower bound on every tree's deficit.
"""

from __future__ import annotations

from collections.abc import Container, Mapping, Sequence
from heapq import heappop, heappush
from math import inf
from operator import itemgetter
from typing import Any

from densecast.admission.graph import Arc, Edge, Node, Weights
from densecast.admission.search.budget import Budget

MOST_OVERLAP = 12
"""Sweeping stops when moats have crossed each node read this many times over, on average."""


class Moat:
    """The nodes within `radius` of `centre`, nearest first, and their paths to it.

    `distance` also has nodes on the rim, at `radius` or beyond. If the moat reached the tree,
    `foot` holds the node where it did.
    """

    __slots__ = ("centre", "distance", "foot", "inside", "onward", "radius")

    def __init__(self, centre: Node, radius: float) -> None:
        self.centre = centre
        self.radius = radius
        self.distance = {centre: 0.0}
        self.onward: dict[Node, Node] = {}
        self.inside: list[Node] = []
        self.foot: list[Node] = []


class Sweep:
    """Raises the moats of the poorest holders first, and the requesting node's last."""

    def __init__(self, weights: Weights, tree: Container[Any], budget: Budget) -> None:
        self.tree = tree
        self.unspent: dict[Node, float] = {}
        self._weights = weights
        self._budget = budget
        self._moats: list[Moat] = []
        self._read: dict[Node, Sequence[Arc]] = {}
        self._reduced: dict[Node, Sequence[Arc]] = {}
        self._owed: dict[Node, Moat] = {}

    def spend(self, prizes: Mapping[Node, float]) -> None:
        """Raise each holder's moat, while the budget lasts and moats do not overlap too much."""
        crossed = 0
        for holder in sorted(prizes, key=prizes.__getitem__):
            left = prizes[holder]
            if self._budget.left > 0 and crossed <= MOST_OVERLAP * len(self._read):
                moat = self._raise(holder, left, left)
                crossed += len(moat.inside)
                left -= moat.radius
            if left:
                self.unspent[holder] = left

    def reach(self, node: Node, affordable: float) -> tuple[float, bool]:
        """A lower bound on the deficit of joining `node`, and whether it is `affordable`."""
        unspent = sum(self.unspent.values())
        moat = self._raise(node, affordable + unspent, inf)
        return moat.radius - unspent, bool(moat.foot)

    def edges(self) -> list[Edge]:
        """A tree, parents first: the node's path, and a path to each holder whose moat it enters.

        If it enters each moat only once, its deficit equals the bound.
        """
        edges: dict[Node, Edge] = {}
        for moat in reversed(self._moats):
            starts = [node for node in moat.inside if node in edges] or moat.foot
            if starts:
                node = starts[0]
                while node in moat.onward:
                    child = moat.onward[node]
                    parallel = [arc for arc in self._read[child] if arc[0] == node]
                    edges[child] = Edge(node, child, *min(parallel, key=itemgetter(1))[1:])
                    node = child
        return list(edges.values())

    def arcs_into(self, head: Node) -> Sequence[Arc]:
        """The arcs into a node, at the graph's weights."""
        if head not in self._read:
            self._read[head] = tuple(self._weights.arcs_into(head))
        return self._read[head]

    def reduced_into(self, head: Node) -> Sequence[Arc]:
        """The same arcs in the same order, each less what the moats have spent on it."""
        before = self._reduced.get(head) or self.arcs_into(head)
        moat = self._owed.pop(head, None)
        if moat is None:
            return before
        distance, radius, arcs = moat.distance, moat.radius, []
        here = distance[head]
        for arc in before:
            tail = arc[0]
            there = distance.get(tail, radius)
            if there > radius:
                there = radius
            arcs.append((tail, here + arc[1] - there, arc[2]) if there > here else arc)
        self._reduced[head] = arcs
        return arcs

    def _raise(self, centre: Node, limit: float, horizon: float) -> Moat:
        """Grow a moat until it meets the tree or passes `limit`, and at most to `horizon`.

        Its discounts are only noted as owed, since most nodes are never visited again.
        """
        moat = Moat(centre, horizon)
        distance, onward, inside = moat.distance, moat.onward, moat.inside
        tree, owed, read = self.tree, self._owed, self._read
        arcs_into, queue, pushed, visits = self._weights.arcs_into, [(0.0, 0, centre)], 0, 0
        while queue:
            so_far, _, head = heappop(queue)
            if so_far > distance[head]:
                continue
            if so_far > limit:
                moat.radius = so_far
                break
            if head in owed:
                arcs = self.reduced_into(head)
            elif head in tree:
                moat.radius, moat.foot = so_far, [head]
                break
            else:
                arcs = read[head] = tuple(arcs_into(head))
            owed[head] = moat
            inside.append(head)
            visits += len(arcs)
            for tail, cost, _ in arcs:
                further = so_far + cost
                if further < distance.get(tail, horizon):
                    distance[tail] = further
                    onward[tail] = head
                    pushed += 1
                    heappush(queue, (further, pushed, tail))
        self._budget.left -= visits
        self._moats.append(moat)
        return moat
