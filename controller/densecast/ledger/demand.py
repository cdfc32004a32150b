"""Counts the demand that `density: auto` goes by: who is asking now, and who has come and gone."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from densecast.ledger.channel import Channel
from densecast.ledger.request import Request

MEMORY = 100
"""The means look back over about this many requests."""

TIER_MEMORY = 1500
"""The arrivals of each tier are halved when they come to this many in all."""

MOST_GROWTH = 32.0
"""How many times the audience is expected to multiply while nobody leaves."""

FEW = 5
"""Counts as small as this are taken for chance."""


@dataclass
class History:
    """What cannot be recounted from the active requests. It is stored by field name."""

    arrivals: int = 0
    mean_revenue: float = 0.0
    mean_rate_bps: float = 0.0
    departures_per_arrival: float = 0.0
    highest_pressure: float = 0.0
    mean_square_revenue: float = 0.0
    last_arrival: float = 0.0
    arrivals_by_tier: dict[int, int] = field(default_factory=dict)
    premiums_set_at: int = 0


class Demand:
    """`wanted_bps` counts each channel once for every switch that asks for it, and `out_of_bps`
    once at its source. `audience` counts the active requests at each switch."""

    def __init__(self, horizon: float | None) -> None:
        self.history = History()
        self.active = 0
        self.wanted_bps = 0
        self.out_of_bps: Counter[int] = Counter()
        self.audience: dict[int, int] = {}
        self._horizon = horizon
        self._by_tier: dict[int, int] = {}
        self._arrival_times_us = 0

    def arrive(self, channel: Channel, request: Request) -> None:
        past = self.history
        past.arrivals += 1
        past.last_arrival = request.arrived
        share = 1 / min(past.arrivals, 2 * MEMORY)
        past.mean_revenue += share * (request.revenue - past.mean_revenue)
        past.mean_square_revenue += share * (request.revenue**2 - past.mean_square_revenue)
        past.mean_rate_bps += share * (channel.rate_bps - past.mean_rate_bps)
        past.departures_per_arrival *= 1 - 1 / MEMORY
        tiers = past.arrivals_by_tier
        tally(tiers, _tier(request), 1)
        if sum(tiers.values()) >= TIER_MEMORY:
            past.arrivals_by_tier = {tier: count // 2 for tier, count in tiers.items() if count > 1}
        self.count(channel, request, +1)

    def depart(self, channel: Channel, request: Request) -> None:
        self.history.departures_per_arrival += 1 / MEMORY
        self.count(channel, request, -1)

    def count(self, channel: Channel, request: Request, sign: int) -> None:
        """Add a request to the demand, or take it away."""
        self.active += sign
        self._arrival_times_us += sign * round(1e6 * request.arrived)
        tally(self.audience, request.switch, sign)
        tally(self._by_tier, _tier(request), sign)
        if request.switch == channel.switch:
            return
        switches = len(channel.audience)
        tally(channel.audience, request.switch, sign)
        if len(channel.audience) != switches:
            self.wanted_bps += sign * channel.rate_bps
            if not switches or not channel.audience:
                self.out_of_bps[channel.switch] += sign * channel.rate_bps

    @property
    def share_staying(self) -> float:
        """The share of recent arrivals that departures have not made up for."""
        return max(0.0, 1 - self.history.departures_per_arrival)

    def mean_age(self, now: float) -> float:
        """How long the active requests have been here."""
        return max(0.0, now - self._arrival_times_us / self.active / 1e6) if self.active else 0.0

    def growth(self, now: float) -> float:
        """How many times the active requests are expected to multiply.

        They stop growing when departures match arrivals (Little's law), when arrivals cease, or at
        the horizon if one was given. A few requests show no trend.
        """
        churn = max(self.history.departures_per_arrival, 1 / MOST_GROWTH)
        growth = min(1 / churn, (self.active / 2) ** 2)
        if growth <= 1 or now > self.quiet_at():
            return 1.0
        if self._horizon is not None and (elapsed := 2 * self.mean_age(now)):
            return max(1.0, min(growth, self._horizon / elapsed))
        return growth

    def quiet_at(self) -> float:
        """When arrivals will count as having ceased, judged by how long they have gone on."""
        last = self.history.last_arrival
        return last + self.mean_age(last) * max(0.5, 4 * FEW / max(1, self.active))

    def relative_stay(self, request: Request) -> float:
        """How long requests of about this revenue stay, against the mean of all.

        By Little's law it is their share of the active requests over their share of the arrivals.
        """
        tiers, tier = self.history.arrivals_by_tier, _tier(request)
        if tier not in tiers:
            return 1.0
        expected = self.active * tiers[tier] / sum(tiers.values())
        return min(4.0, max(0.25, (self._by_tier.get(tier, 0) + FEW) / (expected + FEW)))


def _tier(request: Request) -> int:
    """Revenues within a factor of 2 share a tier."""
    return math.frexp(request.revenue)[1]


def tally(counts: dict[Any, int], key: object, change: int) -> None:
    """Change a count, and drop its key at 0."""
    counts[key] = counts.get(key, 0) + change
    if not counts[key]:
        del counts[key]
