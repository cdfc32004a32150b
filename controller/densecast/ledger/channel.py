"""One channel in the ledger: its tree, its requests, and the policy that judges them."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from typing import Literal, Optional

from densecast.admission.cascade import Cascade
from densecast.admission.catalogue import policy_class
from densecast.admission.following import has_hooks, impose, reinstate, replay_on
from densecast.admission.graph import Edge, Node
from densecast.admission.policy import Name, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.admission.stage import Stage
from densecast.admission.tree import Tree
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Link, Network, Port
from densecast.network.prices import CURVES, ChannelWeights

POLICY_FAILURES = (Exception, SystemExit)
"""What a user's policy may raise without stopping the controller."""

RepairDue = Optional[Literal["failure", "room"]]


class Channel:
    """`tree` is the ledger's, and changes only in a commit. The policy works on its own copy.

    `links` has the link reserved into each node of the tree, and `lost` the nodes whose link has
    failed and is not yet repaired. `ports` counts the admitted requests at each port, and `at` has
    all requests by node. `quoted` is the price at which a node's requests were last refused.
    `audience` counts the requests at each switch but the source's, for `demand`.
    `cut_off_at` is the network's `rewirings` when no path led to any that is `interrupted`.
    """

    def __init__(
        self, id: ChannelId, port: Port, rate_bps: int, network: Network, rules: Rules
    ) -> None:
        self.id = id
        self.port = port
        self.idle = False
        self.max_hops: int | None = None
        self.max_delay: float | None = None
        self.protect = False
        self.tree = Tree(network.node_at(port))
        self.links: dict[int, Link] = {}
        self.lost: set[int] = set()
        self.weights = ChannelWeights(network, CURVES[rules.pricing], id, rate_bps, self.links)
        self.requests: dict[Receiver, Request] = {}
        self.at: dict[Node, list[Request]] = {}
        self.waiting: set[Request] = set()
        self.interrupted: set[Request] = set()
        self.ports: dict[Port, int] = {}
        self.audience: dict[int, int] = {}
        self.quoted: dict[int, float] = {}
        self.reviewed = 0
        self.cut_off_at: int | None = None
        self.repair_due: RepairDue = None
        self.moved_at: float | None = None
        self.grew_at = 0.0
        self.resumed_at: float | None = None
        self.start_policy(rules)

    @property
    def switch(self) -> int:
        return self.port.switch

    @property
    def root(self) -> int:
        root: int = self.tree.source  # type: ignore[assignment]
        return root

    @property
    def rate_bps(self) -> int:
        return self.weights.rate_bps

    @property
    def reserved_bps(self) -> int:
        """What it takes of each link on its tree."""
        return 0 if self.idle else self.weights.rate_bps

    @property
    def stages(self) -> list[Stage]:
        return self.policy.stages if isinstance(self.policy, GreedyResurrection) else []

    def serves(self, node: Node) -> bool:
        """Whether a node has an admitted request."""
        return any(request.status == "admitted" for request in self.at.get(node, ()))

    def served_below(self, node: Node) -> list[Request]:
        """The admitted requests that depend on the edge into `node`."""
        nodes = self.tree.below(node)
        return [r for below in nodes for r in self.at.get(below, ()) if r.status == "admitted"]

    def without(self, nodes: Iterable[Node]) -> Tree:
        """The tree less the edges into these nodes, all below them, and the stubs above them."""
        tree = self.tree.copy()
        for node in nodes:
            if edge := tree.edge_to(node):
                tree.cut(node)
                tree.prune(edge.parent, self.serves)
        return tree

    def allowed_price(self) -> Callable[[Link], float]:
        """A function that prices a link, at infinity if the policy does not allow it."""
        weights, policy = self.weights, self.policy
        if type(policy).allows is Policy.allows:
            return weights.price

        def price(link: Link) -> float:
            edge = Edge(link.tail.switch, link.head.switch, weights.price(link), link.tail)
            try:
                return edge.weight if edge.weight < math.inf and policy.allows(edge) else math.inf
            except POLICY_FAILURES:
                return math.inf  # The next request that it judges brings the fault to light.

        return price

    def start_policy(self, rules: Rules) -> None:
        """Make a new policy, which knows the tree and every request that is not withdrawn."""
        try:
            self.policy = self._new_policy(rules)
        except POLICY_FAILURES as error:
            self.policy = _Unmade(self.weights, self.root, error)
        self.quoted.clear()
        if self.requests or self.links:
            self.brief_policy()

    def brief_policy(self) -> None:
        """Show a new policy the tree and the requests, through any hooks that it overrides."""
        policy = self.policy
        if has_hooks(policy):
            with suppress(*POLICY_FAILURES):
                replay_on(policy, self.tree)
                for request in self.requests.values():
                    if not request.withdrawn:
                        policy.enrol(request.receiver, request.node, admitted=request.promised)
        self.reset_policy()

    def tell_policy(self, add: Sequence[Edge], drop: Sequence[Edge], admitted: list[Name]) -> None:
        """Make the policy follow a committed change, which it may or may not have proposed."""
        if has_hooks(self.policy):
            with suppress(*POLICY_FAILURES):
                replay_on(self.policy, self.tree)
            self.reset_policy()
        else:
            impose(self.policy, add, drop, admitted)

    def reset_policy(self) -> None:
        """Put the policy back in step with the ledger, after a proposal that was not committed."""
        known = {r.receiver: r for r in self.requests.values() if not r.withdrawn}
        reinstate(self.policy, self.tree, [(n, r.node, r.promised) for n, r in known.items()])
        for stage in self.stages:
            for node, stakes in list(stage.stakes.items()):
                for name in [name for name in stakes if name not in known]:
                    stage.withdraw(node, name)
        for stage in self.stages[:-1]:
            for edge in list(stage.tree):
                stage.tree.prune(edge.child, stage.stakes.__contains__)
        if self.stages:
            self.stages[-1].tree = self.policy.tree

    def _new_policy(self, rules: Rules) -> Policy:
        kind = policy_class(rules.policy)
        if not issubclass(kind, Cascade):
            return kind(self.weights, self.root, late_admission=rules.late_admission)
        return kind(
            self.weights,
            self.root,
            gamma=rules.gamma,
            seed=f"{rules.seed} {self.switch} {self.id.group}",
            late_admission=rules.late_admission,
            budget=rules.budget,
        )


class _Unmade(Policy):
    """Stands in for a policy whose constructor raised, and raises the same for every request."""

    def __init__(self, weights: ChannelWeights, root: int, error: BaseException) -> None:
        super().__init__(weights, root)
        self._error = error

    def quote(self, node: Node) -> list[Outcome]:
        raise self._error.with_traceback(None)

    def _decide(self, node: Node, revenue: float, name: Name) -> Outcome:
        raise self._error.with_traceback(None)
