"""Directed links, each with its capacity, its reservations and the other traffic measured on it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from densecast.admission.graph import Arc

IGNORED_SHARE = 0.01
"""Other traffic up to this share of capacity is not counted: probes must not displace a stream."""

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


@dataclass(eq=False)
class Link:
    """One direction of a cable, named by the port that sends."""

    tail: Port
    head: Port
    capacity_bps: int
    open: bool = True
    funnel: float = 1.0
    other_bps: int = 0
    overloaded_polls: int = 0
    reserved_bps: int = 0
    reservations: dict[Any, int] = field(default_factory=dict)

    @property
    def load_bps(self) -> float:
        return self.reserved_bps + max(0.0, self.other_bps - IGNORED_SHARE * self.capacity_bps)

    @property
    def room_bps(self) -> int:
        """What other traffic leaves for streams, reserved or not."""
        return max(0, self.capacity_bps - self.other_bps)

    def overloaded(self, with_bps: int = 0) -> bool:
        """Whether streams here would lose packets. Reservations alone may fill a link exactly."""
        load_bps = self.load_bps + with_bps
        crowded = self.other_bps > (1 - SATURATED) * self.capacity_bps
        return load_bps > (SATURATED if crowded else 1) * self.capacity_bps


class Network:
    """All links. Change them only through these methods, which keep the cached prices true."""

    def __init__(self) -> None:
        self.links: dict[Port, Link] = {}
        self.into: dict[int, list[Link]] = {}
        self.out_of: dict[int, list[Link]] = {}
        self.busy: set[Port] = set()
        self.room_bps = 0
        self.priced: dict[int, tuple[int, list[Arc]]] = {}
        self._hops: dict[int, dict[int, int]] = {}

    def set_link(self, tail: Port, head: Port, capacity_bps: int, open: bool = True) -> Link:
        """Add a link, or change one. A link that is not `open` takes no new stream."""
        link = self.links.get(tail)
        if link is None:
            link = self.links[tail] = Link(tail, head, 0)
            for links in (
                self.into.setdefault(head.switch, []),
                self.out_of.setdefault(tail.switch, []),
            ):
                # Ties follow this order, which must not depend on the order of discovery.
                links.append(link)
                links.sort(key=lambda link: link.tail)
            self._rewire(link)
        self.room_bps -= link.room_bps
        link.capacity_bps, link.open = capacity_bps, open
        self.room_bps += link.room_bps
        self._reprice(link)
        return link

    def remove(self, link: Link) -> None:
        del self.links[link.tail]
        self.into[link.head.switch].remove(link)
        self.out_of[link.tail.switch].remove(link)
        self._rewire(link)
        self.room_bps -= link.room_bps
        self.busy.discard(link.tail)

    def measure(self, link: Link, other_bps: int) -> None:
        self.room_bps -= link.room_bps
        link.other_bps = other_bps
        self.room_bps += link.room_bps
        self._reprice(link)

    def reserve(self, link: Link, channel: object, rate_bps: int) -> None:
        """Set a channel's reservation. A rate of 0 ends it."""
        link.reserved_bps += rate_bps - link.reservations.pop(channel, 0)
        if rate_bps:
            link.reservations[channel] = rate_bps
        self._reprice(link)

    def has_streams(self, tail: Port) -> bool:
        return tail in self.links and bool(self.links[tail].reservations)

    def hops_from(self, source: int) -> dict[int, int]:
        if source not in self._hops:
            hops = self._hops[source] = {source: 0}
            queue = [source]
            for switch in queue:
                for link in self.out_of.get(switch, ()):
                    if link.head.switch not in hops:
                        hops[link.head.switch] = hops[switch] + 1
                        queue.append(link.head.switch)
        return self._hops[source]

    def next_link(self, switch: int, destination: int) -> Link | None:
        """Unicast's next hop: fewest hops, then the lowest port."""
        hops = self.hops_from(destination)
        nearer = hops.get(switch, 0) - 1
        links = self.out_of.get(switch, ())
        return next((link for link in links if hops.get(link.head.switch) == nearer), None)

    def route(self, switch: int, destination: int) -> list[Link]:
        """Unicast's path, empty if there is none."""
        path = []
        while link := self.next_link(switch, destination):
            path.append(link)
            switch = link.head.switch
        return path

    def _rewire(self, changed: Link) -> None:
        self._hops.clear()
        self.priced.clear()
        for link in (*self.out_of[changed.tail.switch], *self.into[changed.head.switch]):
            ratio = len(self.out_of[link.tail.switch]) / len(self.into[link.head.switch])
            link.funnel = min(MOST_FUNNEL, max(1 / MOST_FUNNEL, ratio**0.5))

    def _reprice(self, link: Link) -> None:
        self.priced.pop(link.head.switch, None)
        if link.load_bps >= BUSY * link.capacity_bps:
            self.busy.add(link.tail)
        else:
            self.busy.discard(link.tail)
