"""The part of the graph where a better tree than the sweep's could lie."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from heapq import heappop, heappush
from math import inf

from densecast.admission.graph import Edge, Node
from densecast.admission.search.budget import Budget
from densecast.admission.search.problem import ROOT, Problem
from densecast.admission.search.sweep import Sweep


def region(
    sweep: Sweep, node: Node, prizes: Mapping[Node, float], gap: float, budget: Budget
) -> tuple[Problem, list[Edge]]:
    """The problem on the arcs that a tree within `gap` of the bound could use, and those arcs.

    Each lies on a path from the tree to `node` or to a holder, of reduced cost `gap` at most.
    """
    onward, outgoing = _near_terminals(sweep, [node, *prizes], gap, budget)
    queue = [(0.0, order, tail) for order, tail in enumerate(outgoing) if tail in sweep.tree]
    numbers = {tail: ROOT for _, _, tail in queue}
    problem, edges, settled, pushed = Problem(), list[Edge](), set(), len(outgoing)
    while queue:
        so_far, _, tail = heappop(queue)
        if tail in settled:
            continue
        settled.add(tail)
        for head, index, reduced in outgoing.get(tail, ()):
            if so_far + reduced + onward[head] <= gap:
                if head not in numbers:
                    numbers[head] = problem.add_node(inf if head == node else prizes.get(head, 0.0))
                _, weight, link = sweep.arcs_into(head)[index]
                problem.add_arc(numbers[tail], numbers[head], weight, len(edges))
                edges.append(Edge(tail, head, weight, link))
                pushed += 1
                heappush(queue, (so_far + reduced, pushed, head))
    budget.spend(len(edges))
    return problem, edges


def _near_terminals(
    sweep: Sweep, terminals: Iterable[Node], gap: float, budget: Budget
) -> tuple[dict[Node, float], dict[Node, list[tuple[Node, int, float]]]]:
    """Reduced distances to the nearest terminal, up to `gap`, and the arcs met, by their tails."""
    distance = dict.fromkeys(terminals, 0.0)
    queue = [(0.0, order, terminal) for order, terminal in enumerate(distance)]
    outgoing: dict[Node, list[tuple[Node, int, float]]] = {}
    pushed = len(queue)
    while queue:
        so_far, _, head = heappop(queue)
        if so_far > distance[head] or head in sweep.tree:
            continue
        arcs = sweep.reduced_into(head)
        budget.spend(len(arcs))
        for index, (tail, reduced, _) in enumerate(arcs):
            further = so_far + reduced
            if further <= gap:
                outgoing.setdefault(tail, []).append((head, index, reduced))
                if further < distance.get(tail, inf):
                    distance[tail] = further
                    pushed += 1
                    heappush(queue, (further, pushed, tail))
    return distance, outgoing
