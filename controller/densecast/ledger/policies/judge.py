"""Asks one channel's policy, and keeps it in step with the book whatever it does wrong."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from operator import attrgetter

from densecast.admission.graph import Edge, Node
from densecast.admission.policy import Enrolment, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.admission.stage import Stage
from densecast.admission.tree import Tree
from densecast.ledger.events import Receiver
from densecast.ledger.policies.maker import POLICY_FAILURES, PolicyMaker
from densecast.ledger.request import Request
from densecast.network.links import Link
from densecast.network.prices import ChannelWeights

NEGLIGIBLE_DENSITY, NEGLIGIBLE_REVENUE = 1e-100, 1e-50
"""At this density, this revenue pays for any branch."""


class Judge:
    """One channel's policy. `tree` and `requests` are the channel's own, and are only read here.

    `request` and `leave` raise whatever the policy does. After either, commit and `adopt`, or
    `reset`.
    """

    def __init__(
        self,
        maker: PolicyMaker,
        weights: ChannelWeights,
        tree: Tree,
        requests: Mapping[Receiver, Request],
    ) -> None:
        self._maker = maker
        self._weights = weights
        self._tree = tree
        self._requests = requests

    @property
    def admits_late(self) -> bool:
        return self._policy.late_admission

    @property
    def stage_count(self) -> int:
        return len(self._stages)

    @property
    def pools(self) -> bool:
        """Whether the policy lets waiting requests pay together."""
        return isinstance(self._policy, GreedyResurrection)

    @property
    def payments(self) -> int:
        """How many times over a request pays the density for a new edge."""
        policy = self._policy
        return policy.payments_per_edge() if isinstance(policy, GreedyResurrection) else 1

    @property
    def charges(self) -> bool:
        """Whether the policy asks a price for a branch."""
        return self.pools or self._maker.names_a_price

    @property
    def quotes_safely(self) -> bool:
        """Whether a quote runs none of a user's code, which may count, learn or draw at random."""
        return self._maker.quotes_safely

    @property
    def dead_revenue(self) -> dict[Node, float]:
        """Refused revenue by node. It is empty if the policy fails to say."""
        try:
            return dict(self._policy.dead_revenue)
        except POLICY_FAILURES:
            return {}

    @property
    def _stages(self) -> list[Stage]:
        return self._policy.stages if isinstance(self._policy, GreedyResurrection) else []

    def start(self, name: str) -> None:
        """Make a new policy, which knows the tree and every request that is not withdrawn."""
        self._name = name
        self._policy = self._maker.make(self._weights, self._tree.source, name)
        if self._requests or any(self._tree):
            self.brief()

    def brief(self) -> None:
        """Show a new policy the tree and the requests, through any hooks that it overrides."""
        if self._maker.watches_changes:
            with suppress(*POLICY_FAILURES):
                self._call_hooks()
                for name, node, admitted in self._known(self._requests.values()):
                    self._policy.enrol(name, node, admitted=admitted)
        self.reset()

    def request(self, request: Request, density: float) -> tuple[Outcome, Tree]:
        """The policy's verdict on a request, and the tree that it now wants."""
        policy = self._policy
        policy.density = density
        outcome = self._offer(policy, request, request.revenue)
        if outcome.accepted and request.node not in policy.tree:
            policy.tree.graft(outcome.branch)
        return outcome, policy.tree

    def leave(self, request: Request) -> Tree:
        """The tree that the policy wants once a request has left."""
        if not request.withdrawn:
            self._policy.leave(request.receiver)
        return self._policy.tree

    def withdraw(self, request: Request) -> None:
        """Make the policy forget a waiting request, and keep the tree as it is."""
        with suppress(*POLICY_FAILURES):
            self._policy.leave(request.receiver)
            if not any(self._policy.tree.changes_from(self._tree)):
                return
        self.reset()

    def take_back(self, request: Request) -> None:
        """Undo the call of `request`, so that the policy can be asked again."""
        self._policy.leave(request.receiver)
        self.reset()

    def would_serve_by(self, tree: Tree) -> bool:
        """Whether the policy's own rule lets this tree serve the admitted requests, price aside.

        A new policy is shown only the tree's links, and is offered the requests as they arrived.
        """
        if not self._maker.has_own_rule:
            return True
        served = [request for request in self._requests.values() if request.status == "admitted"]
        with suppress(*POLICY_FAILURES), self._weights.confined_to({edge.link for edge in tree}):
            policy = self._maker.make(self._weights, tree.source, self._name)
            policy.density = NEGLIGIBLE_DENSITY
            for each in sorted(served, key=attrgetter("arrived", "receiver")):
                self._offer(policy, each, max(each.revenue, NEGLIGIBLE_REVENUE))
            return all(policy.serves(request.receiver) for request in served)
        return False

    def quote(self, node: Node, density: float) -> list[Outcome]:
        """What each stage would charge at a node. Ask only a policy that `quotes_safely`."""
        policy, before = self._policy, self._policy.density
        policy.density = density
        try:
            return policy.quote(node)
        finally:
            policy.density = before

    def allows(self, edge: Edge) -> bool:
        return self._policy.allows(edge)

    def allowed_price(self) -> Callable[[Link], float]:
        """A function that prices a link, at infinity if the policy does not allow it."""
        if not self._maker.restricts_links:
            return self._weights.price

        def price(link: Link) -> float:
            edge = Edge(link.tail.switch, link.head.switch, self._weights.price(link), link.tail)
            try:
                return edge.weight if edge.weight < math.inf and self.allows(edge) else math.inf
            except POLICY_FAILURES:
                return math.inf  # The next request that it judges brings the fault to light.

        return price

    def adopt(self, add: Sequence[Edge], drop: Sequence[Edge], ruled: Iterable[Request]) -> None:
        """Tell the policy of a committed change, which it may or may not have proposed."""
        if self._maker.watches_changes:
            with suppress(*POLICY_FAILURES):
                self._call_hooks()
            self.reset()
        else:
            self._policy.adopt_change(add, drop, self._known(ruled))

    def reset(self, without: Request | None = None) -> None:
        """Put the policy back in step with the book, after a proposal that was not committed."""
        requests = [request for request in self._requests.values() if request is not without]
        self._policy.adopt_state(self._tree, self._known(requests))

    def earlier_trees(self) -> list[list[Edge]]:
        """The trees of the stages before the real one."""
        return [list(stage.tree) for stage in self._stages[:-1]]

    def staked_nodes(self) -> list[list[Node]]:
        """The nodes at which each stage holds revenue, in the order that decides its ties."""
        return [list(stage.stakes) for stage in self._stages]

    def stakes_of(self, request: Request) -> list[float | None]:
        """The revenue that each stage saw of a request."""
        return [stage.stakes.get(request.node, {}).get(request.receiver) for stage in self._stages]

    def restore_stages(self, trees: list[list[Edge]], staked: list[list[Node]]) -> None:
        """Take back what `earlier_trees` and `staked_nodes` gave."""
        for stage, edges, nodes in zip(self._stages, [*trees, []], staked):
            stage.restore(edges, nodes)

    def restore_stakes(self, request: Request, stakes: Iterable[float | None]) -> None:
        for stage, stake in zip(self._stages, stakes):
            if stake is not None:
                stage.stake(request.node, request.receiver, stake)

    def _offer(self, policy: Policy, request: Request, revenue: float) -> Outcome:
        self._maker.offered = request
        try:
            return policy.request(request.node, revenue, request.receiver)
        finally:
            self._maker.offered = None

    def _call_hooks(self) -> None:
        """Turn the policy's tree into the book's by calls of its own `cut` and `graft`."""
        policy, tree = self._policy, self._tree
        for edge in policy.tree.difference(tree):
            if policy.tree.edge_to(edge.child) == edge:
                policy.cut(edge)
        edges = map(tree.edge_to, tree.below(tree.source))
        if branch := [edge for edge in edges if edge and edge.child not in policy.tree]:
            policy.graft(branch)

    @staticmethod
    def _known(requests: Iterable[Request]) -> list[Enrolment]:
        """Those of the requests that a policy is to know, each with whether it was admitted."""
        return [
            (request.receiver, request.node, request.promised)
            for request in requests
            if request.status != "left" and not request.withdrawn
        ]
