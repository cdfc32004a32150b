"""Counts the demand that `density: auto` goes by: who is asking now, and who has come and gone."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.ledger.request import Request
from densecast.network.indexes import tally

MEMORY = 100
"""The means look back over about this many arrivals."""

MOST_GROWTH = 6.0
"""How many times the audience is expected to multiply while nobody leaves."""

FEW = 20
"""With no horizon, growth is at most the active requests over this: a few show no trend."""

QUIET_ARRIVALS = 10
"""Arrivals have ceased only when at least this many were due and none came."""


class Outlook(NamedTuple):
    """All that `auto` goes by outside a request's own channel. It asks more as each one rises."""

    price: float = 0.0
    most_lateness: float = 0.0
    switches: float = 0.0
    mean_arrival: float = 0.0


@dataclass
class History:
    """What cannot be recounted from the active requests.

    It is stored by field name, and a stored field that is no longer here is passed over.
    `dearest` has the highest factors of the density since it last fell materially.
    """

    arrivals: int = 0
    mean_revenue: float = 0.0
    mean_rate_bps: float = 0.0
    departures_per_arrival: float = 0.0
    last_arrival: float = 0.0
    dearest: Outlook = field(default_factory=Outlook)


class Demand:
    """The active requests, whether served or waiting.

    `wanted_bps` is the rate of all channels that are wanted away from their source's switch.
    `deliveries_bps` counts each of them once for every switch that wants it. `audience` counts the
    requests at each switch.
    """

    def __init__(self, horizon: float | None) -> None:
        self.history = History()
        self.active = 0
        self.wanted_bps = 0
        self.deliveries_bps = 0
        self.audience: dict[int, int] = {}
        self._audiences: dict[ChannelId, dict[int, int]] = {}  # Away from each channel's source.
        self._horizon = horizon
        self._arrival_times_us = 0

    def arrive(self, channel: Channel, request: Request) -> None:
        past = self.history
        past.arrivals += 1
        past.last_arrival = request.arrived
        share = 1 / min(past.arrivals, 2 * MEMORY)
        past.mean_revenue += share * (request.revenue - past.mean_revenue)
        past.mean_rate_bps += share * (channel.rate_bps - past.mean_rate_bps)
        past.departures_per_arrival *= 1 - 1 / MEMORY
        self.count(channel, request, +1)

    def depart(self, channel: Channel, request: Request) -> None:
        self.history.departures_per_arrival += 1 / MEMORY
        self.count(channel, request, -1)

    def count(self, channel: Channel, request: Request, sign: int) -> None:
        """Add a request to the demand, or take it away."""
        self.active += sign
        self._arrival_times_us += sign * round(1e6 * request.arrived)
        tally(self.audience, request.switch, sign)
        if request.switch != channel.switch:
            audience = self._audiences.setdefault(channel.id, {})
            before = len(audience)
            tally(audience, request.switch, sign)
            self.deliveries_bps += (len(audience) - before) * channel.rate_bps
            self.wanted_bps += (bool(audience) - bool(before)) * channel.rate_bps
            if not audience:
                del self._audiences[channel.id]

    @property
    def share_staying(self) -> float:
        """The share of recent arrivals that departures have not made up for."""
        return max(0.0, 1 - self.history.departures_per_arrival)

    @property
    def mean_arrival(self) -> float:
        return self._arrival_times_us / self.active / 1e6

    def mean_age(self, now: float) -> float:
        """How long the active requests have been here."""
        return max(0.0, now - self.mean_arrival) if self.active else 0.0

    def growth(self, now: float) -> float:
        """How many times the active requests are expected to multiply.

        They stop growing when departures match arrivals (Little's law), or at the horizon if one
        was given.
        """
        growth = 1 / max(self.history.departures_per_arrival, 1 / MOST_GROWTH)
        if self._horizon is None:
            growth = min(growth, self.active / FEW)
        elif elapsed := 2 * self.mean_age(now):
            growth = min(growth, self._horizon / elapsed)
        return max(1.0, growth)

    def quiet_at(self) -> float:
        """When arrivals will count as having ceased: after half the mean age, or longer if few."""
        last = self.history.last_arrival
        return last + self.mean_age(last) * max(0.5, 2 * QUIET_ARRIVALS / max(1, self.active))
