"""Weighs a link for one stream: its rate in Mbit/s, times a premium and a curve over load."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Hashable

from densecast.admission.graph import Arc, Weights
from densecast.network.links import MOST_FUNNEL, Link, Network, Port

Curve = Callable[[float, float], float]

CURVES: dict[str, Curve] = {
    "exponential": lambda utilisation, funnel: funnel * (0.15 + (16**utilisation - 1) / 15),
    "linear": lambda utilisation, funnel: 0.01 + utilisation,
    "hops": lambda utilisation, funnel: 1.0,
}

MOST_PREMIUM = 8.0
"""A link's premium stays within this factor of 1."""

HIGHEST_PRICE = MOST_PREMIUM * max(curve(1.0, MOST_FUNNEL) for curve in CURVES.values())

MATERIAL = 0.9
"""A price has fallen materially when it is below this share of what it was."""


def finite(price: float) -> float | None:
    """A price that JSON can hold: None stands for infinity."""
    return float(price) if math.isfinite(price) else None


def link_price(link: Link, curve: Curve, rate_bps: int) -> float:
    """A link's weight for a new stream; infinite if it cannot fit."""
    return rate_bps / 1e6 * link.premium * _curved(link, curve, rate_bps)


def _curved(link: Link, curve: Curve, added_bps: int) -> float:
    load_bps = link.load_bps + added_bps
    if load_bps > link.capacity_bps or not link.open:
        return math.inf
    return curve(load_bps / link.capacity_bps, link.funnel)


class ChannelWeights(Weights):
    """The network as one channel sees it. An arc's link is the port that sends."""

    def __init__(
        self,
        network: Network,
        curve: Curve,
        channel: Hashable,
        rate_bps: int,
        reserved: Container[int] = (),
    ) -> None:
        """`reserved` has the nodes into which the channel holds a reservation."""
        self.rate_bps = rate_bps
        self.barred_until: dict[Port, float] = {}
        self._reserved = reserved
        self._network = network
        self._curve = curve
        self._channel = channel

    def __contains__(self, node: object) -> bool:
        return True  # A switch with no links is unreachable, not unknown.

    def arcs_into(self, node: int) -> list[Arc]:
        if node in self._reserved or self.barred_until:
            return self._arcs(node)
        cached = self._network.priced.get(node)
        if cached is None or cached[0] != self.rate_bps:
            cached = self._network.priced[node] = (self.rate_bps, self._arcs(node))
        return cached[1]

    def hops_from(self, source: int) -> dict[int, int]:
        return self._network.hops_from(source)

    def links_into(self, node: int) -> list[tuple[int, Port]]:
        return [(link.tail.switch, link.tail) for link in self._network.into.get(node, ())]

    def price(self, link: Link) -> float:
        if self.barred_until and link.tail in self.barred_until:
            return math.inf
        added_bps = self.rate_bps - link.reservations.get(self._channel, 0)
        if link.curved_for != added_bps:
            link.curved_for, link.curved = added_bps, _curved(link, self._curve, added_bps)
        return self.rate_bps / 1e6 * link.premium * link.curved

    def may_use(self, link: Link) -> bool:
        """Whether the channel could be installed on a link, if there were room."""
        return link.open and link.tail not in self.barred_until

    def _arcs(self, node: int) -> list[Arc]:
        return [
            (link.tail.switch, price, link.tail)
            for link in self._network.into.get(node, ())
            if (price := self.price(link)) < math.inf
        ]


class PromisedWeights(ChannelWeights):
    """A channel's weights for keeping a promise, for which other traffic has to give way."""

    def __init__(self, weights: ChannelWeights) -> None:
        super().__init__(weights._network, weights._curve, weights._channel, weights.rate_bps)
        self.barred_until = weights.barred_until

    def arcs_into(self, node: int) -> list[Arc]:
        return self._arcs(node)

    def price(self, link: Link) -> float:
        added_bps = self.rate_bps - link.reservations.get(self._channel, 0)
        if link.reserved_bps + added_bps > link.capacity_bps or not self.may_use(link):
            return math.inf
        utilisation = min(1.0, (link.load_bps + added_bps) / link.capacity_bps)
        return self.rate_bps / 1e6 * link.premium * self._curve(utilisation, link.funnel)
