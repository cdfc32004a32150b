"""Learns from a frame where its sender is, and which address it has."""

from __future__ import annotations

from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.notices import Notices
from densecast.engine.output import HostId
from densecast.engine.settings import Settings
from densecast.engine.topology.hosts import Host, Hosts
from densecast.igmp import frames, wire
from densecast.igmp.addresses import UNSPECIFIED, colons, dotted
from densecast.igmp.frames import Contents, Malformed
from densecast.network.links import Port
from densecast.network.probing import Prober

SETTLE_SECONDS = 1.0
"""A host may not move again within this time, which stops a frame that circles over an unseen
cable. It may always return to its last port, so that a stray frame does not cut it off."""

MOST_BOUNCES = 2
NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT = 135, 136


class Sighting(NamedTuple):
    """What one frame showed of its sender. `left` is a former port at which to ask for it."""

    host: Host
    is_new: bool
    has_changed: bool
    left: Port | None


class Sightings:
    """Decides whether to believe a frame's sender, and tells `Hosts` if so."""

    def __init__(
        self, clock: EngineClock, settings: Settings, notices: Notices, hosts: Hosts, ports: Prober
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._hosts, self._ports = hosts, ports

    def see(self, port: Port, id: HostId, contents: Contents) -> Sighting | None:
        """Note a frame's sender, and its address. None if the frame should be dropped."""
        now, before = self._clock.now, self._hosts.by_id.get(id)
        address, certain = sender_of(contents)
        left = before.port if before and before.port != port else None
        if before and not left and address == before.address and self._belongs(address, port, id):
            host = self._hosts.learn(id, port)
            return Sighting(host or before, is_new=False, has_changed=False, left=None)
        # No switch passes on IGMP or MLD, so these prove where their sender is.
        proven = contents.packet is not None and wire.is_membership(contents.packet)

        def refuse(reason: str, sender: str | None) -> None:
            self._notices.drop(reason, port, sender, wire.group_of(contents.packet), id.vlan)

        for claimed in (address, *(before.addresses if before and left else ())):
            if not self._belongs(claimed, port, id):
                refuse("wrong_port", claimed)
                return None
        if left:
            self._ports.see_stray(port, now)
        is_believed = proven or (before is not None and port == before.home)
        if before and left and not is_believed and now < before.arrived + SETTLE_SECONDS:
            self._hosts.note_circling(before)
            refuse("moving_host", address)
            return None
        if (learned := self._hosts.learn(id, port, proven)) is None:
            refuse("hosts_per_port", address)
            return None
        host = self._hosts.name(learned, address, certain) if address else learned
        if left and host.bounces >= MOST_BOUNCES:
            self._report_bounces(host, left)
            if is_believed:  # Two hosts with one MAC address would be asked in turn for ever.
                return Sighting(host, is_new=False, has_changed=True, left=None)
        has_changed = host is not learned or bool(left)
        return Sighting(host, is_new=before is None, has_changed=has_changed, left=left)

    def _belongs(self, address: str | None, port: Port, id: HostId) -> bool:
        return not address or self._settings.tariffs.belongs(address, port, id.vlan)

    def _report_bounces(self, host: Host, left: Port) -> None:
        if left.switch == host.port.switch:
            low, high = sorted((left.number, host.port.number))
            self._notices.note_once(
                f"{host.mac} keeps alternating between ports {low} and {high} of "
                f"{self._settings.name(left.switch)}; if they are one bond, list them under bonds"
            )


def sender_of(contents: Contents) -> tuple[str | None, bool]:
    """The sender's IP address, and whether that is certainly its own, not one it forwards for."""
    packet, payload = contents.packet, contents.payload
    if contents.ethertype == frames.ARP:
        if len(payload) < 28:
            raise Malformed("truncated")
        address, certain = dotted(payload[14:18]), True
    elif packet is None:
        return None, False
    else:
        address, certain = packet.source, wire.is_membership(packet)
        kind = packet.payload[0] if packet.protocol == frames.ICMPV6 and packet.payload[23:] else 0
        certain |= kind in (NEIGHBOUR_SOLICITATION, NEIGHBOUR_ADVERTISEMENT)
        # An advertisement, or a check for duplicates, names the sender's address as its target.
        checking = kind == NEIGHBOUR_SOLICITATION and address in UNSPECIFIED
        if checking or kind == NEIGHBOUR_ADVERTISEMENT:
            address = colons(packet.payload[8:24])
    return None if address in UNSPECIFIED else address, certain
