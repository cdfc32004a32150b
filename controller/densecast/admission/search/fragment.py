"""The search for the fragment: the tree of least deficit, and of those the richest."""

from __future__ import annotations

from collections.abc import Container, Mapping
from math import inf
from typing import Any, NamedTuple

from densecast.admission.graph import Edge, Node, Paths, Reached, Weights
from densecast.admission.search.branching import Solver
from densecast.admission.search.budget import ROUNDING, Budget, OverBudget
from densecast.admission.search.primal import earliest_first
from densecast.admission.search.region import region
from densecast.admission.search.sweep import Sweep

DEFAULT_BUDGET = 200_000
"""Arc visits after which a search settles for the best tree it has found."""

MANY_HOLDERS = 32
"""With this many nodes holding dead revenue, it pays to see first whether there is any path."""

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
    tree: Reached,
    node: Node,
    dead: Mapping[Node, float],
    density: float,
    revenue: float = inf,
    budget: int = DEFAULT_BUDGET,
    paths: Paths | None = None,
) -> Fragment:
    """The fragment that joins `node` to `tree`, if `revenue` and the dead revenue pay for it.

    Past its `budget` the search only ends the step it is in, and finds one path to `node`.
    Searches for one node at the same weights go faster if they share its `paths`.
    """
    in_weight = (1 + TOLERANCE) / density
    own = dead.get(node, 0.0)
    affordable = (revenue + own) * in_weight
    prizes = {holder: amount * in_weight for holder, amount in dead.items() if holder != node}
    paths = paths or Paths(weights, node)
    if len(prizes) >= MANY_HOLDERS and paths.branch_from(tree)[0] is None:
        return Fragment([], inf, True)
    if prizes:
        edges, bound, exact = gather(weights, tree, node, prizes, affordable, Budget(budget))
    else:  # With nothing to gather on the way, it is the lightest path.
        edges, bound = paths.branch_from(tree, affordable)
        exact = True
    if not edges:
        return Fragment([], max(0.0, density * bound - own), exact)
    gathered = sum([dead.get(edge.child, 0.0) for edge in edges])
    deficit = density * sum([edge.weight for edge in edges]) - gathered
    return Fragment(edges, min(max(0.0, deficit), revenue), exact)


def gather(
    weights: Weights,
    tree: Container[Any],
    node: Node,
    prizes: Mapping[Node, float],
    affordable: float,
    budget: Budget,
) -> tuple[list[Edge] | None, float, bool]:
    """The best affordable tree found, a bound on every deficit, and whether the search finished."""
    sweep = Sweep(weights, tree, budget)
    sweep.spend(prizes)
    bound, within_reach = sweep.reach(node, affordable)
    if not within_reach:
        return None, bound, True
    edges = _pruned(sweep.edges(), node, prizes)
    cost, prize = _totals(edges, prizes)
    noise, exact = ROUNDING * (cost + prize + sum(sweep.unspent.values())), True
    if cost - prize > bound + noise:
        solver = Solver(cost - prize, affordable, noise, budget)
        try:
            problem, arcs = region(sweep, node, prizes, cost - prize - bound + noise, budget)
            solver.solve(problem)
            bound = min(solver.too_dear, solver.deficit)
        except OverBudget:
            exact = False
        if solver.labels:
            edges = _pruned(_grown([arcs[label] for label in solver.labels], tree), node, prizes)
            cost, prize = _totals(edges, prizes)
    else:
        bound = cost - prize
    return edges if cost - prize <= affordable else None, bound, exact


def _totals(edges: list[Edge], prizes: Mapping[Node, float]) -> tuple[float, float]:
    return sum([e.weight for e in edges]), sum([prizes.get(e.child, 0.0) for e in edges])


def _grown(edges: list[Edge], tree: Container[Any]) -> list[Edge]:
    """The branches that grow from `tree` if earlier edges are preferred. Parents come first."""
    roots = [edge.parent for edge in edges if edge.parent in tree]
    return [edges[index] for index in earliest_first([edge[:2] for edge in edges], roots)]


def _pruned(edges: list[Edge], node: Node, prizes: Mapping[Node, float]) -> list[Edge]:
    """Drop every subtree that neither leads to `node` nor pays for itself."""
    below = {node: inf}
    dropped = set()
    for parent, child, weight, _ in reversed(edges):
        gain = below.get(child, 0.0) + prizes.get(child, 0.0) - weight
        if gain > 0:
            below[parent] = below.get(parent, 0.0) + gain
        else:
            dropped.add(child)
    for edge in edges:
        if edge.parent in dropped:
            dropped.add(edge.child)
    return [edge for edge in edges if edge.child not in dropped]
