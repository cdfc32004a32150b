"""The primal heuristics: good trees on the arcs that dual ascent saturated."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping
from heapq import heappop, heappush
from math import inf
from typing import NamedTuple, TypeVar

from densecast.admission.search.ascent import Dual
from densecast.admission.search.budget import Budget
from densecast.admission.search.problem import ROOT, Problem

N = TypeVar("N")


class Candidate(NamedTuple):
    """A tree, as each node's parent. Parents come first."""

    deficit: float
    parents: dict[int, int]


def candidates(problem: Problem, dual: Dual, budget: Budget) -> Iterator[Candidate]:
    """Trees that hold the required nodes, the one most often optimal first."""
    arcs = [(dual.tail[arc], dual.head[arc]) for arc in dual.saturated]
    budget.spend(len(arcs))
    yield _pruned(problem, {arcs[i][1]: arcs[i][0] for i in earliest_first(arcs, [ROOT])})
    budget.spend(2 * len(arcs))
    wanted = {node for node, prize in dual.unspent.items() if prize}
    yield _pruned(problem, _nearest_first(problem, arcs, wanted))


def earliest_first(arcs: list[tuple[N, N]], roots: Iterable[N]) -> list[int]:
    """Grow a tree, always by the earliest of `arcs` that extends it. Returns their indices.

    With arcs in the order of saturation or of contraction, this tends to enter each moat once,
    and always enters each contracted node once.
    """
    outgoing: dict[N, list[int]] = {}
    for index, (tail, _) in enumerate(arcs):
        outgoing.setdefault(tail, []).append(index)
    reached, taken = set(roots), []
    queue = sorted([index for root in reached for index in outgoing.get(root, ())])
    while queue:
        index = heappop(queue)
        head = arcs[index][1]
        if head not in reached:
            reached.add(head)
            taken.append(index)
            for onward in outgoing.get(head, ()):
                heappush(queue, onward)
    return taken


def _nearest_first(
    problem: Problem, arcs: list[tuple[int, int]], wanted: set[int]
) -> dict[int, int]:
    """Attach the nearest wanted node, again and again."""
    outgoing: dict[int, list[int]] = {}
    for tail, head in arcs:
        outgoing.setdefault(tail, []).append(head)
    parents: dict[int, int] = {}
    reached_from: dict[int, int] = {}
    distance = {ROOT: 0.0}
    queue = [(0.0, ROOT)]
    while queue:
        so_far, node = heappop(queue)
        if so_far > distance[node]:
            continue
        if node in wanted and node != ROOT and node not in parents:
            path = []
            while node != ROOT and node not in parents:
                path.append(node)
                node = reached_from[node]
            for node in reversed(path):
                parents[node], distance[node] = reached_from[node], 0.0
                heappush(queue, (0.0, node))
            continue
        for head in outgoing.get(node, ()):
            length = so_far + problem.cost[head][node]
            if length < distance.get(head, inf):
                distance[head], reached_from[head] = length, node
                heappush(queue, (length, head))
    return parents


def _pruned(problem: Problem, parents: Mapping[int, int]) -> Candidate:
    """Drop every subtree that does not pay for itself."""
    worth = problem.prize.copy()
    for node, parent in reversed(list(parents.items())):
        worth[node] -= problem.cost[node][parent]
        if worth[node] > 0:
            worth[parent] += worth[node]
    kept: dict[int, int] = {}
    deficit = problem.offset
    for node, parent in parents.items():
        if worth[node] > 0 and (parent == ROOT or parent in kept):
            kept[node] = parent
            prize = problem.prize[node]
            deficit += problem.cost[node][parent] - (prize if prize < inf else 0.0)
    return Candidate(deficit, kept)
