"""Changes links, and keeps the network's indexes and prices true."""

# A link's fields are Final so that no reader can assign them. This file is their one writer.
# mypy: disable-error-code=misc

from __future__ import annotations

from bisect import bisect_left, insort

from densecast.network.indexes import include
from densecast.network.links import (
    BUSY,
    IGNORED_SHARE,
    MOST_FUNNEL,
    Link,
    Network,
    Port,
    is_host_node,
)


class WritableNetwork(Network):
    """The network as its owner holds it."""

    def __init__(self) -> None:
        super().__init__()
        self.links: dict[Port, Link] = {}
        self.detours: dict[Port, Link] = {}
        self.into: dict[int, list[Link]] = {}
        self.out_of: dict[int, list[Link]] = {}
        self.switches: dict[int, int] = {}
        self.limited: set[Port] = set()
        self.busy: set[Port] = set()
        self.overloaded: set[Port] = set()
        self.overbooked: set[Port] = set()
        self.drained: set[Port] = set()
        self.drains: dict[tuple[Port, ...], float] = {}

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
            self._mark_drained(link)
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
        for tails in (self.limited, self.busy, self.overloaded, self.overbooked, self.drained):
            tails.discard(link.tail)

    def set_drain(self, part: tuple[Port, ...], since: float | None) -> list[Link]:
        """Drain a cable or a switch, or with None undrain it. Returns its links."""
        if since is None:
            self.drains.pop(part, None)
        else:
            self.drains.setdefault(part, since)
        links = [link for link in self.links.values() if link.is_in(part)]
        for link in links:
            self._mark_drained(link)
            self._rewire(link)
            self._reprice(link)
        return links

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

    def _mark_drained(self, link: Link) -> None:
        link.drained = any(map(link.is_in, self.drains))
        include(self.drained, link.tail, link.drained)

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
