"""What requests have earned, kept up to date so that asking costs little."""

from __future__ import annotations

from dataclasses import dataclass, replace

from densecast.ledger.events import Decision
from densecast.ledger.request import Request
from densecast.network.indexes import ExactSum
from densecast.network.links import Link


@dataclass
class Totals:
    """`cost` is what the links have cost, counted each time that a tree took one."""

    requests: int = 0
    offered_revenue: float = 0.0
    admitted: int = 0
    admitted_on_arrival: int = 0
    revenue_on_arrival: float = 0.0
    revenue_late: float = 0.0
    live_revenue: float = 0.0
    inexact: int = 0
    policy_errors: int = 0
    cost: float = 0.0

    @property
    def revenue(self) -> float:
        return self.revenue_on_arrival + self.revenue_late

    @property
    def profit(self) -> float:
        return self.revenue - self.cost

    @property
    def density(self) -> float | None:
        """The revenue for each unit of cost, or None while there has been no cost."""
        return self.revenue / self.cost if self.cost else None

    def settle(self, request: Request, now: float) -> None:
        """Add what a request has earned."""
        if request.on_arrival:
            self.revenue_on_arrival += request.earned(now)
        else:
            self.revenue_late += request.earned(now)


class Earnings:
    """`settled` has all counts, and the revenue of the requests that have left.

    An active request that has been served since it arrived earns its whole revenue whenever it
    leaves, so those are kept as one sum. Only the rest are added up when asked.
    """

    def __init__(self) -> None:
        self.settled = Totals()
        self._whole = ExactSum()
        self._partial: dict[Request, None] = {}

    def enter(self, request: Request, decision: Decision, live_revenue: float) -> None:
        """Count a decision that a request is about to take."""
        settled = self.settled
        if request.decision is None:
            settled.requests += 1
            settled.offered_revenue += request.revenue
        if decision.verdict == "admitted" and not request.promised:
            settled.admitted += 1
            settled.admitted_on_arrival += decision.cause == "join"
        elif decision.verdict == "left":
            settled.settle(request, decision.time)
        settled.live_revenue += live_revenue
        settled.inexact += not decision.exact
        settled.policy_errors += decision.error is not None

    def charge(self, link: Link, rate_bps: int) -> None:
        """Count the cost of a link that a tree takes."""
        self.settled.cost += rate_bps / 1e6 * link.cost

    def count(self, request: Request, sign: int) -> None:
        """Add an active request, or take it away."""
        if request.on_arrival and request.served_since == request.arrived:
            self._whole.add(sign * request.revenue)
        elif sign < 0:
            self._partial.pop(request, None)
        elif request.promised:
            self._partial[request] = None

    def totals(self, now: float) -> Totals:
        """The totals if every active request ended now."""
        totals = replace(self.settled)
        totals.revenue_on_arrival += self._whole.total
        for request in self._partial:
            totals.settle(request, now)
        return totals
