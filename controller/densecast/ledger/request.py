"""A request and what it earns: its revenue, times the share of its stay that was served."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Optional

from densecast.ledger.events import ChannelId, Decision, Receiver, Verdict


@dataclass(eq=False)
class Request:
    channel: ChannelId
    receiver: Receiver
    revenue: float
    arrived: float
    status: Verdict = "waiting"
    on_arrival: bool = False
    served_since: Optional[float] = None
    served_before: float = 0.0
    withdrawn: bool = False
    decision: Optional[Decision] = None

    @property
    def switch(self) -> int:
        return self.receiver.port.switch

    @property
    def promised(self) -> bool:
        return self.status in ("admitted", "interrupted")

    def earned(self, now: float) -> float:
        """What it would have earned if it left now."""
        if self.served_since == self.arrived:
            return self.revenue
        served = self.served_before
        if self.served_since is not None:
            served += now - self.served_since
        return self.revenue * served / (now - self.arrived) if served else 0.0


def dearest_first(request: Request) -> tuple[float, float, ChannelId, Receiver]:
    """A total order, so that a replay takes requests as the live run did."""
    return (-request.revenue, request.arrived, request.channel, request.receiver)


@dataclass
class Totals:
    requests: int = 0
    offered_revenue: float = 0.0
    admitted: int = 0
    admitted_on_arrival: int = 0
    revenue_on_arrival: float = 0.0
    revenue_late: float = 0.0
    live_revenue: float = 0.0
    inexact: int = 0

    @property
    def revenue(self) -> float:
        return self.revenue_on_arrival + self.revenue_late

    def settle(self, request: Request, now: float) -> None:
        """Count a request's earnings, once, when it ends."""
        if request.on_arrival:
            self.revenue_on_arrival += request.earned(now)
        else:
            self.revenue_late += request.earned(now)

    def including(self, active: Iterable[Request], now: float) -> Totals:
        """The totals if every active request ended now."""
        totals = replace(self)
        for request in active:
            totals.settle(request, now)
        return totals
