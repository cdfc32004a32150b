"""Asking hosts about their addresses: the global one that an MLD report hides, or who has one.

The answers are ARP and neighbour discovery. Switches copy the second to the controller whenever
the configuration names IPv6 hosts.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable

from densecast.config import Config
from densecast.engine.clock import EngineClock
from densecast.engine.output import Frame, HostId
from densecast.engine.settings import Settings
from densecast.engine.timers import Deadlines
from densecast.engine.topology.hosts import Host
from densecast.engine.topology.sightings import NEIGHBOUR_SOLICITATION
from densecast.igmp.addresses import colons, family, group_mac, packed
from densecast.igmp.frames import ARP, ICMPV6, IPV4, Packet, payload_checksum
from densecast.igmp.ipv6 import ALL_NODES
from densecast.ledger.events import Receiver
from densecast.network.probes import CONTROLLER_MAC

ANSWER_SECONDS, RELOAD_ANSWER_SECONDS = 0.5, 1.5
"""How long a host's requests wait for its answer. After a reload, the first may not be copied."""

REPEAT_SECONDS = 10.0
MOST_SUBNETS = 16
_ECHO_REQUEST, _SOLICITED_NODE = 128, "ff02::1:ff"


class Identification:
    """Asks hosts for their addresses. `awaited` has each receiver yet to answer, with its VLAN."""

    def __init__(self, clock: EngineClock, settings: Settings, frames: list[Frame]) -> None:
        self._clock, self._settings, self._frames = clock, settings, frames
        self.awaited: Deadlines[tuple[Receiver, int]] = Deadlines(self._clock)
        self._pinged: Deadlines[HostId] = Deadlines(self._clock)

    def solicit(self, host: Host, groups: Iterable[str]) -> None:
        """Ask a host about each configured address that fits one of its solicited-node groups."""
        named = self._settings.tariffs.ipv6_addresses
        for group in groups:
            if group.startswith(_SOLICITED_NODE):
                for address in named.get(packed(group)[-3:], ())[:MOST_SUBNETS]:
                    if address not in host.addresses6:
                        self._send(host, who_has(self._settings.config, address))

    def ping(self, host: Host, reporter: str, sources: Iterable[str], patience: float) -> None:
        """Ping a host that has no known global address, from each subnet that it may be on.

        To reply it must solicit the sender, which it does from its own address on that subnet.
        The sender is the subnet's anycast address for routers, which no host has.
        """
        switch, tariffs = host.port.switch, self._settings.tariffs
        if not tariffs.ipv6_subnets or host.has_global_ipv6 or host.id in self._pinged:
            return
        now = self._clock.seen(switch)
        self._pinged.set(host.id, switch, now + REPEAT_SECONDS)
        self.awaited.set((Receiver(reporter, host.port), host.vlan), switch, now + patience)
        likely = [colons(packed(source)[:8] + bytes(8)) for source in sources]
        for subnet in list(dict.fromkeys([*likely[:2], *tariffs.ipv6_subnets]))[:MOST_SUBNETS]:
            self._send(host, _icmpv6_frame(subnet, ALL_NODES, struct.pack("!B7x", _ECHO_REQUEST)))

    def take_overdue(self) -> list[tuple[Receiver, int]]:
        """Stop waiting for the receivers that have not answered in time, and list them."""
        self._pinged.take_due()
        return self.awaited.take_due()

    def _send(self, host: Host, frame: bytes) -> None:
        """Send a frame to one host's MAC address alone."""
        frame, port = bytes.fromhex(host.mac.replace(":", "")) + frame[6:], host.port
        self._frames += self._settings.vlans.frames(port.switch, port[1:], host.vlan, frame)


def who_has(config: Config, address: str) -> bytes:
    """The frame that asks for the host with an address: by ARP, or neighbour solicitation."""
    target = packed(address)
    if family(address) == 6:
        group = colons(packed(f"{_SOLICITED_NODE}00:0")[:13] + target[13:])
        body = struct.pack("!B7x16s", NEIGHBOUR_SOLICITATION, target)
        return _icmpv6_frame(str(config.mld.address), group, body + b"\x01\x01" + CONTROLLER_MAC)
    request = struct.pack("!HHHBBH", ARP, 1, IPV4, 6, 4, 1)
    ends = CONTROLLER_MAC + config.igmp.address.packed + bytes(6) + target
    return (b"\xff" * 6 + CONTROLLER_MAC + request + ends).ljust(60, b"\0")


def _icmpv6_frame(source: str, group: str, body: bytes) -> bytes:
    """Wrap an ICMPv6 message whose checksum is still 0."""
    header = struct.pack("!IHBB", 6 << 28, len(body), ICMPV6, 255) + packed(source) + packed(group)
    total = payload_checksum(Packet(source, group, ICMPV6, header, body)).to_bytes(2, "big")
    return group_mac(group) + CONTROLLER_MAC + b"\x86\xdd" + header + body[:2] + total + body[4:]
