"""What the views are given of a running controller."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, Optional

from densecast.engine.view import View
from densecast.ledger.earnings import Totals
from densecast.views.derived import Derived
from densecast.views.words import TimeOfDay

if TYPE_CHECKING:  # It loads Ryu, which reading a stored log does not need.
    from densecast.openflow.fabric import FabricView

Json = dict[str, Any]


class Score(NamedTuple):
    """What a shadow policy has earned."""

    policy: str
    running: bool
    totals: Totals


class Controller(NamedTuple):
    """The parts of a controller at one moment. A change of role replaces them, so keep none.

    `revenue_history` has times, each with the revenue of the real policy and then of each shadow.
    `verdicts` counts the decisions since the start. On a standby, `leader` says who leads, and
    `standby_reason` why it does not serve, if that is a fault. `connected` has the switches that
    are connected in any role, and `contested` those of them that a rival controller runs.
    `leaderless_since` is set while a standby sees nobody lead, and `reload_failed_at` until a
    reload succeeds again.
    """

    view: View
    fabric: FabricView
    derived: Derived
    clock: TimeOfDay
    shadows: Sequence[Score]
    revenue_history: Sequence[tuple[float, list[float]]]
    verdicts: Mapping[str, int]
    store_failure: Optional[str]
    store_failing_since: float
    role: str
    role_since: float
    leader: Optional[str]
    standby_reason: Optional[str]
    connected: Collection[int]
    contested: Collection[int]
    leaderless_since: Optional[float]
    reload_failed_at: Optional[float]
    differs_from_leader: bool

    @property
    def who_leads(self) -> str:
        return f"the leader is {self.leader}" if self.leader else "no leader is known just now"
