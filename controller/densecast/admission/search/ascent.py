"""Dual ascent: a lower bound on the deficit of every tree.

Around each terminal lies a moat: the nodes that reach it over saturated arcs. A tree must enter
the moat or give up the terminal's prize, so the cheaper of the two can be charged to it.

Wong, "A dual ascent approach for Steiner tree problems on a directed graph" (1984); Leitner,
Ljubić, Luipersbeck and Sinnl, "A dual ascent-based branch-and-bound framework for the
prize-collecting Steiner tree and related problems" (2018).
"""

from __future__ import annotations

from collections.abc import Mapping
from heapq import heappop, heappush
from math import inf

from densecast.admission.search.budget import ROUNDING, Budget
from densecast.admission.search.problem import ROOT, Problem

SLACK = 1.25
"""A moat rises if it is no more than this many times as wide as the next, which saves looks."""

Moat = tuple[int, set[int], list[int]]
"""A terminal, the nodes known to reach it, and arcs into them that include all from outside."""


class Dual:
    """A tree's deficit is at least `bound`, plus its arcs' `reduced` costs, plus the `unspent`
    prizes that it leaves out. Arcs are numbered, and `saturated` lists those of reduced cost 0,
    earliest first."""

    def __init__(self, problem: Problem) -> None:
        self.tail: list[int] = []
        self.head: list[int] = []
        self.reduced: list[float] = []
        self.into: dict[int, range] = {}
        for head, arcs in problem.cost.items():
            self.into[head] = range(len(self.tail), len(self.tail) + len(arcs))
            self.tail += arcs
            self.head += [head] * len(arcs)
            self.reduced += arcs.values()
        self.saturated = [arc for arc, cost in enumerate(self.reduced) if not cost]
        self.unspent = {node: prize for node, prize in problem.prize.items() if prize}
        self.bound = problem.offset - sum([p for p in self.unspent.values() if p < inf])


def ascend(problem: Problem, enough: float, budget: Budget) -> Dual:
    """Raise moats, narrowest first, until none can rise or the bound exceeds `enough`."""
    dual = Dual(problem)
    reduced, unspent = dual.reduced, dual.unspent
    budget.spend(len(reduced))
    moats, charged = _Moats(dual, budget), problem.offset
    while moat := moats.narrowest():
        terminal, inside, rim = moat
        if not moats.queue or len(rim) <= SLACK * moats.queue[0][0]:
            prize = unspent[terminal]
            step = min([prize, *[reduced[arc] for arc in rim]])
            if step == inf:
                charged = inf
                break
            ceiling = step * (1 + ROUNDING)
            for arc in rim:
                if reduced[arc] > ceiling:
                    reduced[arc] -= step
                else:
                    reduced[arc] = 0.0
                    dual.saturated.append(arc)
            dual.bound += step
            if prize == inf:
                charged += step
            else:
                unspent[terminal] = prize - step if prize > ceiling else 0.0
            # The running total drifts when prizes differ by many orders, so sum again to be sure.
            if dual.bound > enough and charged - _at_stake(unspent) > enough:
                break
            if prize <= ceiling:
                moats.retire(terminal, inside, rim)
                continue
        heappush(moats.queue, (len(rim), terminal, inside, rim))
    dual.bound = charged - _at_stake(unspent)
    return dual


class _Moats:
    """The moats that may still rise. One that comes to hold another's terminal waits behind it.

    If that terminal reaches the root, so do all behind it, and they are done.
    """

    def __init__(self, dual: Dual, budget: Budget) -> None:
        into, terminals = dual.into, [node for node in dual.unspent if node != ROOT]
        self.queue = sorted([(len(into[t]), t, {t}, list(into[t])) for t in terminals])
        self._behind: dict[int, list[Moat]] = {node: [] for node in dual.unspent}
        self._dual = dual
        self._budget = budget

    def narrowest(self) -> Moat | None:
        """The next moat that can rise, grown over the arcs that have saturated meanwhile."""
        tail, reduced, into = self._dual.tail, self._dual.reduced, self._dual.into
        behind = self._behind
        while self.queue:
            _, terminal, inside, arcs = heappop(self.queue)
            ahead = None
            for arc in arcs:
                if not reduced[arc] and (node := tail[arc]) not in inside:
                    if node in behind:
                        ahead = node
                        break
                    inside.add(node)
                    arcs += into[node]
            self._budget.spend(len(arcs))
            if ahead is None:
                return terminal, inside, [arc for arc in arcs if tail[arc] not in inside]
            followers = [(terminal, inside, arcs), *behind.pop(terminal)]
            if behind[ahead] is behind[ROOT]:
                behind.update({moat[0]: behind[ROOT] for moat in followers})
            else:
                behind[ahead] += followers
        return None

    def retire(self, terminal: int, inside: set[int], rim: list[int]) -> None:
        """Hand the moat of a terminal that has spent its prize to those that waited behind it."""
        followers = self._behind.pop(terminal)
        for index, (heir, _, _) in enumerate(followers):
            if heir in inside:  # Each holds the other, so their moats are the same.
                self._behind[heir] = followers[:index] + followers[index + 1 :]
                heappush(self.queue, (len(rim), heir, inside, rim))
                return
        for follower, own, arcs in followers:
            self._budget.spend(len(inside))
            self._behind[follower] = []
            arcs = [arc for arc in arcs if self._dual.head[arc] not in inside] + rim
            heappush(self.queue, (len(arcs), follower, own | inside, arcs))


def _at_stake(unspent: Mapping[int, float]) -> float:
    return sum([prize for prize in unspent.values() if prize < inf])
