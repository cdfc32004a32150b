"""One receiver's request for one channel."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Optional

from densecast.ledger.events import ChannelId, Decision, Receiver, Verdict


@dataclass(eq=False)
class Request:
    """A waiting request that is `withdrawn` is unknown to its policy, and due to be offered again.

    One with a `retry_at` made its policy fail, and is not offered before that time. `node` is its
    switch, or its port where that has a capacity.
    """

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
    priority: int = 0
    retry_at: Optional[float] = None
    node: int = 0

    @property
    def switch(self) -> int:
        return self.receiver.port.switch

    @property
    def promised(self) -> bool:
        """Whether it has been admitted, even if it has no stream just now."""
        return self.status in ("admitted", "interrupted")

    def earned(self, now: float) -> float:
        """Its revenue, times the share of its stay so far that was served."""
        if self.served_since == self.arrived:
            return self.revenue
        served = self.served_before
        if self.served_since is not None:
            served += now - self.served_since
        return self.revenue * served / (now - self.arrived) if served else 0.0


def dearest_first(request: Request) -> tuple[int, float, float, ChannelId, Receiver]:
    """A sort key: by priority, then revenue. It has no ties, so a replay keeps the order."""
    return (-request.priority, -request.revenue, request.arrived, request.channel, request.receiver)
