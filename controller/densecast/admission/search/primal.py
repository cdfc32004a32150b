"""The primal heuristic: good trees on the arcs that dual ascent saturated."""

from __future__ import annotations

from collections.abc import Iterator
from heapq import heappop, heappush
from typing import NamedTuple

from densecast.admission.search.ascent import Dual
from densecast.admission.search.instance import ROOT, Instance

Outgoing = dict[int, list[tuple[int, int]]]


class Candidate(NamedTuple):
    """A tree as its arcs, parents first."""

    arcs: list[int]
    cost: float
    prize: float

    @property
    def deficit(self) -> float:
        return self.cost - self.prize


def candidates(instance: Instance, dual: Dual, required: frozenset[int]) -> Iterator[Candidate]:
    """Trees that hold the required nodes, the one most often optimal first."""
    outgoing: Outgoing = {}
    for rank, arc in enumerate(dual.saturated):
        outgoing.setdefault(instance.tail[arc], []).append((rank, arc))
    yield _pruned(instance, _earliest_first(instance, outgoing), required)
    wanted = required | {node for node, prize in dual.unspent.items() if prize}
    yield _pruned(instance, _nearest_first(instance, outgoing, wanted), required)


def _earliest_first(instance: Instance, outgoing: Outgoing) -> dict[int, int]:
    """Grow by the arc that saturated first, which tends to enter each moat only once."""
    arc_to: dict[int, int] = {}
    queue = outgoing[ROOT][:]
    while queue:
        _, arc = heappop(queue)
        node = instance.head[arc]
        if node not in arc_to:
            arc_to[node] = arc
            for entry in outgoing.get(node, ()):
                heappush(queue, entry)
    return arc_to


def _nearest_first(
    instance: Instance, outgoing: Outgoing, wanted: frozenset[int]
) -> dict[int, int]:
    """Attach the nearest wanted node, again and again. Prizes on the way shorten a path."""
    arc_to: dict[int, int] = {}
    reached_by: dict[int, int] = {}
    distance = {ROOT: 0.0}
    queue = [(0.0, ROOT)]
    while queue:
        so_far, node = heappop(queue)
        if so_far > distance[node]:
            continue
        if node in wanted and node not in arc_to:
            path = []
            while node != ROOT and node not in arc_to:
                path.append(node)
                node = instance.tail[reached_by[node]]
            for node in reversed(path):
                arc_to[node], distance[node] = reached_by[node], 0.0
                heappush(queue, (0.0, node))
            continue
        for _, arc in outgoing.get(node, ()):
            head = instance.head[arc]
            length = so_far + max(0.0, instance.cost[arc] - instance.prize.get(head, 0.0))
            if head not in distance or length < distance[head]:
                distance[head], reached_by[head] = length, arc
                heappush(queue, (length, head))
    return arc_to


def _pruned(instance: Instance, arc_to: dict[int, int], required: frozenset[int]) -> Candidate:
    """Drop every subtree that holds no required node and does not pay for itself."""
    tail, cost = instance.tail, instance.cost
    worth = dict(instance.prize)
    needed = set(required)
    paying = set()
    for node, arc in reversed(arc_to.items()):
        gain = worth.get(node, 0.0) - cost[arc]
        if node in needed:
            needed.add(tail[arc])
        elif gain > 0:
            paying.add(node)
            worth[tail[arc]] = worth.get(tail[arc], 0.0) + gain

    kept = {ROOT}
    arcs = []
    for node, arc in arc_to.items():
        if tail[arc] in kept and (node in needed or node in paying):
            kept.add(node)
            arcs.append(arc)
    prizes = sum([prize for node, prize in instance.prize.items() if node in kept])
    return Candidate(arcs, sum([cost[arc] for arc in arcs]), prizes)
