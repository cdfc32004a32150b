"""A frame that came to the controller: a probe, IGMP or MLD, a new stream, or unrouted unicast."""

from __future__ import annotations

from functools import partial

from densecast.engine.clock import EngineClock
from densecast.engine.membership.membership import Memberships
from densecast.engine.notices import Notices
from densecast.engine.output import Frame, HostId
from densecast.engine.settings import Settings
from densecast.engine.throttle import Throttle
from densecast.engine.topology.delivery import Delivery
from densecast.engine.topology.hosts import Host
from densecast.engine.topology.sightings import sender_of
from densecast.engine.topology.topology import LiveTopology
from densecast.engine.traffic.sources import SourceTable
from densecast.igmp import frames, wire
from densecast.igmp.addresses import is_link_local
from densecast.igmp.frames import Contents, Malformed
from densecast.igmp.messages import Report
from densecast.ledger.events import ChannelId
from densecast.network import probes
from densecast.network.links import Port

STARTING_WORK = 0.2
"""What a frame counts as while a source starts at its port, so that a key frame passes whole."""

PACKET_OUTS_EACH = 20
"""Frames to all hosts may take this many packet-outs for each packet-in that a port is allowed."""

_LLDP = probes.ETHERTYPE.to_bytes(2, "big")
_BRIDGE_ADDRESSES = bytes.fromhex("0180c20000")
_TWO_TAGS = (
    "sends a stream with two VLAN tags; the controller must relay it, unless the switches match "
    "behind both (in Open vSwitch, set other_config:vlan-limit=2)"
)


class Packets:
    """Tells what kind each frame is, and hands it to the part that it concerns."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        outbox: list[Frame],
        topology: LiveTopology,
        membership: Memberships,
        sources: SourceTable,
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._topology, self._membership, self._sources = topology, membership, sources
        throttle = partial(Throttle, clock, settings, notices)
        self._delivery = Delivery(
            settings,
            outbox,
            topology.lans,
            topology.ports,
            topology.hosts,
            throttle(PACKET_OUTS_EACH),
        )
        # Reports have a limit of their own, so that a flood of other frames spares them.
        self._reports, self._others = throttle(), throttle()

    def receive(self, in_port: Port, frame: bytes, is_copy: bool) -> None:
        """Act on a frame. Of one that `is_copy`, the switch has forwarded the original."""
        port = self._topology.bonds.name(in_port)
        state = self._topology.ports.state(port)
        if port.number == probes.CONTROL_PORT:
            self._topology.probes.hear(port, frame)
        elif state is None or state.role == "down":
            return
        elif frame[12:14] == _LLDP:
            if state.role == "trunk" or self._others.allows(port, frame):
                self._topology.probes.hear(port, frame)
        elif state.role != "blocked":
            try:
                self._receive(port, in_port, state.role, frame, is_copy)
            except Malformed:
                self._notices.drop("malformed", port)

    def _receive(self, port: Port, in_port: Port, role: str, frame: bytes, is_copy: bool) -> None:
        contents = frames.read(frame)
        stamp = None
        if unstamped := self._settings.vlans.unstamped(frame, contents.vlan):
            stamp, frame, contents = contents.vlan, unstamped, frames.read(unstamped)
        packet, taken_in = contents.packet, self._settings.vlans.taken_in
        is_membership = packet is not None and wire.is_membership(packet)
        work = STARTING_WORK if self._sources.is_starting_at(port) and not is_membership else 1
        if not (self._reports if is_membership else self._others).allows(port, frame, work):
            if is_membership:
                self._membership.queriers.miss_report(port)
            return
        if frame[6] & 1:
            raise Malformed("sent from a group address")
        if frame[6:12] == probes.CONTROLLER_MAC:
            self._topology.ports.see_stray(port, self._clock.now)
        elif frame[:5] == _BRIDGE_ADDRESSES and frame[5] < 16:
            return
        elif role == "trunk":
            if is_membership:
                self._topology.ports.see_host_on_link(port, frame[6:12].hex(":"))
            elif stamp and not is_copy:
                self._delivery.relay(port, contents.vlan, taken_in(frame, contents.vlan), stamp)
            elif not is_copy:
                self._delivery.forward(port, contents.vlan, taken_in(frame, contents.vlan))
        elif (vlan := self._vlan_of(port, contents)) is None:
            sender, group = sender_of(contents)[0], wire.group_of(packet)
            self._notices.drop("wrong_vlan", port, sender, group, contents.vlan)
        elif packet and is_membership:
            # IGMP and MLD never cross a link, so even on a listening port they come from a host.
            message = wire.parse(packet)
            if message and (host := self._sender(in_port, vlan, frame, contents)):
                if isinstance(message, Report) and len(message.records) > 1:
                    self._reports.charge(port, frame, len(message.records) - 1)
                if vlan and not self._settings.vlans.ids:
                    self._topology.hosts.note_tags(host, frames.tags_of(frame, contents.tags))
                self._membership.receive(host, message)
            elif not message and role == "edge":
                self._pass_on(port, vlan, taken_in(frame, vlan))
        elif role == "edge":
            host = self._sender(in_port, vlan, frame, contents)
            if host and not is_copy:
                self._from_host(host, taken_in(frame, vlan), contents, bool(stamp))

    def _vlan_of(self, port: Port, contents: Contents) -> int | None:
        """The VLAN that a host's frame is in, or None if the port may not send it."""
        if contents.doubly_tagged and (self._settings.vlans.ids or not contents.vlan):
            return None
        return self._settings.vlans.classify(port, contents.vlan)

    def _sender(self, in_port: Port, vlan: int, frame: bytes, contents: Contents) -> Host | None:
        """Learn who sent a frame. None if the frame should be dropped."""
        bonds, id = self._topology.bonds, HostId(frame[6:12].hex(":"), vlan)
        sighting = self._topology.sightings.see(bonds.name(in_port), id, contents)
        if sighting is None:
            return None
        if in_port in bonds:
            bonds.hear(in_port, sighting.host, wire.group_of(contents.packet))
        self._membership.apply_sighting(sighting)
        return sighting.host

    def _from_host(self, host: Host, frame: bytes, contents: Contents, is_stamped: bool) -> None:
        port, vlan, packet = host.port, host.vlan, contents.packet
        if packet and packet.is_multicast and self._is_channel(packet.destination):
            if contents.doubly_tagged:
                self._notices.note_once(f"{self._settings.place(port)} {_TWO_TAGS}")
            self._stream(ChannelId(packet.source, packet.destination, vlan), port, frame)
        elif host.moved and host.arrived == self._clock.now:
            return  # The frame that shows a move may have come round over an unseen cable.
        elif packet and packet.protocol == frames.PIM and packet.is_multicast:
            if hello := wire.parse(packet):
                self._membership.receive(host, hello)
            self._delivery.to_all_hosts(port, vlan, frame)  # No switch floods PIM by itself.
        elif contents.doubly_tagged and frame[0] & 1:
            self._delivery.to_all_hosts(port, vlan, frame)  # The next switch might not flood it.
        elif frame[:6] != probes.CONTROLLER_MAC:
            self._delivery.forward(port, vlan, frame, is_stamped)

    def _pass_on(self, port: Port, vlan: int, frame: bytes) -> None:
        """Deliver IGMP of an unknown type, as RFC 4541 asks. No switch forwards IGMP by itself."""
        (self._delivery.to_all_hosts if frame[0] & 1 else self._delivery.forward)(port, vlan, frame)

    def _is_channel(self, group: str) -> bool:
        return not (is_link_local(group) or self._settings.tariffs.is_flooded(group))

    def _stream(self, id: ChannelId, port: Port, frame: bytes) -> None:
        """Take a datagram that came before its channel's flows, and pass it to those admitted."""
        id = self._sources.copy_at(port.switch, id)
        if self._sources.hear(id, port, len(frame)):
            self._membership.make_requests(id)
        if (source := self._sources.by_channel.get(id)) and source.port == port:
            self._delivery.to_ports(port, id.vlan, frame, self._sources.booked(source).ports)
