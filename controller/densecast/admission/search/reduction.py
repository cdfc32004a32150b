"""Ruling out the arcs and choices that a dual bound shows no better tree can have."""

from __future__ import annotations

from collections.abc import Iterable
from heapq import heappop, heappush
from math import inf

from densecast.admission.search.ascent import Dual
from densecast.admission.search.problem import ROOT, Problem


def rule_out(problem: Problem, dual: Dual, gap: float) -> int:
    """Forbid each choice that alone would lift the bound by `gap`. Returns how many there were."""
    usable = [arc for arc, cost in enumerate(dual.reduced) if cost < gap]
    terminals = [node for node in dual.unspent if node != ROOT]
    before = _distances([ROOT], usable, dual.tail, dual.head, dual.reduced)
    after = _distances(terminals, usable, dual.head, dual.tail, dual.reduced)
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


def _distances(
    sources: Iterable[int], arcs: list[int], start: list[int], end: list[int], cost: list[float]
) -> dict[int, float]:
    """Dijkstra's algorithm over `arcs`, each followed from its `start` to its `end`."""
    leaving: dict[int, list[int]] = {}
    for arc in arcs:
        leaving.setdefault(start[arc], []).append(arc)
    queue = sorted([(0.0, node) for node in sources])
    distance: dict[int, float] = {}
    while queue:
        so_far, node = heappop(queue)
        if node not in distance:
            distance[node] = so_far
            for arc in leaving.get(node, ()):
                if end[arc] not in distance:
                    heappush(queue, (so_far + cost[arc], end[arc]))
    return distance
