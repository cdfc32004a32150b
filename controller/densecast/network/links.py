"""Directed links, each with its capacity, its reservations and the other traffic measured on it.

A host port that has a capacity is a node of its own, with a link each way to its switch. So it is
priced, reserved and shed by the same code as any link.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping, Sequence, Set
from dataclasses import dataclass, field
from typing import Any, Final, NamedTuple

from densecast.admission.graph import Arc, by_tail, distances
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
    A `drained` link takes no stream, and other traffic only if that has no other way.
    `curved` remembers the price curve's value with `curved_for` more bit/s, until the link changes.

    A *detour* stands in for a link that has failed. Its streams go `via` the links of the bypass,
    and count among what is reserved or lent there.
    """

    tail: Final[Port]
    head: Final[Port]
    capacity_bps: Final[int]
    open: Final[bool] = True
    stream_share: Final[float] = 0.0
    cost: Final[float] = 1.0
    delay: Final[float] = 0.0
    names: Final[tuple[str, str] | None] = None
    failover: Final[bool] = True
    drained: Final[bool] = False
    funnel: Final[float] = 1.0
    other_bps: Final[int] = 0
    reserved_bps: Final[int] = 0
    lent_bps: Final[int] = 0
    bypass_bps: Final[int] = 0
    offered_bps: Final[float] = 0.0
    load_bps: Final[float] = 0.0
    curved_for: int = -1
    curved: float = 0.0
    reservations: Final[dict[Any, int]] = field(default_factory=dict)
    via: Final[tuple[Link, ...]] = ()

    def __post_init__(self) -> None:
        self.ends = self.tail, self.head
        self.faces_host = is_host_node(self.tail.switch) or is_host_node(self.head.switch)

    @property
    def takes_streams(self) -> bool:
        """Whether a stream may be put onto it, if there is room."""
        return self.open and not self.drained

    def is_in(self, part: Collection[Port]) -> bool:
        """Whether it is a direction of a cable with these ends. Port 0 is all of a switch's."""
        at_ends = (end in part or (end.switch, 0) in part for end in self.ends)
        return not self.faces_host and any(at_ends)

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
    """All links, as their readers see them. `WritableNetwork` changes them.

    Four sets name the links in each condition. A link is `busy` when it is half full,
    `overloaded` when its streams and other traffic together are more than it carries, and
    `overbooked` when its reservations alone are. It is `drained` while it is in one of `drains`,
    which has each drained cable or switch with the time since when.

    `switches` counts each switch's links to other switches.
    `rewirings` counts the links that have come or gone. `priced` and `survey` hold what `prices`
    has worked out, for as long as it is true.
    """

    links: Mapping[Port, Link]
    detours: Mapping[Port, Link]
    into: Mapping[int, Sequence[Link]]
    out_of: Mapping[int, Sequence[Link]]
    switches: Mapping[int, int]
    limited: Set[Port]
    busy: Set[Port]
    overloaded: Set[Port]
    overbooked: Set[Port]
    drained: Set[Port]
    drains: Mapping[tuple[Port, ...], float]

    def __init__(self) -> None:
        self.rewirings = 0
        self.priced: dict[int, tuple[int, tuple[Arc, ...]]] = {}
        self.survey: Survey | None = None
        self._rooms_bps: list[int] = []
        self._delays_ns = 0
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
        """The fewest hops to each node that can be reached by links that are not drained."""
        if source not in self._hops:
            hops = self._hops[source] = {source: 0}
            for near, far in breadth_first([source], self._onward):
                hops[far] = hops[near] + 1
        return self._hops[source]

    def delays_from(self, source: int) -> dict[int, float]:
        """The least delay to each node that can be reached by links that are not drained."""
        if source not in self._delays:
            links = [link for link in self.links.values() if not link.drained]
            arcs = [(link.tail.switch, link.head.switch, link.delay) for link in links]
            self._delays[source] = distances([source], by_tail(arcs))
        return self._delays[source]

    def next_link(self, switch: int, destination: int) -> Link | None:
        """Unicast's next hop: fewest hops, then the lowest port."""
        hops = self.hops_from(destination)
        nearer = hops.get(switch, 0) - 1
        links = [link for link in self.out_of.get(switch, ()) if not link.drained]
        return next((link for link in links if hops.get(link.head.switch) == nearer), None)

    def route(self, switch: int, destination: int) -> list[Link]:
        """Unicast's path, empty if there is none."""
        path = []
        while switch != destination and (link := self.next_link(switch, destination)):
            path.append(link)
            switch = link.head.switch
        return path

    def _onward(self, node: int) -> list[int]:
        return [link.head.switch for link in self.out_of.get(node, ()) if not link.drained]

    def _either_way(self, node: int) -> list[int]:
        heads = [link.head.switch for link in self.out_of.get(node, ())]
        return [*heads, *[link.tail.switch for link in self.into.get(node, ())]]
