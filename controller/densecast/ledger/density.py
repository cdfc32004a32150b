"""`density: auto`: the revenue asked for a unit of weight, judged from the past alone.

It is the mean revenue per Mbit/s, times a scarcity that rises with forecast demand over capacity,
less for a channel that will draw more receivers. Where there is room to spare, it is so low that
any revenue pays. docs/algorithm.md gives the reasons and the measurements.
"""

from __future__ import annotations

import math
import sys
from collections import Counter
from dataclasses import dataclass

from densecast.admission.graph import Edge, cheapest_branch
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Network
from densecast.network.prices import HIGHEST_PRICE, MATERIAL

MEMORY = 100
"""The means look back over about this many requests."""

ROOMY = 0.2
"""A path that stays below this utilisation is never refused."""

SCARCE_FROM, SCARCITY_SLOPE = 0.2, 0.23
"""Scarcity is 0 until demand over room passes the first, and then rises by the second."""

SMALL_NETWORK = 16
"""Up to this many switches scarcity stops at 1. Paths lengthen as the square root of the switches,
and the ceiling falls to match, so that a wrong forecast cannot price everyone out."""

GROWTH_EXPONENT = 0.9
"""Demand grows more slowly than requests, since later ones share switches with earlier ones."""

EVIDENCE = 2
"""A few requests show no pace. Growth is at most the square of the active requests over this."""

TURNOVER, AUDIENCE_AHEAD = 0.3, 4.0
"""The least and the most receivers to come that a channel is credited with, for each it has."""

SOURCE_WEIGHT = 0.5
"""A source's channels run out long before its requests do, so their forecast is discounted."""


@dataclass
class History:
    """What cannot be recounted from the active requests."""

    arrivals: int = 0
    mean_revenue: float = 0.0
    mean_rate_bps: float = 0.0
    departures_per_arrival: float = 0.0
    highest_pressure: float = 0.0


class Density:
    def __init__(self, rules: Rules, network: Network) -> None:
        self.history = History()
        self._rules = rules
        self._network = network
        self._active = 0
        self._arrival_times_ms = 0
        self._demand_bps = 0
        self._out_of_bps: Counter[int] = Counter()

    def arrive(self, channel: Channel, request: Request) -> None:
        past = self.history
        past.arrivals += 1
        share = 1 / min(past.arrivals, 2 * MEMORY)
        past.mean_revenue += share * (request.revenue - past.mean_revenue)
        past.mean_rate_bps += share * (channel.rate_bps - past.mean_rate_bps)
        past.departures_per_arrival *= 1 - 1 / MEMORY
        self.count(channel, request, +1)

    def depart(self, channel: Channel, request: Request) -> None:
        self.history.departures_per_arrival += 1 / MEMORY
        self.count(channel, request, -1)

    def count(self, channel: Channel, request: Request, sign: int) -> None:
        """Add a request to the demand, or take it away. Each switch needs a channel once."""
        self._active += sign
        self._arrival_times_ms += sign * round(1000 * request.arrived)
        if request.switch == channel.switch:
            return
        audience, rate_bps = channel.audience, sign * channel.rate_bps
        switches = len(audience)
        audience[request.switch] = audience.get(request.switch, 0) + sign
        if not audience[request.switch]:
            del audience[request.switch]
        if len(audience) != switches:
            self._demand_bps += rate_bps
            if not switches or not audience:
                self._out_of_bps[channel.switch] += rate_bps

    def for_request(self, channel: Channel, request: Request, now: float) -> float:
        if self._rules.density != "auto":
            return self._rules.density
        network, past = self._network, self.history
        growth = self._growth(now)
        scarcity = self._scarcity(channel, growth)
        switches = max(1, len(network.switches))
        if not scarcity or not past.mean_revenue:
            longest = switches + 2 * bool(network.limited)
            return _payable(channel, request, longest * HIGHEST_PRICE * channel.rate_bps / 1e6)
        to_come = len(channel.requests) / switches * min(AUDIENCE_AHEAD, growth - 1 + TURNOVER)
        density = past.mean_revenue / (past.mean_rate_bps / 1e6) * scarcity / (1 + to_come)
        if weight := self._roomy_path_weight(channel, request):
            return min(density, _payable(channel, request, weight))
        return density

    def tick(self, now: float) -> bool:
        """Whether the density has fallen materially since this last said so."""
        past = self.history
        pressure = self._overall() * self._growth(now) if self._rules.density == "auto" else 0.0
        fell = pressure < MATERIAL * past.highest_pressure
        past.highest_pressure = pressure if fell else max(pressure, past.highest_pressure)
        return fell

    def drifting(self, now: float) -> bool:
        """Whether the passing of time alone may lower it."""
        return self._rules.density == "auto" and self._growth(now) > 1

    def _scarcity(self, channel: Channel, growth: float) -> float:
        """By demand over room in the whole network or, for a head-end, on its own links."""
        if not self._network.busy:
            return 0.0
        links = self._network.out_of.get(channel.switch, ())
        room_bps = sum([link.room_bps for link in links if not link.faces_host])
        at_source = SOURCE_WEIGHT * self._out_of_bps[channel.switch] / max(1, room_bps)
        pressure = max(self._overall(), at_source) * float(growth**GROWTH_EXPONENT)
        ceiling = math.sqrt(SMALL_NETWORK / max(SMALL_NETWORK, len(self._network.switches)))
        return min(ceiling, SCARCITY_SLOPE * max(0.0, pressure - SCARCE_FROM))

    def _overall(self) -> float:
        return self._demand_bps / max(1, self._network.room_bps)

    def _growth(self, now: float) -> float:
        """How many times the active requests will multiply, if arrivals keep their pace.

        They stop growing when departures match arrivals (Little's law), or at the horizon.
        """
        if not self._active:
            return 1.0
        elapsed = 2 * (now - self._arrival_times_ms / self._active / 1000)
        churn = self.history.departures_per_arrival
        credible = (self._active / EVIDENCE) ** 2
        return max(
            1.0, min(self._rules.horizon / max(elapsed, 1.0), 1 / max(churn, 1e-9), credible)
        )

    def _roomy_path_weight(self, channel: Channel, request: Request) -> float:
        """Every stage can reach the request for this weight or less. 0 if no path is roomy."""

        def roomy(edge: Edge) -> bool:
            link = self._network.links[edge.link]
            added_bps = 0 if channel.id in link.reservations else channel.rate_bps
            return link.load_bps + added_bps < ROOMY * link.capacity_bps

        path = cheapest_branch(channel.weights, {channel.root}, request.node, roomy)
        return sum([edge.weight for edge in path or ()])


def _payable(channel: Channel, request: Request, weight: float) -> float:
    """A density at which the request alone buys `weight` in every stage."""
    stages = len(channel.stages) or 1
    return max(request.revenue / (2 * stages * weight), sys.float_info.min**0.5)
