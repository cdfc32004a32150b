"""One copy of the paper's Figure 1: a tree, and the revenue that was offered at each node."""

from __future__ import annotations

import math
from collections.abc import Iterable

from densecast.admission.graph import Edge, Node, Paths, Weights
from densecast.admission.policy import Name, Outcome
from densecast.admission.search.fragment import cheapest_fragment
from densecast.admission.tree import Tree


class Stage:
    """A stake is dead exactly while its node is off the tree, so growing the tree resurrects it."""

    __slots__ = ("stakes", "tree")

    def __init__(self, tree: Tree) -> None:
        self.tree = tree
        self.stakes: dict[Node, dict[Name, float]] = {}

    @property
    def dead_revenue(self) -> dict[Node, float]:
        stakes, dead = self.stakes, self.tree.outside(self.stakes)
        return {node: total for node in dead if (total := math.fsum(stakes[node].values()))}

    def judge(
        self,
        weights: Weights,
        node: Node,
        revenue: float,
        density: float,
        budget: int,
        paths: Paths | None = None,
    ) -> Outcome:
        """Accept `node` if its revenue, with the dead revenue near it, pays for a fragment."""
        if node in self.tree:
            return Outcome(True, live_revenue=revenue)
        dead = self.dead_revenue
        fragment = cheapest_fragment(
            weights, self.tree, node, dead, density, revenue, budget, paths
        )
        if not fragment.edges:
            return Outcome(False, fragment.price, exact=fragment.exact)
        resurrected = {e.child: dead[e.child] for e in fragment.edges if e.child in dead}
        live_revenue = revenue - fragment.price
        return Outcome(
            True, fragment.price, live_revenue, fragment.exact, fragment.edges, resurrected
        )

    def record(self, node: Node, name: Name, revenue: float, outcome: Outcome) -> None:
        """Act on a verdict of `judge`."""
        self.tree.graft(outcome.branch)
        self.stake(node, name, revenue)

    def stake(self, node: Node, name: Name, revenue: float) -> None:
        """Hold a request's revenue at its node."""
        self.stakes.setdefault(node, {})[name] = revenue

    def restore(self, edges: Iterable[Edge], nodes: Iterable[Node]) -> None:
        """Take back saved edges, and the order of the nodes whose stakes will follow."""
        self.tree.graft(edges)
        self.stakes = {node: {} for node in nodes}

    def withdraw(self, node: Node, name: Name) -> None:
        """Take a request's revenue back, dead or not."""
        stakes = self.stakes.get(node, {})
        if stakes.pop(name, None) is not None and not stakes:
            del self.stakes[node]
