"""Branch and bound on a problem: shrink it, bound it, rule out what it can, and split the rest."""

from __future__ import annotations

from collections import Counter
from heapq import heappop, heappush
from itertools import count
from math import inf

from densecast.admission.graph import by_tail, distances
from densecast.admission.search.ascent import Dual, ascend
from densecast.admission.search.budget import Budget
from densecast.admission.search.primal import Candidate, candidates
from densecast.admission.search.problem import ROOT, Problem

DIVE_SHARE = 0.05
"""A dive keeps the choices that lift the bound by less than this share of the gap."""

WORTH_REPEATING = 0.1
"""A problem that loses this share of its arcs is bounded again before it is split."""


class Solver:
    """Looks for a tree with less than `deficit`, so long as one could be `affordable`.

    `labels` has the arcs from which to grow the best one found, in order of preference.
    `too_dear` is the least bound of the parts that were given up.
    """

    def __init__(self, deficit: float, affordable: float, noise: float, budget: Budget) -> None:
        self.deficit = deficit
        self.labels: list[int] = []
        self.too_dear = inf
        self._affordable = affordable
        self._noise = noise
        self._budget = budget

    def solve(self, whole: Problem) -> None:
        """Search the parts with the least bound first. Raises `OverBudget` if cut short."""
        order = count()
        queue = [(-inf, next(order), whole)]
        while queue and self._gap(queue[0][0]) > 0:
            inherited, number, problem = heappop(queue)
            dual, trees = self._bound(problem)
            if not number and not self._settles(dual.bound):
                self._dive(problem.copy(), dual)
            bound = max(inherited, dual.bound)
            if self._settles(bound):
                self.too_dear = min(self.too_dear, bound)
                continue
            shrank = self._rule_out(problem, dual, 1.0) > WORTH_REPEATING * len(dual.tail)
            for part in [problem] if shrank else _split(problem, trees):
                heappush(queue, (bound, -next(order), part))

    def _gap(self, bound: float) -> float:
        return self.deficit - self._noise - bound

    def _settles(self, bound: float) -> bool:
        return bound > self._affordable or self._gap(bound) <= 0

    def _bound(self, problem: Problem) -> tuple[Dual, list[Candidate]]:
        """Shrink a problem and bound it. Then build trees, until one meets the bound."""
        problem.shrink(self._budget)
        dual = ascend(problem, min(self._gap(0.0), self._affordable), self._budget)
        trees = []
        if not self._settles(dual.bound):
            for tree in candidates(problem, dual, self._budget):
                trees.append(tree)
                if self._gap(tree.deficit) > 0:
                    arcs = [problem.label[parent][node] for node, parent in tree.parents.items()]
                    self.deficit, self.labels = tree.deficit, problem.merged + arcs
                if self._settles(dual.bound):
                    break
        return dual, trees

    def _dive(self, problem: Problem, dual: Dual) -> None:
        """Look for a better tree among the arcs of little reduced cost, never turning back.

        At each split it follows the first part, unless that lifts the bound more than the second.
        """
        self._rule_out(problem, dual, DIVE_SHARE)
        dual, trees = self._bound(problem)
        while not self._settles(dual.bound):
            self._rule_out(problem, dual, 1.0)
            unchanged = dual.bound + DIVE_SHARE * self._gap(dual.bound)
            tried = []
            for part in _split(problem, trees):
                tried.append((part, *self._bound(part)))
                if tried[-1][1].bound <= unchanged:
                    break
            problem, dual, trees = min(tried, key=lambda trial: trial[1].bound)

    def _rule_out(self, problem: Problem, dual: Dual, share: float) -> int:
        self._budget.spend(2 * len(dual.tail))
        return rule_out(problem, dual, share * self._gap(dual.bound))


def _split(problem: Problem, trees: list[Candidate]) -> list[Problem]:
    """The problem with and without the undecided node at which good trees fork most."""
    undecided = [node for node, prize in problem.prize.items() if prize < inf]
    if not undecided:
        return [problem]  # Shrinking solves it.
    forks = Counter([parent for tree in trees for parent in tree.parents.values()])
    node = max(undecided, key=lambda node: (forks[node], len(problem.label[node])))
    without = problem.copy()
    without.remove_node(node)
    problem.require(node)
    return [problem, without]


def rule_out(problem: Problem, dual: Dual, gap: float) -> int:
    """Forbid each choice that alone would lift the bound by `gap`. Returns how many there were."""
    usable = [arc for arc in zip(dual.tail, dual.head, dual.reduced) if arc[2] < gap]
    terminals = [node for node in dual.unspent if node != ROOT]
    before = distances([ROOT], by_tail(usable))
    after = distances(terminals, by_tail((head, tail, cost) for tail, head, cost in usable))
    useless = [
        (tail, head)
        for tail, head, cost in zip(dual.tail, dual.head, dual.reduced)
        if before.get(tail, inf) + cost + after.get(head, inf) >= gap
    ]
    for tail, head in useless:
        problem.remove_arc(tail, head)
    precious = [node for node, prize in dual.unspent.items() if gap <= prize < inf]
    for node in precious:
        problem.require(node)
    return len(useless) + len(precious)
