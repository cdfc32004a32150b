"""Makes the policy of each channel. What a policy gets depends on its code, never on its name."""

from __future__ import annotations

import hashlib
import random
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from densecast.admission.catalogue import POLICIES, Recipe, recipe
from densecast.admission.graph import Context, Node
from densecast.admission.policy import BranchPolicy, Name, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Network
from densecast.network.prices import ChannelWeights

POLICY_FAILURES = (Exception, SystemExit)
"""What a user's policy may raise without stopping the controller."""

_DECIDING = ("request", "_decide", "quote", "accepts")
"""A policy that overrides one of these may keep a rule that only it can check."""


class PolicyMaker:
    """Finds a ledger's class of policy once, and makes one of them for each channel.

    Policies are told the time `now`, and of the request that is `offered`. `has_foreseen` is
    whether any has read how long a request will stay.
    """

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.now, self.has_foreseen = 0.0, False
        self.offered: Request | None = None
        try:
            self._recipe = recipe(rules.policy)
        except ValueError as error:  # Stored rules may name a policy that is gone.
            self._recipe = Recipe(_Unmade, {"error": error})
        kind = self._recipe.kind
        self.replans = rules.replans_under(kind)
        self.restricts_links = _overrides(kind, Policy, "allows")
        self.watches_changes = _overrides(kind, Policy, "graft", "cut", "enrol")
        self.names_a_price = _overrides(kind, BranchPolicy, "price")
        base = BranchPolicy if issubclass(kind, BranchPolicy) else GreedyResurrection
        self.has_own_rule = not issubclass(kind, base) or _overrides(kind, base, *_DECIDING)
        self._may_draw = kind not in POLICIES.values()
        self.quotes_safely = not self._may_draw or (
            issubclass(kind, GreedyResurrection)
            and not _overrides(kind, GreedyResurrection, "quote", "_judge", "allows")
        )

    def make(self, weights: ChannelWeights, root: Node, name: str) -> Policy:
        """A policy for the channel of this name, with a seed of its own."""
        rules = self.rules
        try:
            with self.seeded(name):
                return self._recipe.make(
                    weights,
                    root,
                    gamma=rules.gamma,
                    seed=_as_number(f"{rules.seed} {name}"),
                    late_admission=rules.late_admission,
                    budget=rules.budget,
                )
        except POLICY_FAILURES as error:
            return _Unmade(weights, root, error)

    def context(self, group: str, network: Network, switch: int, rate_bps: int) -> Context:
        """What the policy of a channel with its source at this switch may know just now."""
        request, links = self.offered, network.out_of.get(switch, ())
        source = next((link.names[0] for link in links if link.names), f"s{switch}")

        def foresee() -> float | None:
            duration = request.duration if request else None
            self.has_foreseen |= duration is not None
            return duration

        arrived = request.arrived if request else None
        return Context(self.now, group, source, rate_bps, arrived=arrived, foresee=foresee)

    def seeded(self, *occasion: object) -> AbstractContextManager[None]:
        """A context in which a policy that calls `random` draws alike on a like occasion."""
        return _seeded(repr((self.rules.seed, *occasion))) if self._may_draw else nullcontext()


def _overrides(kind: type[Policy], base: type, *methods: str) -> bool:
    """Whether a subclass of `base` has its own version of any of these methods."""
    return issubclass(kind, base) and any(
        getattr(kind, name, None) is not getattr(base, name, None) for name in methods
    )


def _as_number(seed: str) -> int:
    """The number that `random.Random` makes of a text, for generators that take only numbers."""
    return int.from_bytes(seed.encode() + hashlib.sha512(seed.encode()).digest(), "big")


@contextmanager
def _seeded(seed: str) -> Iterator[None]:
    state = random.getstate()
    random.seed(seed)
    try:
        yield
    finally:
        random.setstate(state)


class _Unmade(Policy):
    """Stands in for a policy that could not be made, and raises the cause for every request."""

    def __init__(self, weights: ChannelWeights, root: Node, error: BaseException) -> None:
        super().__init__(weights, root)
        self._error = error

    def quote(self, node: Node) -> list[Outcome]:
        raise self._error.with_traceback(None)

    def _decide(self, node: Node, revenue: float, name: Name) -> Outcome:
        raise self._error.with_traceback(None)
