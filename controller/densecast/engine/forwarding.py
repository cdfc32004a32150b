"""Wanted forwarding, in terms that know nothing of OpenFlow. It follows from the engine's state."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache
from typing import NamedTuple

from densecast.engine.output import HostId
from densecast.engine.settings import Settings
from densecast.engine.topology.bonds import BondPlan
from densecast.engine.topology.topology import LiveTopology
from densecast.engine.traffic.limits import FLOODED_SHARE, Limit
from densecast.engine.traffic.policing import Policer
from densecast.engine.traffic.traffic import LiveTraffic
from densecast.engine.vlans import PortVlans
from densecast.inputs.identifiers import Prefix
from densecast.ledger.events import ChannelId
from densecast.ledger.reading import LedgerView
from densecast.network.links import LEAST_FLOODED_BPS, Port
from densecast.network.probes import echo_reply

LEAST_OPEN_BPS = 10**10


class BypassPlan(NamedTuple):
    """The way round one direction of a link, which all its protected channels share."""

    link: Port
    """The port that sends on the link."""
    path: tuple[tuple[Port, Port], ...]
    """The two ends of each link on the way round."""

    @property
    def end(self) -> Port:
        """The port by which it reaches the far switch."""
        return self.path[-1][1]

    @property
    def passed(self) -> list[int]:
        """The switches on the way, between the link's own two."""
        return [tail.switch for tail, _ in self.path[1:]]


class Unconfirmed(NamedTuple):
    """A switch that has not confirmed its part in a bypass, and since when it has refused to."""

    switch: int
    refused_at: float | None = None


class Hop(NamedTuple):
    """One channel at one switch. At its `first` switch it is counted, and may be policed.

    `untagged` has those of its `outputs` at which it loses its tag.
    """

    channel: ChannelId
    in_port: int
    outputs: tuple[int, ...]
    first: bool = False
    policer: Policer | None = None
    untagged: tuple[int, ...] = ()
    queue: int | None = None
    bypasses: tuple[BypassPlan, ...] = ()
    """The ways round those of its outputs that are protected."""
    backup: BypassPlan | None = None
    """The way round the link into `in_port`, if that is protected."""

    @property
    def ways_round(self) -> tuple[BypassPlan, ...]:
        return (self.backup, *self.bypasses) if self.backup else self.bypasses


class HostPlan(NamedTuple):
    """One host at one switch: the port that it sends from, and the port that leads to it."""

    in_port: int | None
    out_port: int | None
    untagged: bool
    stamp: int | None
    """The tag with which unrouted unicast comes for it, if its VLAN has one."""


class SwitchLimits(NamedTuple):
    """The rates of other traffic at a switch. `open_bps` is more than any of its ports can send."""

    by_port: Mapping[int, Limit]
    discovery_bps: int
    open_bps: int
    unrouted_bps: int
    """The most that unicast with no route may take, even where nothing is reserved."""
    sender_bps: int | None = None
    """What one host port may flood, apart from address resolution. None for any rate."""


class SwitchPlan(NamedTuple):
    """Everything at a switch but channels and hosts.

    `linked` has the trunks whose cables work, and `metered` the ports on which streams can be
    reserved. With no `vlans` configured, tags are kept as they come. A switch that `learns_ipv6`
    shows the controller its hosts' addresses.
    """

    edges: tuple[int, ...]
    trunks: tuple[int, ...]
    linked: tuple[int, ...]
    blocked: tuple[int, ...]
    flooding_trunks: tuple[int, ...]
    metered: tuple[int, ...]
    limits: SwitchLimits
    vlans: tuple[int, ...]
    port_vlans: Mapping[int, PortVlans]
    stamps: Mapping[int, int]
    """For each VLAN, the tag with which its unrouted unicast crosses links."""
    discovery_groups: tuple[Prefix, ...]
    clock_groups: tuple[Prefix, ...]
    learns_ipv6: bool
    may_see_labels: bool
    """Whether any channel is to be protected, so that frames may come by a bypass."""
    packet_ins_per_port: int
    bonds: tuple[BondPlan, ...]
    """Everywhere else, in hops and hosts too, a bond goes by the number of its lowest port."""
    echo_reply: str
    """The MAC address to which the switch readdresses the echo probes that it sends back."""


class Forwarding:
    """Says what each switch should hold: for a channel, for a host, and as its base."""

    def __init__(
        self, settings: Settings, ledger: LedgerView, topology: LiveTopology, traffic: LiveTraffic
    ) -> None:
        self._settings = settings
        self._ledger, self._channels, self._network = ledger, ledger.channels, ledger.network
        self._ports = topology.ports
        self._bonds = topology.bonds
        self._wiring = topology.wiring
        self._hosts = topology.hosts
        self._sources = traffic.sources
        self._policing = traffic.policing
        self._limiter = traffic.limiter

    def hop(self, number: int, switch: int) -> Hop | None:
        """What a switch should do with a channel. With no viewers, its first hop only drops."""
        source = self._sources.by_number.get(number)
        if source is None or (number in self._sources.starting and switch == source.port.switch):
            return None
        id, channel = source.channel, self._channels[source.channel]
        if first := switch == source.port.switch:
            in_port, policer = source.port.number, self._policing.policer(source)
        elif (link := channel.links.get(switch)) and not link.faces_host:
            in_port, policer = link.head.number, None
        else:
            return None
        outputs = _in_order(frozenset(channel.ports_fed(switch) - {in_port}))
        untagged = [n for n in outputs if self._untags(Port(switch, n), id.vlan)] if id.vlan else ()
        queue = self._settings.config.links.stream_queue
        hop = Hop(id, in_port, outputs, first, policer, tuple(untagged), queue)
        return self._with_bypasses(hop, switch) if channel.protect or channel.detours else hop

    def numbers(self) -> Iterable[int]:
        """The numbers of all channels."""
        return self._sources.by_number.keys()

    def switches_of(self, number: int) -> list[int]:
        """The switches at which a channel may have a hop."""
        source = self._sources.by_number.get(number)
        return [source.port.switch, *self._channels[source.channel].links] if source else []

    def awaits_repair(self, number: int) -> bool:
        """Whether a channel's hops must stay as they are for now, since it has just lost a link."""
        source = self._sources.by_number.get(number)
        channel = self._channels[source.channel] if source else None
        return bool(channel and channel.lost)

    def bypass(self, tail: Port, channel: ChannelId | None = None) -> BypassPlan | None:
        """The way round a link, if it has one, and it has room for the `channel` that is named."""
        booked = self._ledger.bypass(tail)
        if booked is None or (channel and channel not in booked.channels):
            return None
        return BypassPlan(
            tail, tuple([(port, self._network.links[port].head) for port in booked.path])
        )

    def detours(self) -> list[tuple[int, BypassPlan]]:
        """Each channel that is going round a failed link, by its number, with the bypass."""
        return [
            (self._sources.by_channel[id].number, bypass)
            for tail, detour in self._network.detours.items()
            if (bypass := self.bypass(tail))
            for id in detour.reservations
        ]

    def channels_at(self, switch: int) -> list[int]:
        """The numbers of the channels that start at a switch or pass through it."""
        into = [link for link in self._network.into.get(switch, ()) if not link.faces_host]
        into += [link for link in self._network.detours.values() if link.head.switch == switch]
        passing = [self._sources.by_channel[id].number for link in into for id in link.reservations]
        return sorted({*passing, *self._sources.at_switch.get(switch, ())})

    def host(self, switch: int, id: HostId) -> HostPlan:
        host, in_port = self._hosts.by_id.get(id), None
        if host and host.port.switch == switch:
            state = self._ports.state(host.port)
            in_port = host.port.number if state and state.role == "edge" else None
        out_port = self._hosts.routes.next_hops.get(switch, {}).get(id)
        port = out_port or in_port
        untagged = port is not None and self._untags(Port(switch, port), id.vlan)
        return HostPlan(in_port, out_port, untagged, self._settings.vlans.stamps.get(id.vlan))

    def hosts_at(self, switch: int) -> set[HostId]:
        """The hosts that are on a switch, or are routed through it."""
        ports = self._ports.switches.get(switch, ())
        local = {host.id for number in ports for host in self._hosts.on(Port(switch, number))}
        return local | self._hosts.routes.next_hops.get(switch, {}).keys()

    def limits(self, switch: int) -> SwitchLimits:
        states = self._ports.switches.get(switch, {}).values()
        speeds = [state.description.speed_bps for state in states]
        links = self._network.out_of.get(switch, ())
        open_bps = 2 * max([LEAST_OPEN_BPS, *speeds, *[link.capacity_bps for link in links]])
        slowest_bps = min([open_bps, *[link.capacity_bps for link in links if not link.faces_host]])
        return SwitchLimits(
            by_port=self._limiter.limits(switch),
            discovery_bps=self._settings.config.discovery.rate,
            open_bps=open_bps,
            unrouted_bps=max(LEAST_FLOODED_BPS, round(FLOODED_SHARE * slowest_bps)),
            sender_bps=self._limiter.sender_bps,
        )

    def plan(self, switch: int) -> SwitchPlan:
        settings, ports = self._settings, self._ports.of
        states = self._ports.switches.get(switch, {})
        edges, trunks = ports(switch, "edge"), ports(switch, "trunk")
        limited = [n for n in edges if (switch, n) in settings.links.capacities]
        listed = settings.vlans.listed.get(switch, {})
        return SwitchPlan(
            edges=edges,
            trunks=trunks,
            linked=tuple([number for number in trunks if states[number].linked]),
            blocked=ports(switch, "blocked"),
            flooding_trunks=tuple(sorted(n for n, state in states.items() if state.floods)),
            metered=(*trunks, *limited),
            limits=self.limits(switch),
            vlans=settings.vlans.ids,
            port_vlans={n: vlans for n, vlans in listed.items() if n not in trunks},
            stamps=settings.vlans.stamps,
            discovery_groups=settings.tariffs.discovery_groups,
            clock_groups=settings.tariffs.clock_groups,
            learns_ipv6=bool(settings.tariffs.ipv6_hosts),
            may_see_labels=settings.tariffs.protects_any,
            packet_ins_per_port=settings.config.limits.packet_ins_per_port,
            bonds=self._bonds.at(switch),
            echo_reply=echo_reply(switch).hex(":"),
        )

    def rank(self, number: int) -> tuple[float, float]:
        """A sort key that is higher for a channel with more priority and revenue."""
        source = self._sources.by_number.get(number)
        return self._channels[source.channel].rank if source else (-math.inf, 0.0)

    def delay(self, switch: int, in_port: int) -> float:
        """The seconds that the link into a port takes, or 0 if that is not known."""
        tail = self.upstream(switch, in_port)
        return (tail and self._wiring.delay(tail, Port(switch, in_port))) or 0.0

    def upstream(self, switch: int, in_port: int) -> Port | None:
        """The port of another switch that feeds this one, if any."""
        state = self._ports.state(Port(switch, in_port))
        return state.peer if state else None

    def _with_bypasses(self, hop: Hop, switch: int) -> Hop:
        """Give a hop the ways round its links: those booked for it, and any that it is on."""
        channel = self._channels[hop.channel]

        def around(tail: Port) -> BypassPlan | None:
            is_due = channel.protect or tail in self._network.detours
            return self.bypass(tail, channel.id) if is_due else None

        ways = (around(Port(switch, number)) for number in hop.outputs)
        backup = None if hop.first else around(channel.links[switch].tail)
        return hop._replace(bypasses=tuple(filter(None, ways)), backup=backup)

    def _untags(self, port: Port, vlan: int) -> bool:
        """Whether a port takes a VLAN's tag off. A link never does, even if it is listed."""
        is_link = self.upstream(*port) or port in self._network.detours
        return self._settings.vlans.untags(port, vlan) and not is_link


@lru_cache(4096)
def _in_order(ports: frozenset[int]) -> tuple[int, ...]:
    """Some ports in order. Hops with the same outputs share one object."""
    return tuple(sorted(ports))
