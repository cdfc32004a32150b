"""Greedy Resurrection, and the chaining of its stages that the cascade builds on."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from densecast.admission.graph import Node, Paths
from densecast.admission.policy import Enrolment, Name, Outcome, Policy
from densecast.admission.search.fragment import DEFAULT_BUDGET
from densecast.admission.stage import Stage
from densecast.admission.tree import Tree


class GreedyResurrection(Policy):
    """Connect a node once its revenue, with revenue refused earlier, pays `density` per weight.

    `graph` is a networkx graph, whose weights are read at each request. `budget` bounds the work
    of one search; past it an outcome is marked as not exact.

    >>> import networkx as nx
    >>> tree = GreedyResurrection(nx.path_graph("ABCD"), "D", density=1.0)
    >>> tree.request("A", 0.5).accepted, tree.request("B", 1.0).accepted
    (False, False)
    >>> outcome = tree.request("C", 1.5)
    >>> outcome.edges, outcome.live_revenue, tree.dead_revenue
    ([('D', 'C'), ('C', 'B')], 0.5, {'A': 0.5})

    Singh, "The maximal dense tree problem on a graph with dynamic edge weights", Figures 1 and 2.
    """

    _STAGE_DENSITY = 1.0

    def __init__(
        self,
        graph: Any,
        source: Node,
        density: float = 1.0,
        *,
        late_admission: bool = True,
        budget: int = DEFAULT_BUDGET,
    ) -> None:
        super().__init__(graph, source, density, late_admission=late_admission)
        if not isinstance(budget, int) or budget < 0:
            raise ValueError(f"budget must be a whole number, 0 or more, not {budget!r}")
        self.budget = budget
        self.stages = [Stage(self.tree)]

    @property
    def dead_revenue(self) -> dict[Node, float]:
        total: dict[Node, float] = {}
        for stage in self.stages:
            for node, revenue in stage.dead_revenue.items():
                total[node] = total.get(node, 0.0) + revenue
        return total

    def payments_per_edge(self) -> int:
        """How many times over a request pays the density for a new edge, in all stages."""
        return round(self._STAGE_DENSITY) * len(self.stages)

    def quote(self, node: Node) -> list[Outcome]:
        paths = Paths(self.weights, node)
        return [self._judge(stage, node, math.inf, paths) for stage in self.stages]

    def adopt_state(self, tree: Tree, requests: Iterable[Enrolment]) -> None:
        super().adopt_state(tree, requests)
        self.stages[-1].tree = self.tree
        for stage in self.stages:
            for node, stakes in list(stage.stakes.items()):
                for name in [name for name in stakes if name not in self._node_of]:
                    stage.withdraw(node, name)
        for stage in self.stages[:-1]:
            for edge in list(stage.tree):
                stage.tree.prune(edge.child, stage.stakes.__contains__)

    def _prepend_stages(self, count: int) -> None:
        self.stages[:0] = [Stage(Tree(self.tree.source)) for _ in range(count)]

    def _decide(self, node: Node, revenue: float, name: Name) -> Outcome:
        # Judge in every stage before recording in any: a bad weight must leave no trace.
        verdicts, paths = [], Paths(self.weights, node)
        offered = revenue
        for stage in self.stages:
            verdicts.append(self._judge(stage, node, offered, paths))
            if not verdicts[-1].accepted:
                break
            offered = verdicts[-1].live_revenue
        offered = revenue
        for stage, verdict in zip(self.stages, verdicts):
            stage.record(node, name, offered, verdict)
            offered = verdict.live_revenue

        last = verdicts[-1]
        exact = all(verdict.exact for verdict in verdicts)
        accepted = node in self.tree
        return Outcome(
            accepted, last.price, last.live_revenue, exact, last.branch, last.resurrected, verdicts
        )

    def _judge(self, stage: Stage, node: Node, revenue: float, paths: Paths) -> Outcome:
        density = self._STAGE_DENSITY * self.density
        return stage.judge(self.weights, node, revenue, density, self.budget, paths)

    def _withdraw(self, node: Node, name: Name) -> None:
        for stage in self.stages:
            stage.withdraw(node, name)
        for stage in self.stages[:-1]:
            stage.tree.prune(node, stage.stakes.__contains__)

    def _needs(self, node: Node) -> bool:
        return super()._needs(node) or node in self.stages[-1].stakes
