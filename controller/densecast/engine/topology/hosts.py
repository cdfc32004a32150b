"""Where each host is, and which addresses it has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Optional

from densecast.engine.clock import EngineClock
from densecast.engine.noted import Noted, NotedGroups, take
from densecast.engine.output import Frame, HostId
from densecast.engine.settings import Settings
from densecast.engine.topology.routes import Routes
from densecast.igmp.addresses import family
from densecast.igmp.frames import add_tag, is_tagged
from densecast.ledger.events import Receiver
from densecast.network.indexes import put_in
from densecast.network.links import Network, Port
from densecast.network.probes import CONTROLLER_MAC

BOUNCE_SECONDS = 5.0

STALE_SECONDS = 300.0
"""On a full port, a host not heard for this long gives up its place."""

MOST_IPV6_ADDRESSES = 8
MOST_TAG_STACKS = 64
_LINK_LOCAL = ("169.254.", "fe80:")


@dataclass(frozen=True)
class Host:
    """`address` is its IPv4 address. `addresses6` has its IPv6 ones, the oldest first.

    `bounces` counts its latest moves that each came within `BOUNCE_SECONDS` of the one before.
    `home` is the last port at which it had settled before it moved. `moved` is false at its first
    port, and after it returns home. `circled` is true if it was heard at another port just after
    arriving. `tags` has the stacks of tags, in hexadecimal, that its reports have had in place of
    the usual tag of its VLAN.
    """

    mac: str
    port: Port
    arrived: float
    heard: float
    address: Optional[str] = None
    routed_from: tuple[int, ...] = ()
    moved: bool = False
    vlan: int = 0
    addresses6: tuple[str, ...] = ()
    bounces: int = 0
    home: Optional[Port] = None
    circled: bool = False
    tags: tuple[str, ...] = ()

    @property
    def id(self) -> HostId:
        return HostId(self.mac, self.vlan)

    @property
    def has_global_ipv6(self) -> bool:
        return not all(address.startswith(_LINK_LOCAL) for address in self.addresses6)

    @property
    def has_global_address(self) -> bool:
        """Whether it has used more than a link-local address, which any idle interface takes."""
        return not all(address.startswith(_LINK_LOCAL) for address in self.addresses)

    @property
    def addresses(self) -> list[str]:
        """All its addresses: global IPv6, then link-local, then IPv4."""
        ipv6 = sorted(self.addresses6, key=lambda address: address.startswith(_LINK_LOCAL))
        return [*ipv6, self.address] if self.address else ipv6


class Hosts:
    """Learns hosts from their frames, and keeps the `routes` to them."""

    def __init__(self, clock: EngineClock, settings: Settings, network: Network) -> None:
        self._clock, self._settings = clock, settings
        self.by_id: Noted[HostId, Host] = Noted()
        self.routes = Routes(clock, network, self.by_id)
        self._on: NotedGroups[Port, HostId, bool] = NotedGroups()
        self._by_address: dict[str, dict[HostId, bool]] = {}

    def on(self, port: Port) -> Iterator[Host]:
        return (self.by_id[id] for id in self._on.get(port, ()))

    def take_changes(self) -> set[tuple[int, HostId]]:
        """Each switch and host whose flows may have changed since the last call."""
        at_home = {(port.switch, id) for port, id in take(self._on.changed)}
        return at_home | take(self.routes.next_hops.changed)

    def settled_at(self, port: Port) -> Iterator[str]:
        """The MACs of the hosts first seen at a port that have used more than a link-local address.

        Any other may have been heard over a cable that is not yet found, or be that cable's end.
        """
        for host in self.on(port):
            if not host.moved and host.has_global_address:
                yield host.mac

    def using(self, address: str, vlan: int | None = None) -> list[Host]:
        """The hosts that have an address, in one VLAN or in any, the last heard first."""
        ids = self._by_address.get(address, ())
        hosts = [self.by_id[id] for id in ids if vlan in (None, id.vlan)]
        return sorted(hosts, key=lambda host: -host.heard)

    def find(self, address: str, vlan: int | None = None) -> Host | None:
        return next(iter(self.using(address, vlan)), None)

    def identities(self, address: str, port: Port, vlan: int) -> list[str]:
        """The addresses by which tariffs know a receiver: for IPv6, all that its host has."""
        for host in self.using(address, vlan) if family(address) == 6 else ():
            if host.port == port:
                return host.addresses
        return [address]

    def aliases(self, receiver: Receiver, vlan: int) -> list[Receiver]:
        """A receiver under each of its names, itself first. Only IPv6 gives it more than one."""
        if family(receiver.host) == 4:
            return [receiver]
        others = [a for a in self.identities(*receiver, vlan) if family(a) == 6]
        return [Receiver(a, receiver.port) for a in dict.fromkeys([receiver.host, *others])]

    def learn(self, id: HostId, port: Port, proven: bool = False) -> Host | None:
        """Note that a host was heard at a port. None if the port has too many hosts already.

        A frame is `proven` to be its own if it cannot have come round over an unseen cable.
        """
        now, before = self._clock.now, self.by_id.get(id)
        if before and before.port == port:
            self.by_id.put(id, replace(before, heard=now), quietly=True)  # Not worth a save.
            return self.by_id[id]
        if not self._make_room(port):
            return None
        host = Host(id.mac, port, now, now, vlan=id.vlan)
        if before:
            self.remove(before)
            is_quick = now < before.arrived + BOUNCE_SECONDS
            lived = not before.moved or (not before.circled and (proven or not is_quick))
            host = replace(
                host,
                address=before.address,
                addresses6=before.addresses6,
                tags=before.tags,
                home=before.port if lived else before.home,
                moved=port != before.home,
                bounces=before.bounces + 1 if before.home and is_quick else 0,
            )
        self.add(host)
        return host

    def note_circling(self, host: Host) -> None:
        self.by_id.put(host.id, replace(host, circled=True))

    def name(self, host: Host, address: str, certain: bool) -> Host:
        """Give a host an address that it has used, and return the host as it then is.

        A router forwards from many addresses, so one that is not `certain` replaces no other.
        """
        if family(address) == 4:
            if address == host.address or (host.address and not certain):
                return host
            replaced, host = host.address, replace(host, address=address)
        else:
            scope = address.startswith(_LINK_LOCAL)
            alike = [a for a in host.addresses6 if a.startswith(_LINK_LOCAL) == scope]
            if address in alike or (alike and not certain):
                return host
            replaced = alike[0] if len(alike) >= MOST_IPV6_ADDRESSES else None
            kept = [a for a in host.addresses6 if a != replaced]
            host = replace(host, addresses6=(*kept, address))
        if replaced:
            put_in(self._by_address, replaced, host.id, None)
        put_in(self._by_address, address, host.id, True)
        self.by_id.put(host.id, host)
        return host

    def note_tags(self, host: Host, tags: bytes) -> None:
        """Take the tags of a host's IGMP or MLD, since it will hear no query with others."""
        if tags != add_tag(b"", host.vlan) and tags.hex() not in host.tags:
            stacks = (*host.tags, tags.hex())[-MOST_TAG_STACKS:]
            self.by_id.put(host.id, replace(host, tags=stacks))

    def retagged(self, frames: list[Frame]) -> Iterator[Frame]:
        """Copy the controller's own tagged frames, for the hosts that use other `tags`."""
        for switch, numbers, data in frames:
            if is_tagged(data) and data[6:12] == CONTROLLER_MAC:
                vlan = int.from_bytes(data[14:16], "big")
                for number in numbers:
                    hosts = self.on(Port(switch, number))
                    for tags in sorted({each for h in hosts if h.vlan == vlan for each in h.tags}):
                        yield Frame(switch, (number,), data[:12] + bytes.fromhex(tags) + data[16:])

    def add(self, host: Host) -> None:
        id = host.id
        self.by_id.put(id, host)
        self._on.put(host.port, id, True)
        for address in host.addresses:
            put_in(self._by_address, address, id, True)
        self.routes.replace(id, host.routed_from)

    def route(self, switch: int, host: Host) -> None:
        """Make sure that unicast finds its way from a switch to a host."""
        if switch not in host.routed_from:
            self.by_id.put(host.id, replace(host, routed_from=(*host.routed_from, switch)))
            self.routes.add(host.id, switch)

    def open(self, port: Port) -> None:
        """Have the flows of a port's hosts renewed, now that it is known to be an edge."""
        self._on.changed.update((port, id) for id in self._on.get(port, ()))

    def close(self, port: Port) -> None:
        """Forget the hosts on a port."""
        for host in list(self.on(port)):
            self.remove(host)

    def apply_vlans(self) -> None:
        """Forget the hosts whose port has left their VLAN, and have the others' tags set anew."""
        for host in list(self.by_id.values()):
            if not self._settings.vlans.carries(host.port, host.vlan):
                self.remove(host)
            elif host.vlan:
                self._on.changed.add((host.port, host.id))

    def _make_room(self, port: Port) -> bool:
        if len(self._on.get(port, ())) < self._settings.config.limits.hosts_per_port:
            return True
        oldest = min(self.on(port), key=lambda host: host.heard)
        if self._clock.now - oldest.heard < STALE_SECONDS:
            return False
        self.remove(oldest)
        return True

    def remove(self, host: Host) -> None:
        """Forget a host, and the routes to it."""
        id = host.id
        self.by_id.put(id, None)
        self._on.put(host.port, id, None)
        for address in host.addresses:
            put_in(self._by_address, address, id, None)
        self.routes.replace(id, ())
