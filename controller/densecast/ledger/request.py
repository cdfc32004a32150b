"""One receiver's request for one channel."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Optional

from densecast.ledger.events import ChannelId, Decision, Receiver, Verdict

TRANSITIONS: dict[str, set[Verdict]] = {
    "new": {"admitted", "waiting", "refused"},
    "waiting": {"admitted", "waiting", "refused", "left"},
    "refused": {"admitted", "waiting", "left"},  # By the operator, or if late admission comes on.
    "admitted": {"interrupted", "left"},
    "interrupted": {"admitted", "left"},
    "left": set(),
}
"""What a request of each status may become. Anything else is an error."""

RETRY_SECONDS = 30.0
"""How long a request that made its policy fail waits before it is offered again."""


@dataclass(eq=False, frozen=True)
class Request:
    """Only the book changes a request, by the functions below.

    A waiting request that is `withdrawn` is unknown to its policy, and due to be offered again.

    One with a `retry_at` made its policy fail, and is not offered before that time. `node` is its
    switch, or its port where that has a capacity. `bid` is the most that its branch may cost for
    it to be offered again, where a refusal has shown that to differ from its revenue.
    One that the operator has admitted `is_ordered`, and keeps its priority through a reload.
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
    bid: Optional[float] = None
    duration: Optional[float] = None
    paid: float = 0.0
    is_ordered: bool = False

    @property
    def switch(self) -> int:
        return self.receiver.port.switch

    @property
    def promised(self) -> bool:
        """Whether it has been admitted, even if it has no stream just now."""
        return self.status in ("admitted", "interrupted")

    def may_become(self, verdict: Verdict) -> bool:
        return verdict in TRANSITIONS[self.status if self.decision else "new"]

    def served_seconds(self, now: float) -> float:
        return self.served_before + (0.0 if self.served_since is None else now - self.served_since)

    def served_share(self, now: float) -> float:
        """The share of its stay so far that was served."""
        if self.served_since == self.arrived:
            return 1.0
        return served / (now - self.arrived) if (served := self.served_seconds(now)) else 0.0


def amend(request: Request, **fields: Any) -> None:
    """Give a request's fields new values. A new `status` must be one that `TRANSITIONS` allows."""
    if "status" in fields and not request.may_become(fields["status"]):
        raise ValueError(f"a request that is {request.status} cannot become {fields['status']}")
    vars(request).update(fields)


def take(request: Request, decision: Decision) -> None:
    """Give a request the status that was decided, and start or stop counting the time served."""
    now, verdict = decision.time, decision.verdict
    failed = verdict == "waiting" and decision.error is not None
    retry_at = now + RETRY_SECONDS if failed else None
    amend(request, status=verdict, decision=decision, withdrawn=failed, retry_at=retry_at)
    if verdict == "admitted":
        amend(request, on_arrival=request.on_arrival or decision.cause == "join", served_since=now)
    elif verdict == "interrupted":
        amend(request, served_before=request.served_seconds(now), served_since=None)


def by_node(requests: Iterable[Request]) -> dict[int, list[Request]]:
    """The requests at each node, in the order given."""
    groups: dict[int, list[Request]] = {}
    for request in requests:
        groups.setdefault(request.node, []).append(request)
    return groups


def dearest_first(request: Request) -> tuple[int, float, float, ChannelId, Receiver]:
    """A sort key: by priority, then revenue. It has no ties, so a replay keeps the order."""
    return (-request.priority, -request.revenue, request.arrived, request.channel, request.receiver)
