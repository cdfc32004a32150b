"""Directed links, each with its capacity, its reservations and the other traffic measured on it.

A host port that has a capacity is a node of its own, with a link each way to its switch. So it is
priced, reserved and shed by the same code as any link.
"""

from __future__ import annotations

from bisect import bisect_left, insort
from collections.abc import Iterator
from dataclasses import dataclass, field
from heapq import heappop, heappush
from typing import Any, NamedTuple

from densecast.admission.graph import Arc
from densecast.network.indexes import include
from densecast.network.parts import breadth_first
from densecast.network.survey import Survey

IGNORED_SHARE = 0.01
"""Other traffic up to this share of capacity is not counted: probes must not displace a stream."""

FRAMING = 1.15
"""A source may send this much of its declared rate, which an encoder states without headers."""

LEAST_FLOODED_BPS = 136_000
"""Flooded frames may take this much of any link: one voice call, and a little for other hosts."""

BUSY = 0.5
"""While no link is this full, the whole network has room to spare."""

SATURATED = 0.95
"""Counters cannot show more than a link carries, so this full already means overloaded."""

MOST_FUNNEL = 2.0
"""A link from a well-connected switch to a poorly connected one will be asked for more. Its funnel
is the square root of the ratio of their links, within this factor of 1."""


class Port(NamedTuple):
    switch: int
    number: int


def host_node(port: Port) -> int:
    """The node that stands for the hosts behind a port. It is negative, which no switch is."""
    return ~(port.switch << 32 | port.number)


def is_host_node(node: int) -> bool:
    """Whether a node stands for the hosts behind a port, and not for a switch."""
    return node < 0


def host_port(node: int) -> Port | None:
    """The port that a node stands for, or None if the node is a switch."""
    return Port(*divmod(~node, 2**32)) if is_host_node(node) else None


def switch_of(node: int) -> int:
    return ~node >> 32 if is_host_node(node) else node


@dataclass(eq=False)
class Link:
    """One direction of a cable, named by the port that sends.

    `cost` is money for each Mbit/s that a tree takes onto it, and `delay` is in seconds.
    `offered_bps` is the reservations, and the other traffic that streams may not push aside.
    `load_bps` is what admission counts: the reservations, and the room that is kept for other
    traffic or, if that is more, for bypasses.
    `lent_bps` is the rate of the idle channels here, which reserve nothing.
    `curved` remembers the price curve's value with `curved_for` more bit/s, until the link changes.

    A *detour* stands in for a link that has failed. Its streams go `via` the links of the bypass,
    and count among what is reserved or lent there.
    """

    tail: Port
    head: Port
    capacity_bps: int
    open: bool = True
    stream_share: float = 0.0
    cost: float = 1.0
    delay: float = 0.0
    names: tuple[str, str] | None = None
    failover: bool = True
    funnel: float = 1.0
    other_bps: int = 0
    reserved_bps: int = 0
    lent_bps: int = 0
    bypass_bps: int = 0
    offered_bps: float = 0.0
    load_bps: float = 0.0
    curved_for: int = -1
    curved: float = 0.0
    reservations: dict[Any, int] = field(default_factory=dict)
    via: tuple[Link, ...] = ()

    def __post_init__(self) -> None:
        self.ends = self.tail, self.head
        self.faces_host = is_host_node(self.tail.switch) or is_host_node(self.head.switch)

    @property
    def carriers(self) -> tuple[Link, ...]:
        """The real links that its streams cross: itself, unless it is a detour."""
        return self.via or (self,)

    @property
    def streams_bps(self) -> int:
        """The rate of all the channels on it, idle or not."""
        return self.reserved_bps + self.lent_bps

    @property
    def room_bps(self) -> int:
        """What streams may have in all, reserved or not."""
        return max(round(self.stream_share * self.capacity_bps), self.capacity_bps - self.other_bps)

    @property
    def kept_bps(self) -> float:
        """What new streams must leave free, so that the link's meter passes its other traffic."""
        if self.other_bps <= IGNORED_SHARE * self.capacity_bps:
            return 0
        fitting_bps = (self.capacity_bps - self.other_bps - LEAST_FLOODED_BPS) / FRAMING
        return self.capacity_bps - round(max(fitting_bps, self.stream_share * self.capacity_bps))

    def overloaded(self, with_bps: int = 0) -> bool:
        """Whether more is offered than the link carries. Reservations alone may fill it exactly."""
        shared = self.capacity_bps - self.room_bps > (1 - SATURATED) * self.capacity_bps
        return self.offered_bps + with_bps > (SATURATED if shared else 1) * self.capacity_bps


class Network:
    """All links. Change them only through these methods, which keep the indexes and prices true.

    Three sets name the links in each condition. A link is `busy` when it is half full,
    `overloaded` when its streams and other traffic together are more than it carries, and
    `overbooked` when its reservations alone are.

    `switches` counts each switch's links to other switches.
    `rewirings` counts the links that have come or gone. `priced` and `survey` hold what `prices`
    has worked out, for as long as it is true.
    """

    def __init__(self) -> None:
        self.links: dict[Port, Link] = {}
        self.detours: dict[Port, Link] = {}
        self.into: dict[int, list[Link]] = {}
        self.out_of: dict[int, list[Link]] = {}
        self.switches: dict[int, int] = {}
        self.limited: set[Port] = set()
        self.busy: set[Port] = set()
        self.overloaded: set[Port] = set()
        self.overbooked: set[Port] = set()
        self.rewirings = 0
        self.priced: dict[int, tuple[int, tuple[Arc, ...]]] = {}
        self._rooms_bps: list[int] = []
        self._delays_ns = 0
        self.survey: Survey | None = None
        self._hops: dict[int, dict[int, int]] = {}
        self._delays: dict[int, dict[int, float]] = {}
        self._parts: dict[int, set[Port]] = {}

    @property
    def link_count(self) -> int:
        """The number of links between switches. A cable has two."""
        return len(self._rooms_bps)

    @property
    def typical_room_bps(self) -> int:
        """The median room of the links between switches."""
        return self._rooms_bps[self.link_count // 2] if self._rooms_bps else 0

    @property
    def mean_delay(self) -> float:
        """The mean delay of the links between switches."""
        return self._delays_ns / 1e9 / max(1, self.link_count)

    def between_switches(self) -> Iterator[Link]:
        return (link for link in self.links.values() if not link.faces_host)

    def link_from(self, tail: Port) -> Link:
        """The link that a port sends on, or the detour that stands in for it."""
        return self.links.get(tail) or self.detours[tail]

    def with_detours(self, link: Link) -> list[Link]:
        """A link and the detours that lead over it. Their reservations are all that it carries."""
        return [link, *[detour for detour in self.detours.values() if link in detour.via]]

    def node_at(self, port: Port) -> int:
        """The node of the hosts on a port: their switch, unless the port has a capacity."""
        return host_node(port) if port in self.limited else port.switch

    def set_link(
        self,
        tail: Port,
        head: Port,
        capacity_bps: int,
        open: bool = True,
        share: float = 0.0,
        *,
        cost: float = 1.0,
        delay: float = 0.0,
        names: tuple[str, str] | None = None,
        failover: bool = True,
    ) -> Link:
        """Add a link, or change one. A link that is not `open` takes no new stream."""
        link = self.links.get(tail)
        if link is None:
            link = self.links[tail] = Link(tail, head, 0)
            for index, node in ((self.into, head.switch), (self.out_of, tail.switch)):
                # Ties follow this order, which must not depend on the order of discovery.
                index[node] = sorted([*index.get(node, ()), link], key=lambda link: link.tail)
            if is_host_node(head.switch):
                self.limited.add(tail)
            self._rewire(link)
        else:
            self._count(link, -1)
        link.capacity_bps, link.open, link.stream_share = capacity_bps, open, share
        link.cost, link.delay, link.names, link.failover = cost, delay, names, failover
        self._delays.clear()
        self._count(link, +1)
        self._reprice(link)
        return link

    def remove(self, link: Link) -> None:
        del self.links[link.tail]
        for index, node in ((self.into, link.head.switch), (self.out_of, link.tail.switch)):
            index[node].remove(link)
            if not index[node]:
                del index[node]
        self._rewire(link)
        self._count(link, -1)
        for tails in (self.limited, self.busy, self.overloaded, self.overbooked):
            tails.discard(link.tail)

    def lift_limit(self, port: Port) -> None:
        """Count a port's hosts as being at their switch again."""
        self.limited.discard(port)

    def measure(self, link: Link, other_bps: int) -> None:
        """Set the other traffic on a link."""
        self._count(link, -1)
        link.other_bps = other_bps
        self._count(link, +1)
        self._reprice(link)

    def reserve(self, link: Link, channel: object, rate_bps: int, idle: bool = False) -> None:
        """Give a channel a reservation. An idle one keeps its place, but lends its room out."""
        link.reservations[channel] = 0 if idle else rate_bps
        for carrier in link.carriers:
            carrier.reserved_bps += 0 if idle else rate_bps
            carrier.lent_bps += rate_bps if idle else 0
            self._reprice(carrier)

    def release(self, link: Link, channel: object, rate_bps: int) -> None:
        """End the reservation that `reserve` made at this rate."""
        held_bps = link.reservations.pop(channel)
        for carrier in link.carriers:
            carrier.reserved_bps -= held_bps
            carrier.lent_bps -= rate_bps - held_bps
            self._reprice(carrier)

    def book_bypass(self, link: Link, rate_bps: int) -> None:
        """Keep this much of a link from new streams, for when another link fails."""
        link.bypass_bps = rate_bps
        self._reprice(link)

    def connected(self, one: int, other: int) -> bool:
        """Whether any links join two nodes, whatever their direction and load."""
        return self.part_with(one) is self.part_with(other)

    def part_with(self, start: int) -> set[Port]:
        """The links that are connected to a node: all of them, unless the network is split."""
        if start not in self._parts:
            nodes = [start, *[far for _, far in breadth_first([start], self._either_way)]]
            part = {link.tail for node in nodes for link in self.out_of.get(node, ())}
            self._parts.update(dict.fromkeys(nodes, part))
        return self._parts[start]

    def hops_from(self, source: int) -> dict[int, int]:
        """The fewest hops to each node that can be reached."""
        if source not in self._hops:
            hops = self._hops[source] = {source: 0}
            for near, far in breadth_first([source], self._onward):
                hops[far] = hops[near] + 1
        return self._hops[source]

    def delays_from(self, source: int) -> dict[int, float]:
        """The least delay to each node that can be reached."""
        if source not in self._delays:
            delays = self._delays[source] = {}
            queue = [(0.0, source)]
            while queue:
                delay, node = heappop(queue)
                if node not in delays:
                    delays[node] = delay
                    for link in self.out_of.get(node, ()):
                        heappush(queue, (delay + link.delay, link.head.switch))
        return self._delays[source]

    def next_link(self, switch: int, destination: int) -> Link | None:
        """Unicast's next hop: fewest hops, then the lowest port."""
        hops = self.hops_from(destination)
        nearer = hops.get(switch, 0) - 1
        links = self.out_of.get(switch, ())
        return next((link for link in links if hops.get(link.head.switch) == nearer), None)

    def route(self, switch: int, destination: int) -> list[Link]:
        """Unicast's path, empty if there is none."""
        path = []
        while switch != destination and (link := self.next_link(switch, destination)):
            path.append(link)
            switch = link.head.switch
        return path

    def _count(self, link: Link, sign: int) -> None:
        """Add a link to the figures for the whole network, or take it out before it changes."""
        if link.faces_host:
            return
        self._delays_ns += sign * round(1e9 * link.delay)
        if sign > 0:
            insort(self._rooms_bps, link.room_bps)
        else:
            del self._rooms_bps[bisect_left(self._rooms_bps, link.room_bps)]

    def _rewire(self, changed: Link) -> None:
        """Forget what was worked out from the topology, and set the funnels near a change."""
        self.rewirings += 1
        self.survey = None
        for cache in (self._hops, self._delays, self._parts, self.priced):
            cache.clear()
        if changed.faces_host:
            return
        tail, head = changed.tail.switch, changed.head.switch
        self.switches[head] = len(_cabled(self.into, head))
        if not self.switches[head]:
            del self.switches[head]
        for link in (*_cabled(self.out_of, tail), *_cabled(self.into, head)):
            ratio = len(_cabled(self.out_of, link.tail.switch)) / self.switches[link.head.switch]
            link.funnel = min(MOST_FUNNEL, max(1 / MOST_FUNNEL, ratio**0.5))
            link.curved_for = -1

    def _onward(self, node: int) -> list[int]:
        return [link.head.switch for link in self.out_of.get(node, ())]

    def _either_way(self, node: int) -> list[int]:
        return [*self._onward(node), *[link.tail.switch for link in self.into.get(node, ())]]

    def _reprice(self, link: Link) -> None:
        capacity_bps, tail = link.capacity_bps, link.tail
        link.offered_bps, link.curved_for = link.reserved_bps, -1
        link.load_bps = link.reserved_bps + link.bypass_bps
        if link.other_bps:
            counted_bps = max(0.0, link.other_bps - IGNORED_SHARE * capacity_bps)
            link.offered_bps += min(counted_bps, round((1 - link.stream_share) * capacity_bps))
            link.load_bps = max(link.load_bps, link.reserved_bps + link.kept_bps)
        self.priced.pop(link.head.switch, None)
        if link.load_bps >= BUSY * capacity_bps:
            self.busy.add(tail)
            include(self.overloaded, tail, link.reserved_bps > 0 and link.overloaded())
            include(self.overbooked, tail, link.reserved_bps > capacity_bps)
        elif tail in self.busy:
            for tails in (self.busy, self.overloaded, self.overbooked):
                tails.discard(tail)


def _cabled(index: dict[int, list[Link]], switch: int) -> list[Link]:
    return [link for link in index.get(switch, ()) if not link.faces_host]
