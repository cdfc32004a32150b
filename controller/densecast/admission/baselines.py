"""The policies that the cascade is compared with."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from typing import Any

from densecast.admission.graph import Arc, Edge, Node, Weights, cheapest_branch
from densecast.admission.policy import BranchPolicy, Name, Outcome
from densecast.admission.search.fragment import TOLERANCE


class Greedy(BranchPolicy):
    """Take the cheapest branch at current prices, whenever one exists.

    This is the online form of Takahashi and Matsuyama's heuristic for Steiner trees.
    """


class Threshold(BranchPolicy):
    """Take the cheapest branch, if this request alone pays for it."""

    def price(self, branch: list[Edge]) -> float:
        return self.density * sum(edge.weight for edge in branch)

    def accepts(self, branch: list[Edge], revenue: float) -> bool:
        return self.price(branch) <= revenue * (1 + TOLERANCE)


class ExponentialCost(BranchPolicy):
    """Take the cheapest branch at costs that grow exponentially with load, if the request pays.

    A link with the utilisation u costs `mu` ** u - 1. A branch may cost n * revenue /
    `least_revenue`, in a network of n nodes. By default `mu` is 2nF + 1, where F is `most_revenue`
    over `least_revenue`. This is the form for requests that stay for ever.

    Awerbuch, Azar and Plotkin, "Throughput-competitive on-line routing".
    """

    def __init__(
        self,
        *arguments: Any,
        least_revenue: float = 1.0,
        most_revenue: float = 10.0,
        mu: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(*arguments, **settings)
        if not 0 < least_revenue <= most_revenue or (mu is not None and mu <= 1):
            raise ValueError("it needs 0 < least_revenue <= most_revenue, and mu above 1")
        self._least, self._spread, self._mu = least_revenue, most_revenue / least_revenue, mu

    def quote(self, node: Node) -> list[Outcome]:
        costs = _Repriced(self.weights, self._cost)
        found = cheapest_branch(costs, self.tree, node, lambda edge: self.allows(edge.link))
        if found is None:
            return [Outcome(False, math.inf)]
        branch = [edge.link for edge in found]
        return [Outcome(True, self._needed(branch), branch=branch)]

    def accepts(self, branch: list[Edge], revenue: float) -> bool:
        return self._needed(branch) <= revenue * (1 + TOLERANCE)

    @property
    def _node_count(self) -> int:
        return len(self.weights.hops_from(self.tree.source))

    def _needed(self, branch: list[Edge]) -> float:
        return self._least * sum(map(self._cost, branch)) / self._node_count

    def _cost(self, edge: Edge) -> float:
        link, mu = self.link(edge), self._mu or 2 * self._node_count * self._spread + 1
        return math.pow(mu, link.load_bps / link.capacity_bps) - 1


class _Repriced(Weights):
    """The same arcs at other weights. Each has the original edge as its link."""

    def __init__(self, weights: Weights, cost: Callable[[Edge], float]) -> None:
        self._weights, self._cost = weights, cost

    def __contains__(self, node: object) -> bool:
        return node in self._weights

    def arcs_into(self, node: Any) -> list[Arc]:
        edges = [
            Edge(tail, node, weight, link) for tail, weight, link in self._weights.arcs_into(node)
        ]
        # Idle links cost nothing, so a little is added for the fewest hops to win among them.
        return [(edge.parent, self._cost(edge) + TOLERANCE, edge) for edge in edges]

    def hops_from(self, source: Any) -> Mapping[Any, int]:
        return self._weights.hops_from(source)


class ShortestPath(BranchPolicy):
    """Take a fewest-hops path from the source while one has room; of several, the cheapest."""

    def allows(self, edge: Edge) -> bool:
        hops = self.weights.hops_from(self.tree.source)
        return edge.parent in hops and hops[edge.parent] + 1 == hops.get(edge.child)


class ShortestPathTree(BranchPolicy):
    """Reach each node by one fixed fewest-hops path, as PIM does, and refuse if that is full."""

    def allows(self, edge: Edge) -> bool:
        return (edge.parent, edge.link) == self.weights.upstream(self.tree.source, edge.child)


class Kmb(BranchPolicy):
    """Admit whoever can be reached, and rebuild the whole tree whenever it gains a viewer's node.

    The tree is the Steiner approximation of Kou, Markowsky and Berman, which networkx finds by
    Mehlhorn's method. That takes no account of direction, so where its tree would cross a link in
    a direction that is full, the cheapest branch is added to the old tree instead.
    """

    def _decide(self, node: Node, revenue: float, name: Name) -> Outcome:
        before = self.tree.copy()
        outcome = super()._decide(node, revenue, name)
        if outcome.branch and (
            edges := self._steiner_tree([node, *sorted(self._admitted, key=repr)])
        ):
            self.tree.replant(self.tree.source, edges)
            outcome.branch = self.tree.difference(before)
        return outcome

    def _steiner_tree(self, viewers: list[Node]) -> list[Edge] | None:
        """A tree to these nodes, parents first, or None if the approximation gives none."""
        import networkx

        source, arcs = self.tree.source, self._arcs_toward(viewers)
        hops = self.weights.hops_from(source)
        graph: networkx.Graph[Node] = networkx.Graph()
        for (parent, child), edge in arcs.items():
            # An undirected edge has one weight: that of the direction away from the source.
            if (child, parent) not in arcs or hops.get(parent, 0) <= hops.get(child, 0):
                graph.add_edge(parent, child, weight=edge.weight)
        if source not in graph or not networkx.is_connected(graph):
            return None
        terminals = list(dict.fromkeys([source, *viewers]))
        tree = networkx.approximation.steiner_tree(graph, terminals, method="mehlhorn")
        pairs = list(networkx.bfs_edges(tree, source))
        if not all(pair in arcs for pair in pairs):
            return None
        kept = {(edge.parent, edge.child, edge.link): edge for edge in self.tree}
        return [kept.get((*pair, arcs[pair].link), arcs[pair]) for pair in pairs]

    def _arcs_toward(self, viewers: list[Node]) -> dict[tuple[Any, Any], Edge]:
        """The lightest open arc between each two nodes from which a viewer can be reached."""
        arcs: dict[tuple[Any, Any], Edge] = {}
        nodes, seen = list(viewers), set(viewers)
        for child in nodes:
            for parent, weight, link in self.weights.arcs_into(child):
                if (parent, child) not in arcs or weight < arcs[parent, child].weight:
                    arcs[parent, child] = Edge(parent, child, weight, link)
                if parent not in seen:
                    seen.add(parent)
                    nodes.append(parent)
        return arcs
