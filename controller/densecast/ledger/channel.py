"""One channel's policy and requests. Every edge of its tree has a reservation, and no other."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from densecast.admission.cascade import Cascade
from densecast.admission.catalogue import policy_class
from densecast.admission.graph import Edge, cheapest_branch
from densecast.admission.policy import Name, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.admission.search.fragment import DEFAULT_BUDGET
from densecast.admission.stage import Stage
from densecast.config import Config, DensitySetting
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.request import Request
from densecast.network.links import Network, Port
from densecast.network.prices import CURVES, ChannelWeights


class Rules(NamedTuple):
    """The settings that decisions depend on."""

    policy: str = "cascade"
    density: DensitySetting = "auto"
    gamma: float = 0.1
    late_admission: bool = True
    seed: int = 1
    pricing: str = "exponential"
    budget: int = DEFAULT_BUDGET
    reoffers_per_poll: int = 20
    horizon: float = 900.0

    @classmethod
    def of(cls, config: Config, default_seed: int = 1) -> Rules:
        settings = config.admission.model_dump(exclude={"shadow", "replan"}, exclude_none=True)
        return cls(**{"seed": default_seed, **settings}, pricing=config.links.pricing)


class Channel:
    def __init__(
        self, id: ChannelId, switch: int, rate_bps: int, network: Network, rules: Rules
    ) -> None:
        self.id = id
        self.weights = ChannelWeights(network, CURVES[rules.pricing], id, rate_bps)
        self.policy = self._new_policy(switch, rules)
        self.requests: dict[Receiver, Request] = {}
        self.waiting: set[Request] = set()
        self.ports: dict[Port, int] = {}
        self.audience: dict[int, int] = {}
        self.asked: dict[int, float] = {}
        self.reviewed = 0
        self.moved_at: float | None = None

    @property
    def switch(self) -> int:
        source: int = self.policy.tree.source  # type: ignore[assignment]
        return source

    @property
    def rate_bps(self) -> int:
        return self.weights.rate_bps

    @property
    def stages(self) -> list[Stage]:
        return self.policy.stages if isinstance(self.policy, GreedyResurrection) else []

    def offer(self, request: Request, density: float) -> Outcome:
        self.policy.density = density
        outcome = self.policy.request(request.switch, request.revenue, request.receiver)
        self._book(outcome.branch)
        return outcome

    def withdraw(self, request: Request) -> list[Edge]:
        return self._release(self.policy.leave(request.receiver))

    def branch_to(
        self, switch: int, allow: Callable[[Edge], bool] | None = None
    ) -> list[Edge] | None:
        return cheapest_branch(self.weights, self.policy.tree, switch, allow)

    def graft(self, branch: list[Edge]) -> list[Name]:
        self._book(branch)
        return self.policy.graft(branch)

    def cut(self, tail: Port) -> list[Edge]:
        """Lose the tree's edge over a link, if it has one, and all that hangs on it."""
        for edge in self.policy.tree:
            if edge.link == tail:
                return self._release(self.policy.cut(edge))
        return []

    def reroute(self, tail: Port, allow: Callable[[Edge], bool]) -> list[list[Edge]] | None:
        """Cut the tree at a link and plan branches to all it served, or leave it as it was."""
        before = list(self.policy.tree)
        lost = {edge.child for edge in self.cut(tail)}
        branches = []
        for switch in sorted(lost & {port.switch for port in self.ports}):
            branch = self.branch_to(switch, allow)
            if branch is None:
                break
            branches.append(branch)
            self.policy.tree.graft(branch)
        else:
            self._uproot(branches)
            return branches
        self._uproot(branches)
        self.graft([edge for edge in before if edge.child in lost])
        return None

    def trim(self) -> None:
        self._release(self.policy.trim())

    def set_rate(self, rate_bps: int) -> None:
        self.weights.rate_bps = rate_bps
        self._book(list(self.policy.tree))

    def replant(self, switch: int, rules: Rules) -> None:
        """Start a new tree at `switch`. Only the promised requests are carried over."""
        self._release(list(self.policy.tree))
        self.policy = self._new_policy(switch, rules)
        self.asked.clear()
        for request in self.requests.values():
            if request.status != "waiting":
                self.policy.enrol(request.receiver, request.switch, admitted=request.promised)

    def _uproot(self, branches: list[list[Edge]]) -> None:
        for branch in reversed(branches):
            if branch:
                self.policy.tree.cut(branch[0].child)

    def _book(self, edges: list[Edge]) -> None:
        for edge in edges:
            self.weights.book(edge.link)

    def _release(self, edges: list[Edge]) -> list[Edge]:
        for edge in edges:
            self.weights.release(edge.child)
        return edges

    def _new_policy(self, switch: int, rules: Rules) -> Policy:
        kind = policy_class(rules.policy)
        if not issubclass(kind, Cascade):
            return kind(self.weights, switch, late_admission=rules.late_admission)
        return kind(
            self.weights,
            switch,
            gamma=rules.gamma,
            seed=f"{rules.seed} {switch} {self.id.group}",
            late_admission=rules.late_admission,
            budget=rules.budget,
        )
