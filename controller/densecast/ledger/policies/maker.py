"""Makes the policy of each channel. What a policy gets depends on its code, never on its name."""

from __future__ import annotations

import hashlib
import random
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

from densecast.admission.catalogue import POLICIES, Recipe, recipe
from densecast.admission.graph import Node
from densecast.admission.policy import BranchPolicy, Name, Outcome, Policy
from densecast.admission.resurrection import GreedyResurrection
from densecast.ledger.rules import Rules
from densecast.network.prices import ChannelWeights

POLICY_FAILURES = (Exception, SystemExit)
"""What a user's policy may raise without stopping the controller."""

_DECIDING = ("request", "_decide", "quote", "accepts")
"""A policy that overrides one of these may keep a rule that only it can check."""


class PolicyMaker:
    """Finds a ledger's class of policy once, and makes one of them for each channel."""

    def __init__(self, rules: Rules) -> None:
        self.rules = rules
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
