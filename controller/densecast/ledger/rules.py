"""The settings that decisions depend on."""

from __future__ import annotations

from typing import NamedTuple, Optional

from densecast.admission.catalogue import policy_class
from densecast.admission.policy import Policy
from densecast.admission.search.fragment import DEFAULT_BUDGET
from densecast.config import Config, DensitySetting

RULES_VERSION = 4
"""Raised by every release after which the same events and settings can give other decisions."""


class Rules(NamedTuple):
    """Stored as a list of its fields, so a new field goes last, with a default."""

    policy: str = "cascade"
    density: DensitySetting = "auto"
    gamma: float = 0.1
    late_admission: bool = True
    seed: int = 1
    pricing: str = "exponential"
    budget: int = DEFAULT_BUDGET
    reoffers_per_poll: int = 20
    horizon: Optional[float] = None
    replan: Optional[bool] = None
    accounts: str = "once"

    @property
    def hourly(self) -> bool:
        return self.accounts == "hourly"

    @property
    def replans(self) -> bool:
        """Whether trees are re-planned under these rules."""
        try:
            return self.replans_under(policy_class(self.policy))
        except ValueError:  # Stored rules may name a policy that is gone.
            return self.hourly if self.replan is None else self.replan

    def replans_under(self, kind: type[Policy]) -> bool:
        """Whether trees are re-planned: as `replan` says, or else as the accounts or class do."""
        by_default = self.hourly or (kind.replans and self.may_move)
        return by_default if self.replan is None else self.replan

    @property
    def may_move(self) -> bool:
        """Whether a tree may move when it need not. Where a move costs money, only if asked for."""
        return self.pricing != "cost" or self.hourly or bool(self.replan)

    @classmethod
    def of(cls, config: Config, default_seed: int = 1) -> Rules:
        settings = config.admission.model_dump(exclude={"shadow"}, exclude_none=True)
        return cls(**{"seed": default_seed, **settings}, pricing=config.links.pricing)
