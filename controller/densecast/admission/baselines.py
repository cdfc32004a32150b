"""The cascade's rivals, each in its strongest form."""

from __future__ import annotations

from densecast.admission.graph import Edge
from densecast.admission.policy import BranchPolicy
from densecast.admission.search.fragment import TOLERANCE


class ShortestPath(BranchPolicy):
    """A fewest-hops path from the source while one has room; of several, the cheapest."""

    def allows(self, edge: Edge) -> bool:
        hops = self.weights.hops_from(self.tree.source)
        return edge.parent in hops and hops[edge.parent] + 1 == hops.get(edge.child)


class Greedy(BranchPolicy):
    """The cheapest branch at current prices, whenever one exists."""


class Threshold(BranchPolicy):
    """The cheapest branch, if this request alone pays for it."""

    def price(self, branch: list[Edge]) -> float:
        return self.density * sum(edge.weight for edge in branch)

    def accepts(self, branch: list[Edge], revenue: float) -> bool:
        return self.price(branch) <= revenue * (1 + TOLERANCE)
