"""A link's weight for one stream: its rate in Mbit/s, times a curve over utilisation."""

from __future__ import annotations

import math
from collections.abc import Callable, Hashable

from densecast.admission.graph import Arc, Weights
from densecast.network.links import MOST_FUNNEL, Link, Network, Port

Curve = Callable[[float, float], float]

CURVES: dict[str, Curve] = {
    "exponential": lambda utilisation, funnel: funnel * (0.15 + (16**utilisation - 1) / 15),
    "linear": lambda utilisation, funnel: 0.01 + utilisation,
    "hops": lambda utilisation, funnel: 1.0,
}
HIGHEST_PRICE = max(curve(1.0, MOST_FUNNEL) for curve in CURVES.values())

MATERIAL = 0.9
"""A price has fallen materially when it is below this share of what it was."""


def link_price(link: Link, curve: Curve, rate_bps: int, booked_bps: int = 0) -> float:
    """Infinite where the stream does not fit. `booked_bps` is what it already has here."""
    load_bps = link.load_bps + rate_bps - booked_bps
    if load_bps > link.capacity_bps or not link.open:
        return math.inf
    return rate_bps / 1e6 * curve(load_bps / link.capacity_bps, link.funnel)


class ChannelWeights(Weights):
    """The network as one channel sees it. An arc's link is the port that sends."""

    def __init__(self, network: Network, curve: Curve, channel: Hashable, rate_bps: int) -> None:
        self.rate_bps = rate_bps
        self.booked: dict[int, Link] = {}
        self.barred_until: dict[Port, float] = {}
        self._network = network
        self._curve = curve
        self._channel = channel

    def __contains__(self, node: object) -> bool:
        return True  # A switch with no links is unreachable, not unknown.

    def arcs_into(self, node: int) -> list[Arc]:
        if node in self.booked or self.barred_until:
            return self._arcs(node)
        cached = self._network.priced.get(node)
        if cached is None or cached[0] != self.rate_bps:
            cached = self._network.priced[node] = (self.rate_bps, self._arcs(node))
        return cached[1]

    def hops_from(self, source: int) -> dict[int, int]:
        return self._network.hops_from(source)

    def price(self, link: Link) -> float:
        if link.tail in self.barred_until:
            return math.inf
        booked_bps = link.reservations.get(self._channel, 0)
        return link_price(link, self._curve, self.rate_bps, booked_bps)

    def book(self, tail: Port) -> None:
        link = self._network.links[tail]
        self.booked[link.head.switch] = link
        self._network.reserve(link, self._channel, self.rate_bps)

    def release(self, switch: int) -> None:
        """End the reservation on the link into `switch`."""
        self._network.reserve(self.booked.pop(switch), self._channel, 0)

    def _arcs(self, node: int) -> list[Arc]:
        return [
            (link.tail.switch, price, link.tail)
            for link in self._network.into.get(node, ())
            if (price := self.price(link)) < math.inf
        ]
