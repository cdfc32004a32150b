"""Sets the density at which each request is judged.

It is the fixed one, if one is set. Where links cost money, `auto` asks just their cost. Otherwise
it asks, for a unit of weight, what room is likely to be worth to those still to come:

    asked = revenue per Mbit/s × scarcity × lateness ÷ (1 + followers)

docs/reference/admission.md explains the factors, and measures what each one earns.
"""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

from densecast.config import prices_by_scarcity
from densecast.ledger.channel import Channel
from densecast.ledger.demand import Demand, Outlook
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Network
from densecast.network.prices import MATERIAL, typical_price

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
        self.follows_demand = prices_by_scarcity(rules.density, rules.pricing)

    def for_request(self, channel: Channel, request: Request, now: float) -> float:
        """The density at which a channel's policy is to judge a request."""
        if self._rules.density != "auto":
            return self._rules.density
        return self._asked(channel, [request], now)[0] / channel.judge.payments

    def asked_of(self, channel: Channel, requests: Sequence[Request], now: float) -> list[float]:
        """What all stages together ask of each request for a unit of weight.

        For a policy that asks no price it is 1, so that a price is just a weight.
        """
        if not channel.judge.charges:
            return [1.0] * len(requests)
        if self._rules.density != "auto":
            return [self._rules.density * channel.judge.payments] * len(requests)
        return self._asked(channel, requests, now)

    def lateness(self, requests: Sequence[Request], now: float) -> list[float]:
        """The factor on each waiting request's price, since less of its stay is left to earn."""
        most, age = self._most_lateness - 1, self.demand.mean_age(now) or math.inf
        return [1 + most * min(1.0, (now - request.arrived) / age) for request in requests]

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

    def has_fallen(self, now: float) -> bool:
        """Whether any request may be asked materially less than since this last said so."""
        if not self.follows_demand:
            return False
        demand = self.demand
        outlook = Outlook(
            self._price(now), self._most_lateness, float(len(demand.audience)), demand.mean_arrival
        )
        dearest = Outlook(*map(max, outlook, demand.history.dearest))
        share = outlook.price / dearest.price if dearest.price else 1.0
        share *= outlook.most_lateness / dearest.most_lateness * outlook.switches / dearest.switches
        if outlook.mean_arrival < min(now, dearest.mean_arrival):  # The mean age has risen.
            share *= (now - dearest.mean_arrival) / (now - outlook.mean_arrival)
        fell = share < MATERIAL
        demand.history.dearest = outlook if fell else dearest
        return fell

    def steady_until(self, now: float) -> float:
        """The time before which the density cannot fall, unless another event comes."""
        if not (self.follows_demand and self.demand.history.dearest.price):
            return math.inf
        nears_horizon = self._rules.horizon is not None and self.demand.growth(now) > 1
        return now if nears_horizon else self.demand.quiet_at()

    @property
    def _most_lateness(self) -> float:
        if self._rules.hourly:  # What a request earns in an hour does not run out.
            return 1.0
        return 1 + LATENESS * (1 - self.demand.share_staying)

    def _price(self, now: float) -> float:
        """What a unit of weight costs a new request that nobody is expected to follow."""
        past = self.demand.history
        if not (scarcity := self.scarcity(now)) or not past.mean_rate_bps:
            return 0.0
        unit = typical_price(self._network, self._rules.pricing)
        return past.mean_revenue / (past.mean_rate_bps / 1e6) * scarcity / unit

    def _asked(self, channel: Channel, requests: Sequence[Request], now: float) -> list[float]:
        if not self.follows_demand:
            return [1.0] * len(requests)  # The weight is money, and a branch must pay just that.
        if not (price := self._price(now)):
            return [self._always_payable(channel, request) for request in requests]
        # Those who wait help to pay as dead revenue too, so here they count half.
        viewers = len(channel.requests) - len(channel.waiting) / 2
        price /= 1 + FOLLOWERS * viewers / len(self.demand.audience)
        return [price * factor for factor in self.lateness(requests, now)]

    def _always_payable(self, channel: Channel, request: Request) -> float:
        """A price for a unit of weight at which the request alone pays for any path."""
        most_links = len(self._network.switches) + 2  # A host port with a limit is a link too.
        heaviest = most_links * channel.weights.heaviest
        return max(request.revenue / heaviest, math.sqrt(sys.float_info.min))
