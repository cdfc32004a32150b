"""Sets the density for each request: the fixed one, or under `auto` one judged from the past.

`auto` asks the usual revenue per Mbit/s times a scarcity, less for a channel that will draw
followers, and more from a request that stays long or has waited long. Where there is room to spare,
any revenue pays. docs/algorithm.md gives the reasons, and docs/revenue.md what each part earns.
"""

from __future__ import annotations

import math
import sys

from densecast.admission.baselines import Threshold
from densecast.admission.cascade import Cascade
from densecast.admission.catalogue import policy_class
from densecast.admission.graph import Edge, cheapest_branch
from densecast.admission.resurrection import GreedyResurrection
from densecast.ledger.channel import Channel
from densecast.ledger.demand import Demand
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Network, Port
from densecast.network.prices import HIGHEST_PRICE, MATERIAL, MOST_PREMIUM

ROOMY = 0.2
"""A path that stays below this utilisation is never refused."""

SCARCE_FROM, SCARCITY_SLOPE, MOST_SCARCITY = 0.3, 3.5, 22.0
"""Scarcity is the second times the root of the pressure beyond the first, up to the third."""

SMALL_NETWORK = 16
"""Beyond this many switches scarcity is divided by their root, since paths lengthen by as much."""

SOURCE_WEIGHT = 0.4
"""A source's channels run out long before its requests do, so their pressure is discounted."""

EVIDENCE = 24
"""With fewer active requests than this, scarcity is reduced in proportion."""

FOLLOWERS, FOLLOWER_GROWTH = 0.75, 0.63
"""The followers expected for each viewer per switch, and the power of growth on them."""

OWN_REVENUE, STAY, VARIETY = 0.35, 0.9, 0.3
"""The powers of a request's relative revenue and stay, and of the variety of revenues."""

LATENESS, MOST_AGE = 2.0, 3.0
"""What a request that has waited the mean age pays extra, and the most mean ages that count."""

PREMIUM = 2.8
"""The logarithm of a link's premium tends to this times its utilisation above the mean."""


class Density:
    """`charges` is whether the policy is known to ask for the density, and `learns` whether it
    does so under `auto`. Only then do links get premiums, and waiting requests pay more."""

    def __init__(self, rules: Rules, network: Network) -> None:
        self.demand = Demand(rules.horizon)
        try:
            self.charges = issubclass(policy_class(rules.policy), (GreedyResurrection, Threshold))
        except ValueError:  # Stored rules may name a policy that is gone.
            self.charges = False
        self.learns = self.charges and rules.density == "auto"
        self._rules = rules
        self._network = network

    def for_request(self, channel: Channel, request: Request, now: float) -> float:
        """The density at which a channel's policy is to judge a request."""
        if self._rules.density != "auto":
            return self._rules.density
        network = self._network
        asked = self._asked(channel, request, now) * self.lateness(request, now)
        if not asked:
            longest = max(1, len(network.switches)) + 2 * bool(network.limited)
            return _payable(channel, request, longest * HIGHEST_PRICE * channel.rate_bps / 1e6)
        density = asked / payments(channel)
        if weight := self._roomy_path_weight(channel, request):
            return min(density, _payable(channel, request, weight))
        return density

    def asked_per_weight(self, channel: Channel, request: Request, now: float) -> float:
        """What all stages together ask of a new request for a unit of weight, roomy paths aside."""
        if not self.charges:
            return 0.0
        if self._rules.density != "auto":
            return self._rules.density * payments(channel)
        return self._asked(channel, request, now)

    def lateness(self, request: Request, now: float) -> float:
        """The factor on a waiting request's price. Less of its stay is left to earn from."""
        if not self.learns or now <= request.arrived:
            return 1.0
        demand = self.demand
        ages = min(MOST_AGE, (now - request.arrived) / (demand.mean_age(now) or math.inf))
        churn = min(1.0, demand.history.departures_per_arrival)
        return 1 + LATENESS * ages * churn * min(1.0, demand.active / EVIDENCE)

    def set_premiums(self) -> list[Port]:
        """Make lastingly full links dearer and idle ones cheaper, if it is time. Returns them.

        There is at least one arrival for each link between two times, so the work for each arrival
        does not grow with the network.
        """
        network, demand, past = self._network, self.demand, self.demand.history
        arrivals = past.arrivals - past.premiums_set_at
        if not self.learns or arrivals < max(2 * EVIDENCE, len(network.links), demand.active / 4):
            return []
        past.premiums_set_at = past.arrivals
        links = list(network.between_switches())
        utilisations = [min(1.0, link.load_bps / max(1, link.capacity_bps)) for link in links]
        mean = math.fsum(utilisations) / max(1, len(links))
        step = min(1.0, arrivals / max(2 * EVIDENCE, demand.active))
        for link, utilisation in zip(links, utilisations):
            premium = link.premium ** (1 - step) * math.exp(step * PREMIUM * (utilisation - mean))
            network.set_premium(link, min(MOST_PREMIUM, max(1 / MOST_PREMIUM, premium)))
        return [link.tail for link in links]

    def tick(self, now: float) -> bool:
        """Whether the density has fallen materially since this last said so."""
        past = self.demand.history
        auto = self._rules.density == "auto"
        pressure = self._overall() * self.demand.growth(now) if auto else 0.0
        fell = pressure < MATERIAL * past.highest_pressure
        past.highest_pressure = pressure if fell else max(pressure, past.highest_pressure)
        return fell

    def steady_until(self, now: float) -> float:
        """The time before which the passing of time alone cannot lower the density."""
        if self._rules.density != "auto" or self.demand.growth(now) <= 1:
            return math.inf
        return self.demand.quiet_at() if self._rules.horizon is None else now

    def _asked(self, channel: Channel, request: Request, now: float) -> float:
        demand, past = self.demand, self.demand.history
        if not self._network.busy or not past.mean_revenue:
            return 0.0
        growth = demand.growth(now)
        # Where revenues vary, a dear price loses only the cheap requests.
        variety = min(2.0, max(1.0, math.sqrt(past.mean_square_revenue) / past.mean_revenue))
        usual = past.mean_revenue * variety**VARIETY / (past.mean_rate_bps / 1e6)
        # The revenue of those who wait is counted as dead revenue too, so here they count half.
        viewers = (len(channel.requests) - len(channel.waiting) / 2) / max(1, len(demand.audience))
        followers = FOLLOWERS * viewers * growth**FOLLOWER_GROWTH
        followers *= (request.revenue / past.mean_revenue) ** OWN_REVENUE
        stay = demand.relative_stay(request) ** STAY
        return float(usual * self._scarcity(channel, growth) * stay / (1 + followers))

    def _scarcity(self, channel: Channel, growth: float) -> float:
        """Scarcity by demand over room in the whole network or, for a head-end, on its links."""
        network, demand = self._network, self.demand
        links = network.out_of.get(channel.switch, ())
        room_bps = sum([link.room_bps for link in links if not link.faces_host])
        at_source = SOURCE_WEIGHT * demand.out_of_bps[channel.switch] / max(1, room_bps)
        pressure = max(self._overall(), at_source) * growth
        scarcity = min(MOST_SCARCITY, SCARCITY_SLOPE * math.sqrt(max(0.0, pressure - SCARCE_FROM)))
        path_length = math.sqrt(max(SMALL_NETWORK, len(network.switches)))
        return scarcity / path_length * min(1.0, demand.active / EVIDENCE)

    def _overall(self) -> float:
        return self.demand.wanted_bps / max(1, self._network.room_bps)

    def _roomy_path_weight(self, channel: Channel, request: Request) -> float:
        """A weight for which every stage can reach the request, or 0 if no path is roomy."""

        def roomy(edge: Edge) -> bool:
            link = self._network.links[edge.link]
            added_bps = 0 if channel.id in link.reservations else channel.rate_bps
            return link.load_bps + added_bps < ROOMY * link.capacity_bps

        path = cheapest_branch(channel.weights, {channel.root}, request.node, roomy)
        return sum([edge.weight for edge in path or ()])


def payments(channel: Channel) -> int:
    """How many times a request pays the density for a new edge: twice in each of η stages."""
    return 2 * len(channel.stages) if isinstance(channel.policy, Cascade) else 1


def _payable(channel: Channel, request: Request, weight: float) -> float:
    """A density at which the request alone buys `weight` in every stage."""
    stages = len(channel.stages) or 1
    return max(request.revenue / (2 * stages * weight), sys.float_info.min**0.5)
