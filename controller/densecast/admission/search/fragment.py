"""Branch and bound for the fragment: the tree of least deficit, and of those the richest."""

from __future__ import annotations

from collections.abc import Container, Mapping
from heapq import heappop, heappush
from itertools import count
from math import inf
from typing import Any, NamedTuple

from densecast.admission.graph import Edge, Node, Weights, branch_within
from densecast.admission.search.ascent import ROUNDING, ascend
from densecast.admission.search.branching import reduce, split
from densecast.admission.search.instance import Instance, Restriction
from densecast.admission.search.primal import Candidate, candidates

DEFAULT_BUDGET = 200_000
"""Arc visits after which a search settles for the best tree it has found."""

TOLERANCE = 1e-9
"""All revenue counts for this much more than it is. Equality then accepts despite rounding, and
of two trees with one deficit the one with more dead revenue wins, as the paper asks."""


class Fragment(NamedTuple):
    """With no `edges` the revenue falls short, and `price` is a lower bound on what it needed."""

    edges: list[Edge]
    price: float
    exact: bool


def cheapest_fragment(
    weights: Weights,
    tree: Container[Any],
    node: Node,
    dead: Mapping[Node, float],
    density: float,
    revenue: float = inf,
    budget: int = DEFAULT_BUDGET,
) -> Fragment:
    """The fragment that joins `node` to `tree`, if `revenue` and the dead revenue pay for it."""
    in_weight = (1 + TOLERANCE) / density
    if dead.keys() <= {node}:  # With nothing to gather on the way, it is the lightest path.
        own = dead.get(node, 0.0)
        path, weight = branch_within((revenue + own) * in_weight, weights, tree, node)
        price = max(0.0, density * weight - own)
        return Fragment(path, min(price, revenue), True) if path else Fragment([], price, True)
    instance = Instance(weights, tree)
    target = instance.number(node)
    for holder, amount in dead.items():
        instance.prize[target if holder == node else instance.number(holder)] = amount * in_weight

    best, bound, exact = _solve(instance, target, revenue * in_weight, budget)
    if best is None or best.deficit > revenue * in_weight:
        return Fragment([], max(0.0, bound * density), exact)
    edges = _without_bare_leaves([instance.edge(arc) for arc in best.arcs], {node, *dead})
    deficit = density * best.cost - sum([dead.get(edge.child, 0.0) for edge in edges])
    return Fragment(edges, min(max(0.0, deficit), revenue), exact)


def _solve(
    instance: Instance, target: int, affordable: float, budget: int
) -> tuple[Candidate | None, float, bool]:
    """The best tree found, a bound on every tree's deficit, and whether the search finished."""
    best: Candidate | None = None
    to_beat = inf
    order = count()
    queue = [(-inf, next(order), Restriction(frozenset({target})))]
    too_dear = inf
    while queue and queue[0][0] < to_beat:
        if best is not None and instance.work > budget:
            return best, min(queue[0][0], too_dear), False
        inherited, _, restriction = heappop(queue)
        dual = ascend(instance, restriction, min(to_beat, affordable))
        bound = max(inherited, dual.bound)
        if bound > affordable or bound >= to_beat:
            too_dear = min(too_dear, bound)
            continue
        for tree in candidates(instance, dual, restriction.required):
            if tree.deficit < to_beat:
                best, to_beat = tree, tree.deficit - ROUNDING * (tree.cost + tree.prize)
            if bound >= to_beat:
                break
        else:
            reduced = reduce(instance, restriction, dual, to_beat - dual.bound)
            for part in split(instance, reduced, tree):
                heappush(queue, (bound, next(order), part))
    return best, min(too_dear, inf if best is None else best.deficit), True


def _without_bare_leaves(edges: list[Edge], needed: set[Node]) -> list[Edge]:
    """Branching can force in a node that leads nowhere."""
    kept = []
    for edge in reversed(edges):
        if edge.child in needed:
            needed.add(edge.parent)
            kept.append(edge)
    return kept[::-1]
