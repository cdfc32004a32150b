"""Weighs a link for one stream: its rate in Mbit/s, times the link's price for each."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Hashable, Iterable, Iterator
from contextlib import contextmanager

from densecast.admission.graph import AimingWeights, Allow, Arc, Branch, Context, Edge, LinkFacts
from densecast.network.frontier import aimed_branch
from densecast.network.links import MOST_FUNNEL, Link, Network, Port
from densecast.network.survey import Survey

Curve = Callable[[float, Link], float]
"""A link's price for each Mbit/s, at a utilisation."""

LEAST_DELAY = 1e-6
"""Added to each link's delay, so that where delays are unknown the fewest hops win."""

LONGEST_DELAY = 60.0
"""No link may be given a longer delay than this."""

CURVES: dict[str, Curve] = {
    "exponential": lambda utilisation, link: link.funnel * (0.15 + (16**utilisation - 1) / 15),
    "linear": lambda utilisation, link: 0.01 + utilisation,
    "hops": lambda utilisation, link: 1.0,
    "cost": lambda utilisation, link: link.cost,
    "delay": lambda utilisation, link: _milliseconds(link.delay),
}

HIGHEST_PRICE = MOST_FUNNEL * (0.15 + 1)
"""No price that follows load is above this. A cost or a delay can be."""

NEARLY_IDLE = 1.1
"""A search is aimed only at a node whose links weigh at most this times what they do when idle."""

MATERIAL = 0.9
"""A price has fallen materially when it is below this share of what it was."""

_TIE_BREAK = 1e-9


def finite(price: float) -> float | None:
    """A price that JSON can hold: None stands for infinity."""
    return float(price) if math.isfinite(price) else None


def link_price(link: Link, curve: Curve, rate_bps: int) -> float:
    """A link's weight for a new stream; infinite if it cannot fit."""
    return rate_bps / 1e6 * _curved(link, curve, rate_bps)


def typical_price(network: Network, pricing: str) -> float:
    """About what a typical link weighs for each Mbit/s, unless links are priced by cost."""
    return _milliseconds(network.mean_delay) if pricing == "delay" else 1.0


def _milliseconds(delay: float) -> float:
    return 1000 * (delay + LEAST_DELAY)


def _curved(link: Link, curve: Curve, added_bps: int) -> float:
    load_bps = link.load_bps + added_bps
    if load_bps > link.capacity_bps or not link.takes_streams:
        return math.inf
    return curve(load_bps / link.capacity_bps, link)


class ChannelWeights(AimingWeights):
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
        self.describe: Callable[[int], Context] = lambda rate_bps: Context(rate_bps=rate_bps)
        self.barred_until: dict[Port, float] = {}
        self._confined_to: Container[Port] | None = None
        self._reserved = reserved
        self._network = network
        self._curve = curve
        self._channel = channel

    def __contains__(self, node: object) -> bool:
        return True  # A switch with no links is unreachable, not unknown.

    @property
    def node_count(self) -> int:
        return len(self._network.into)

    @property
    def heaviest(self) -> float:
        """A weight that no open link is above, unless links are priced by their cost."""
        by_delay = self._curve is CURVES["delay"]
        return self.rate_bps / 1e6 * (_milliseconds(LONGEST_DELAY) if by_delay else HIGHEST_PRICE)

    def arcs_into(self, node: int) -> tuple[Arc, ...]:
        if self._confined_to is not None:
            return tuple([arc for arc in self._arcs(node) if arc[2] in self._confined_to])
        if node in self._reserved or self.barred_until:
            return self._arcs(node)
        cached = self._network.priced.get(node)
        if cached is None or cached[0] != self.rate_bps:
            cached = self._network.priced[node] = (self.rate_bps, self._arcs(node))
        return cached[1]

    def hops_from(self, source: int) -> dict[int, int]:
        return self._network.hops_from(source)

    def aims_well(self, node: int) -> bool:
        most = NEARLY_IDLE * self.rate_bps / 1e6
        return self._confined_to is None and all(
            self.price(link) <= most * self._curve(0.0, link) for link in self._network.into[node]
        )

    def aimed(self, starts: Iterable[int], node: int, limit: float, allow: Allow) -> Branch:
        network = self._network
        network.survey = network.survey or Survey(
            (link.tail.switch, link.head.switch, self._curve(0.0, link))
            for link in network.links.values()
        )
        return aimed_branch(
            network,
            starts,
            node,
            price=self.price,
            at_least=network.survey.distances_to(node, scale=self.rate_bps / 1e6),
            limit=limit,
            allow=allow,
        )

    @contextmanager
    def confined_to(self, tails: Container[Port] | None) -> Iterator[None]:
        """For the length of a `with` block, offer no arcs but these. None leaves all open."""
        self._confined_to = tails
        try:
            yield
        finally:
            self._confined_to = None

    def context(self) -> Context:
        return self.describe(self.rate_bps)

    def facts(self, edge: Edge) -> LinkFacts:
        link = self._network.link_from(edge.link)
        parent, child = link.names or (str(edge.parent), str(edge.child))
        return LinkFacts(
            parent=parent,
            child=child,
            cost=link.cost,
            delay=link.delay,
            capacity_bps=link.capacity_bps,
            load_bps=link.load_bps,
        )

    def links_into(self, node: int) -> list[tuple[int, Port]]:
        return [(link.tail.switch, link.tail) for link in self._network.into.get(node, ())]

    def price(self, link: Link) -> float:
        if self.barred_until and link.tail in self.barred_until:
            return math.inf
        added_bps = self.rate_bps - link.reservations.get(self._channel, 0)
        if link.curved_for != added_bps:
            link.curved_for, link.curved = added_bps, _curved(link, self._curve, added_bps)
        return self.rate_bps / 1e6 * link.curved

    def may_use(self, link: Link) -> bool:
        """Whether the channel could be installed on a link, if there were room."""
        return link.takes_streams and link.tail not in self.barred_until

    def _arcs(self, node: int) -> tuple[Arc, ...]:
        arcs = [
            (link.tail.switch, price, link.tail)
            for link in self._network.into.get(node, ())
            if (price := self.price(link)) < math.inf
        ]
        return tuple(arcs)


class _RepricedWeights(ChannelWeights):
    """A channel's weights under another `price`, which must stay out of the network's cache."""

    def __init__(self, weights: ChannelWeights) -> None:
        super().__init__(weights._network, weights._curve, weights._channel, weights.rate_bps)
        self.barred_until = weights.barred_until

    def arcs_into(self, node: int) -> tuple[Arc, ...]:
        return self._arcs(node)


class PromisedWeights(_RepricedWeights):
    """A channel's weights for keeping a promise, for which other traffic has to give way."""

    def __init__(self, weights: ChannelWeights, freed: Container[Link] = ()) -> None:
        """`freed` has the links of a detour that the channel leaves. It may reuse that room."""
        super().__init__(weights)
        self._freed = freed

    def price(self, link: Link) -> float:
        held_bps = self.rate_bps if link in self._freed else link.reservations.get(self._channel, 0)
        added_bps = self.rate_bps - held_bps
        if link.reserved_bps + added_bps > link.capacity_bps or not self.may_use(link):
            return math.inf
        utilisation = min(1.0, (link.load_bps + added_bps) / link.capacity_bps)
        return self.rate_bps / 1e6 * self._curve(utilisation, link)


class IdleWeights(_RepricedWeights):
    """A channel's weights if no link carried anything. Of equal links, the emptier is lighter."""

    def price(self, link: Link) -> float:
        if not self.may_use(link):
            return math.inf
        return self.rate_bps / 1e6 * (self._curve(0.0, link) + _TIE_BREAK * self.fill(link))

    def fill(self, link: Link) -> float:
        """The share of a link's capacity that its true load and the stream would take."""
        return (link.load_bps + self.rate_bps) / link.capacity_bps
