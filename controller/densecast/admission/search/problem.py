"""A prize-collecting Steiner arborescence problem, and the exact steps that shrink it."""

from __future__ import annotations

from collections.abc import Iterable
from math import inf

from densecast.admission.search.budget import ROUNDING, Budget

ROOT = 0


class Problem:
    """Find the tree from `ROOT` with the least deficit: `offset` plus costs less prizes.

    An infinite prize marks a required node. `cost[head][tail]` is an arc's cost, and
    `label[tail][head]` names the graph's edge that it stands for. `merged` has the labels of the
    arcs that were contracted, earliest first.
    """

    __slots__ = ("cost", "label", "merged", "offset", "prize")

    def __init__(self) -> None:
        self.cost: dict[int, dict[int, float]] = {ROOT: {}}
        self.label: dict[int, dict[int, int]] = {ROOT: {}}
        self.prize: dict[int, float] = {ROOT: inf}
        self.merged: list[int] = []
        self.offset = 0.0

    def copy(self) -> Problem:
        other = Problem()
        other.cost = {head: arcs.copy() for head, arcs in self.cost.items()}
        other.label = {tail: arcs.copy() for tail, arcs in self.label.items()}
        other.prize, other.merged, other.offset = self.prize.copy(), self.merged[:], self.offset
        return other

    def add_node(self, prize: float) -> int:
        """Add a node, before any has been removed, and return its number."""
        node = len(self.prize)
        self.cost[node], self.label[node], self.prize[node] = {}, {}, prize
        return node

    def add_arc(self, tail: int, head: int, cost: float, label: int) -> None:
        """Add an arc, unless it is a loop, enters the root, or has a parallel one as cheap."""
        if head not in (tail, ROOT) and cost < self.cost[head].get(tail, inf):
            self.cost[head][tail], self.label[tail][head] = cost, label

    def remove_arc(self, tail: int, head: int) -> None:
        del self.cost[head][tail], self.label[tail][head]

    def remove_node(self, node: int) -> None:
        """Leave a node out of every tree. If it was required, no tree is left."""
        for tail in self.cost.pop(node):
            del self.label[tail][node]
        for head in self.label.pop(node):
            del self.cost[head][node]
        if self.prize.pop(node) == inf:
            self.offset = inf

    def require(self, node: int) -> None:
        """Put a node on every tree."""
        if self.prize[node] < inf:
            self.offset -= self.prize[node]
            self.prize[node] = inf

    def shrink(self, budget: Budget) -> None:
        """Remove and contract what can be, keeping the least deficit as it is.

        With every node required this is Edmonds' algorithm, and only the root remains.
        """
        pending = dict.fromkeys(self.cost)
        while pending and self.offset < inf:
            node, _ = pending.popitem()
            if node != ROOT and node in self.cost:
                budget.spend(1 + len(self.cost[node]))
                pending.update(dict.fromkeys(self._shrink_at(node, budget)))

    def _shrink_at(self, node: int, budget: Budget) -> Iterable[int]:
        """Take one step at a node, and return the nodes where that may allow another."""
        into, out = self.cost[node], self.label[node]
        if not into or not (out or self.prize[node]):
            neighbours = [*into, *out]
            self.remove_node(node)
            return neighbours
        self._pay_entry(node)
        if ROOT in into:  # The root is on every tree, so no dearer arc is needed.
            useless = [(t, node) for t, cost in into.items() if cost >= into[ROOT] and t != ROOT]
        else:
            useless = []
        if len(into) == 1:
            useless += [(node, tail) for tail in into if tail in out]
        elif not self.prize[node] and len(out) <= 1 and not useless:
            useless = [(head, node) for head in out if head in into]
        if useless:
            for arc in useless:
                self.remove_arc(*arc)
            return [end for arc in useless for end in arc]
        if not (out or self.prize[node]):
            return [node]
        free = [tail for tail, cost in into.items() if not cost]
        if not free:
            return ()
        return self._merge([free[0], node] if len(into) == 1 else self._free_cycle(node, budget))

    def _pay_entry(self, node: int) -> None:
        """Take the cheapest arc's cost off the prize and off every arc in. A tree uses just one."""
        into, prize = self.cost[node], self.prize[node]
        step = prize and min(prize, *into.values())
        if step:
            ceiling = step * (1 + ROUNDING)
            for tail, cost in into.items():
                into[tail] = cost - step if cost > ceiling else 0.0
            if prize == inf:
                self.offset += step
            else:
                self.prize[node] = prize - step if prize > ceiling else 0.0

    def _free_cycle(self, node: int, budget: Budget) -> list[int]:
        """A cycle of arcs that cost nothing, as a path from `node` back to it. Empty if none."""
        onward = {node: node}
        reached = [node]
        for head in reached:
            budget.spend(len(self.cost[head]))
            for tail, cost in self.cost[head].items():
                if cost:
                    continue
                if tail == node:
                    cycle = [node, head]
                    while cycle[-1] != node:
                        cycle.append(onward[cycle[-1]])
                    return cycle
                if tail not in onward:
                    onward[tail] = head
                    reached.append(tail)
        return []

    def _merge(self, path: list[int]) -> list[int]:
        """Contract a path of free arcs into one node, and return that node's neighbourhood."""
        if not path:
            return []
        self.merged += [self.label[tail][head] for tail, head in zip(path, path[1:])]
        nodes = list(dict.fromkeys(path))
        kept = ROOT if ROOT in nodes else max(nodes, key=lambda node: len(self.cost[node]))
        touched = []
        for node in nodes:
            if node != kept:
                if inf in (self.prize[node], self.prize[kept]):
                    self.require(node)
                    self.require(kept)
                self.prize[kept] += self.prize[node]
                self.prize[node] = 0.0
                for tail, cost in self.cost[node].items():
                    self.add_arc(tail, kept, cost, self.label[tail][node])
                for head, label in self.label[node].items():
                    self.add_arc(kept, head, self.cost[head][node], label)
                touched += [*self.cost[node], *self.label[node]]
                self.remove_node(node)
        return [*touched, kept]
