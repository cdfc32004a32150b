"""Sets the density at which each request is judged.

It is the fixed one, if one is set. Where links cost money, `auto` asks just their cost. Otherwise
it asks, for a unit of weight, what room is likely to be worth to those still to come:

    asked = revenue per Mbit/s × scarcity × lateness ÷ (1 + followers)

docs/algorithm.md explains the factors, and docs/revenue.md measures what each one earns.
"""

from __future__ import annotations

import math
import sys

from densecast.config import prices_by_scarcity
from densecast.ledger.channel import Channel
from densecast.ledger.demand import Demand
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Network
from densecast.network.prices import MATERIAL

SCALE = 1.9
"""Scarcity's constant factor."""

STEEPNESS = 4
"""The power of the excess. A high one keeps prices low until much more is wanted than fits."""

FOLLOWERS = 2.0
"""The further viewers expected to use a branch, for each viewer per switch of its channel."""

LATENESS = 10.0
"""The most that waiting adds to a request's price, as a multiple of that price."""


class Density:
    """Judges from the demand and the network alone, so that every policy is asked the same."""

    def __init__(self, rules: Rules, network: Network) -> None:
        self.demand = Demand(rules.horizon)
        self._rules = rules
        self._network = network
        self._by_scarcity = prices_by_scarcity(rules.density, rules.pricing)

    def for_request(self, channel: Channel, request: Request, now: float) -> float:
        """The density at which a channel's policy is to judge a request."""
        if self._rules.density != "auto":
            return self._rules.density
        asked = self._asked(channel, now) * self.lateness(request, now)
        return (asked or self._always_payable(channel, request)) / channel.judge.payments

    def asked_of_newcomer(self, channel: Channel, now: float) -> float:
        """What all stages together ask of a new request for a unit of weight."""
        if not channel.judge.charges:
            return 0.0
        if self._rules.density != "auto":
            return self._rules.density * channel.judge.payments
        return self._asked(channel, now)

    def lateness(self, request: Request, now: float) -> float:
        """The factor on a waiting request's price, since less of its stay is left to earn from."""
        if not self._by_scarcity or now <= request.arrived:
            return 1.0
        waited = min(1.0, (now - request.arrived) / (self.demand.mean_age(now) or math.inf))
        return 1 + LATENESS * waited * (1 - self.demand.share_staying)

    def scarcity(self, now: float) -> float:
        """How hard expected demand presses on the links. It is 0 if there is no room to hold back.

        That is so while no link is half full, once arrivals have ceased, and whenever all wanted
        channels fit on a typical link, as they do if they fit on every link.
        """
        network, demand = self._network, self.demand
        room_bps = network.typical_room_bps
        if not network.busy or demand.wanted_bps <= room_bps or now > demand.quiet_at():
            return 0.0
        excess = 1 - room_bps / demand.wanted_bps
        expected = self.pressure() * demand.growth(now)
        return SCALE * excess**STEEPNESS * math.sqrt(expected / self.path_length())

    def pressure(self) -> float:
        """The rate of all deliveries that are wanted, over the room of all links."""
        room_bps = self._network.typical_room_bps * self._network.link_count
        return self.demand.deliveries_bps / max(1, room_bps)

    def path_length(self) -> float:
        """About how many links a path has. The more there are, the less each one may ask."""
        return math.sqrt(max(1, len(self._network.switches)))

    def tick(self, now: float) -> bool:
        """Whether scarcity has fallen materially since this last said so."""
        past, scarcity = self.demand.history, self.scarcity(now) if self._by_scarcity else 0.0
        fell = scarcity < MATERIAL * past.highest_pressure
        past.highest_pressure = scarcity if fell else max(scarcity, past.highest_pressure)
        return fell

    def steady_until(self, now: float) -> float:
        """The time before which `tick` would change nothing, unless another event comes."""
        if not self._by_scarcity:
            return math.inf
        scarcity, highest = self.scarcity(now), self.demand.history.highest_pressure
        if not MATERIAL * highest <= scarcity <= highest:
            return now
        if not scarcity:
            return math.inf
        nears_horizon = self._rules.horizon is not None and self.demand.growth(now) > 1
        return now if nears_horizon else self.demand.quiet_at()

    def _asked(self, channel: Channel, now: float) -> float:
        if not self._by_scarcity:
            return 1.0  # The weight is money, and a branch must pay just that.
        demand, past = self.demand, self.demand.history
        if not (scarcity := self.scarcity(now)) or not past.mean_rate_bps:
            return 0.0
        per_megabit = past.mean_revenue / (past.mean_rate_bps / 1e6)
        # Those who wait help to pay as dead revenue too, so here they count half.
        viewers = len(channel.requests) - len(channel.waiting) / 2
        followers = FOLLOWERS * viewers / len(demand.audience)
        return per_megabit * scarcity / (1 + followers) / channel.weights.unit

    def _always_payable(self, channel: Channel, request: Request) -> float:
        """A price for a unit of weight at which the request alone pays for any path."""
        most_links = len(self._network.switches) + 2  # A host port with a limit is a link too.
        heaviest = most_links * channel.weights.heaviest
        return max(request.revenue / heaviest, math.sqrt(sys.float_info.min))
