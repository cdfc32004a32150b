"""What the views are given of a running controller."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Optional

from densecast.engine.view import View
from densecast.ledger.earnings import Totals
from densecast.openflow.fabric import Fabric
from densecast.views.derived import Derived

Json = dict[str, Any]


class Score(NamedTuple):
    """What a shadow policy has earned."""

    policy: str
    running: bool
    totals: Totals


class Controller(NamedTuple):
    """The parts of a controller at one moment. A change of role replaces them, so keep none.

    `revenue_history` has times, each with the revenue of the real policy and then of each shadow.
    `verdicts` counts the decisions since the start.
    """

    view: View
    fabric: Fabric
    derived: Derived
    started: float
    shadows: Sequence[Score]
    revenue_history: Sequence[tuple[float, list[float]]]
    verdicts: Mapping[str, int]
    store_failure: Optional[str]
