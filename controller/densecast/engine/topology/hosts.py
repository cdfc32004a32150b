"""Where each host is, and which addresses it has."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Optional

from densecast.engine.context import Context, Part
from densecast.engine.output import Frame, HostId
from densecast.engine.topology.routes import Routes
from densecast.igmp.addresses import family
from densecast.igmp.frames import add_tag, is_tagged
from densecast.ledger.events import Receiver
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC

BOUNCE_SECONDS = 5.0

STALE_SECONDS = 300.0
"""On a full port, a host not heard for this long gives up its place."""

MOST_IPV6_ADDRESSES = 8
MOST_TAG_STACKS = 64
_LINK_LOCAL = ("169.254.", "fe80:")


@dataclass
class Host:
    """`address` is its IPv4 address. `addresses6` has its IPv6 ones, the oldest first.

    `bounces` counts its latest moves that each came within `BOUNCE_SECONDS` of the one before.
    `home` is the last port that it has lived at and left. It counts as `moved` unless it is at its
    first port, or came back home. It has `circled` if it was heard elsewhere just after arriving.
    `tags` has each stack of tags, in hexadecimal, that it has reported with in place of its VLAN's.
    """

    mac: str
    port: Port
    arrived: float
    heard: float
    address: Optional[str] = None
    routed_from: list[int] = field(default_factory=list)
    moved: bool = False
    vlan: int = 0
    addresses6: list[str] = field(default_factory=list)
    bounces: int = 0
    home: Optional[Port] = None
    circled: bool = False
    tags: list[str] = field(default_factory=list)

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


class Hosts(Part):
    """Learns hosts from their frames, and keeps the `routes` to them."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.by_id: dict[HostId, Host] = {}
        self.routes = Routes(context, self.by_id)
        self._on: dict[Port, dict[HostId, Host]] = {}
        self._by_address: dict[str, dict[HostId, Host]] = {}

    def on(self, port: Port) -> dict[HostId, Host]:
        return self._on.get(port, {})

    def settled_at(self, port: Port) -> Iterator[str]:
        """The MACs of the hosts first seen at a port that have used more than a link-local address.

        Any other may have been heard over a cable that is not yet found, or be that cable's end.
        """
        for host in self.on(port).values():
            if not host.moved and host.has_global_address:
                yield host.mac

    def using(self, address: str, vlan: int | None = None) -> list[Host]:
        """The hosts that have an address, in one VLAN or in any, the last heard first."""
        hosts = [h for h in self._by_address.get(address, {}).values() if vlan in (None, h.vlan)]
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
        now, host = self._clock.now, self.by_id.get(id)
        if host is None or host.port != port:
            if not self._make_room(port):
                return None
            before, host = host, Host(id.mac, port, now, now, vlan=id.vlan)
            if before:
                self.remove(before)
                host.address, host.addresses6 = before.address, before.addresses6
                host.tags = before.tags
                is_quick = now < before.arrived + BOUNCE_SECONDS
                lived = not before.moved or (not before.circled and (proven or not is_quick))
                host.home = before.port if lived else before.home
                host.moved = port != before.home
                host.bounces = before.bounces + 1 if before.home and is_quick else 0
            self.add(host)
        host.heard = now
        return host

    def name(self, host: Host, address: str, certain: bool) -> bool:
        """Give a host an address that it has used. True if that is new.

        A router forwards from many, so one that is not `certain` only ever fills a gap.
        """
        if family(address) == 4:
            if address == host.address or (host.address and not certain):
                return False
            replaced, host.address = host.address, address
        else:
            scope = address.startswith(_LINK_LOCAL)
            alike = [a for a in host.addresses6 if a.startswith(_LINK_LOCAL) == scope]
            if address in alike or (alike and not certain):
                return False
            replaced = alike[0] if len(alike) >= MOST_IPV6_ADDRESSES else None
            host.addresses6 = [a for a in (*host.addresses6, address) if a != replaced]
        if replaced:
            self._unlist(host, replaced)
        self._by_address.setdefault(address, {})[host.id] = host
        self._output.records.add(("host", host.id))
        return True

    def note_tags(self, host: Host, tags: bytes) -> None:
        """Take the tags of a host's IGMP or MLD, since it will hear no query with others."""
        if tags != add_tag(b"", host.vlan) and tags.hex() not in host.tags:
            host.tags = [*host.tags, tags.hex()][-MOST_TAG_STACKS:]
            self._output.records.add(("host", host.id))

    def retagged(self, frames: list[Frame]) -> Iterator[Frame]:
        """Copy the controller's own tagged frames, for the hosts that use other `tags`."""
        for switch, numbers, data in frames:
            if is_tagged(data) and data[6:12] == CONTROLLER_MAC:
                vlan = int.from_bytes(data[14:16], "big")
                for number in numbers:
                    hosts = self.on(Port(switch, number)).values()
                    for tags in sorted({each for h in hosts if h.vlan == vlan for each in h.tags}):
                        yield Frame(switch, (number,), data[:12] + bytes.fromhex(tags) + data[16:])

    def add(self, host: Host) -> None:
        id = host.id
        self.by_id[id] = self._on.setdefault(host.port, {})[id] = host
        for address in host.addresses:
            self._by_address.setdefault(address, {})[id] = host
        for switch in host.routed_from:
            self.routes.add(id, switch)
        self._output.hosts.add((host.port.switch, id))
        self._output.records.add(("host", id))

    def route(self, switch: int, host: Host) -> None:
        """Make sure that unicast finds its way from a switch to a host."""
        if switch not in host.routed_from:
            host.routed_from.append(switch)
            self.routes.add(host.id, switch)
            self._output.records.add(("host", host.id))

    def close(self, port: Port) -> None:
        """Forget the hosts on a port."""
        for host in list(self.on(port).values()):
            self.remove(host)

    def apply_vlans(self) -> None:
        """Forget the hosts whose port has left their VLAN, and have the others' tags set anew."""
        for host in list(self.by_id.values()):
            if not self._settings.vlans.carries(host.port, host.vlan):
                self.remove(host)
            elif host.vlan:
                self._output.hosts.add((host.port.switch, host.id))

    def _make_room(self, port: Port) -> bool:
        hosts = self.on(port)
        if len(hosts) < self._settings.config.limits.hosts_per_port:
            return True
        oldest = min(hosts.values(), key=lambda host: host.heard)
        if self._clock.now - oldest.heard < STALE_SECONDS:
            return False
        self.remove(oldest)
        return True

    def remove(self, host: Host) -> None:
        """Forget a host, and the routes to it."""
        id = host.id
        del self.by_id[id], self._on[host.port][id]
        for address in host.addresses:
            self._unlist(host, address)
        self.routes.remove(id)
        self._output.hosts.add((host.port.switch, id))
        self._output.records.add(("host", id))

    def _unlist(self, host: Host, address: str) -> None:
        del self._by_address[address][host.id]
        if not self._by_address[address]:
            del self._by_address[address]
