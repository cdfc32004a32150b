"""What requests have earned and links have cost, kept up to date so that asking costs little.

There are two kinds of accounts. Each is one class here.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple

from densecast.ledger.events import Decision
from densecast.ledger.request import Request
from densecast.network.indexes import ExactSum
from densecast.network.links import Link

HOUR = 3600.0


@dataclass
class Totals:
    """Counts of requests and decisions, and sums of money."""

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

    def without_money(self) -> Totals:
        counts = ("requests", "admitted", "admitted_on_arrival", "inexact", "policy_errors")
        return Totals(**{name: getattr(self, name) for name in counts})


class Rates(NamedTuple):
    """What an hour would bring and cost, if nothing changed."""

    offered_revenue: float
    revenue: float
    cost: float


class Earnings(ABC):
    """The book reports each change here. `settled` has all that no later event can alter."""

    def __init__(self) -> None:
        self.settled = Totals()

    @staticmethod
    @abstractmethod
    def worth(revenue: float, served: float, stay: float) -> float:
        """What a request earns for being served for some seconds of a stay."""

    @abstractmethod
    def count(self, request: Request, sign: int) -> None:
        """Add an active request, or take it away."""

    @abstractmethod
    def totals(self, since: float, now: float) -> Totals:
        """The totals if every active request ended now. The last event was at `since`."""

    def earned(self, request: Request, now: float) -> float:
        """What one request has earned, if it ends now."""
        if not (request.served_before or request.served_since is not None):
            return 0.0
        return self.worth(request.revenue, request.served_seconds(now), now - request.arrived)

    def enter(self, request: Request, decision: Decision, live_revenue: float) -> None:
        """Count a decision that a request is about to take."""
        settled = self.settled
        settled.requests += request.decision is None
        if decision.verdict == "admitted" and not request.promised:
            settled.admitted += 1
            settled.admitted_on_arrival += decision.cause == "join"
        settled.live_revenue += live_revenue
        settled.inexact += not decision.exact
        settled.policy_errors += decision.error is not None

    def settled_after(self, seconds: float) -> Totals:
        """What `settled` becomes when this much time passes with no event."""
        return self.settled

    def take(self, link: Link, rate_bps: int) -> None:  # noqa: B027
        """Count a link that a tree takes, and did not hold before."""

    def hold(self, link: Link, sign: int) -> None:  # noqa: B027
        """Add what the trees on a link pay for it, or take that away before it changes."""

    @property
    def rates(self) -> Rates | None:
        return None


class Once(Earnings):
    """A request's revenue is for its whole stay, and a tree pays for a link as it takes it.

    An active request that has been served since it arrived earns its whole revenue whenever it
    leaves, so those are kept as one sum. Only the rest are added up when asked.
    """

    def __init__(self) -> None:
        super().__init__()
        self._whole = ExactSum()
        self._partial: dict[Request, None] = {}

    @staticmethod
    def worth(revenue: float, served: float, stay: float) -> float:
        return revenue * (served / stay) if stay else revenue

    def earned(self, request: Request, now: float) -> float:
        """What one request has earned beyond what it had paid before a block."""
        return max(0.0, super().earned(request, now) - request.paid)

    def enter(self, request: Request, decision: Decision, live_revenue: float) -> None:
        super().enter(request, decision, live_revenue)
        if request.decision is None:
            self.settled.offered_revenue += max(0.0, request.revenue - request.paid)
        elif decision.verdict == "left":
            self._add(self.settled, request, decision.time)

    def take(self, link: Link, rate_bps: int) -> None:
        self.settled.cost += rate_bps / 1e6 * link.cost

    def count(self, request: Request, sign: int) -> None:
        if request.on_arrival and request.served_since == request.arrived and not request.paid:
            self._whole.add(sign * request.revenue)
        elif sign < 0:
            self._partial.pop(request, None)
        elif request.promised:
            self._partial[request] = None

    def totals(self, since: float, now: float) -> Totals:
        totals = replace(self.settled)
        totals.revenue_on_arrival += self._whole.total
        for request in self._partial:
            self._add(totals, request, now)
        return totals

    def _add(self, totals: Totals, request: Request, now: float) -> None:
        if request.on_arrival:
            totals.revenue_on_arrival += self.earned(request, now)
        else:
            totals.revenue_late += self.earned(request, now)


class Hourly(Earnings):
    """A request earns for each hour that it is served, and a tree pays for each that it holds."""

    def __init__(self) -> None:
        super().__init__()
        self._offered, self._on_arrival, self._late = ExactSum(), ExactSum(), ExactSum()
        self._cost = ExactSum()

    @staticmethod
    def worth(revenue: float, served: float, stay: float) -> float:
        return revenue * served / HOUR

    def count(self, request: Request, sign: int) -> None:
        self._offered.add(sign * request.revenue)
        if request.status == "admitted":
            (self._on_arrival if request.on_arrival else self._late).add(sign * request.revenue)

    def hold(self, link: Link, sign: int) -> None:
        for carrier in link.carriers:
            self._cost.add(sign * carrier.cost * (carrier.streams_bps / 1e6))

    def settled_after(self, seconds: float) -> Totals:
        before, hours = self.settled, seconds / HOUR
        return replace(
            before,
            offered_revenue=before.offered_revenue + hours * self._offered.total,
            revenue_on_arrival=before.revenue_on_arrival + hours * self._on_arrival.total,
            revenue_late=before.revenue_late + hours * self._late.total,
            cost=before.cost + hours * self._cost.total,
        )

    def totals(self, since: float, now: float) -> Totals:
        return self.settled_after(now - since)

    @property
    def rates(self) -> Rates:
        revenue = self._on_arrival.total + self._late.total
        return Rates(self._offered.total, revenue, self._cost.total)


ACCOUNTS: dict[str, type[Once] | type[Hourly]] = {"once": Once, "hourly": Hourly}
