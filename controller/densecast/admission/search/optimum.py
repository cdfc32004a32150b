"""The most profitable tree for revenues that are all known in advance."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple

from densecast.admission.graph import GraphWeights, Node
from densecast.admission.search.budget import Budget
from densecast.admission.search.fragment import gather

OFFLINE_BUDGET = 50_000_000
"""Arc visits after which the search settles for an upper bound."""


class Optimum(NamedTuple):
    """No tree makes more than `profit`. If it is `exact`, one tree makes just that."""

    profit: float
    exact: bool


def best_profit(
    arcs: Iterable[tuple[Node, Node, float]],
    source: Node,
    revenues: Mapping[Node, float],
    budget: int = OFFLINE_BUDGET,
) -> Optimum:
    """The most by which the revenue on a tree from `source` can exceed the cost of its arcs.

    Each arc is a tail, a head and a cost. This is the search for a fragment, with all the revenue
    dead, on behalf of a request that is joined to the source at no cost.

    >>> best_profit([("S", "A", 3), ("A", "B", 1), ("S", "C", 9)], "S", {"A": 2, "B": 4, "C": 5})
    Optimum(profit=2.0, exact=True)
    """
    import networkx

    graph: networkx.MultiDiGraph[Node] = networkx.MultiDiGraph()
    request = object()
    graph.add_weighted_edges_from([*arcs, (source, request, 0.0)])
    reachable = networkx.descendants(graph, source)
    prizes = {node: revenue for node, revenue in revenues.items() if node in reachable}
    _, deficit, exact = gather(
        GraphWeights(graph), {source}, request, prizes, math.inf, Budget(budget)
    )
    return Optimum(revenues.get(source, 0.0) - deficit, exact)
