"""A frame that came to the controller: a probe, IGMP or MLD, a new stream, or unrouted unicast."""

from __future__ import annotations

from collections.abc import Mapping

from densecast.engine.bridges import Bridges
from densecast.engine.clock import Clock
from densecast.engine.delivery import Delivery
from densecast.engine.hosts import Host, Hosts
from densecast.engine.members import Members
from densecast.engine.notices import Notices
from densecast.engine.output import HostId
from densecast.engine.senders import sender_of
from densecast.engine.settings import Settings
from densecast.engine.sources import Sources
from densecast.engine.throttle import Throttle
from densecast.igmp import frames, wire
from densecast.igmp.addresses import is_link_local
from densecast.igmp.frames import Contents, Malformed, Packet
from densecast.igmp.messages import Report
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.network import probes
from densecast.network.discovery import Discovery
from densecast.network.links import Port

MOST_BOUNCES = 2
_LLDP = probes.ETHERTYPE.to_bytes(2, "big")
_BRIDGE_ADDRESSES = bytes.fromhex("0180c20000")


class Packets:
    def __init__(
        self,
        clock: Clock,
        settings: Settings,
        probe_key: bytes,
        channels: Mapping[ChannelId, Channel],
        discovery: Discovery,
        bridges: Bridges,
        hosts: Hosts,
        sources: Sources,
        members: Members,
        delivery: Delivery,
        throttle: Throttle,
        notices: Notices,
    ) -> None:
        self._clock = clock
        self._settings = settings
        self._probe_key = probe_key
        self._channels = channels
        self._discovery = discovery
        self._bridges = bridges
        self._hosts = hosts
        self._sources = sources
        self._members = members
        self._delivery = delivery
        self._throttle = throttle
        self._notices = notices

    def receive(self, port: Port, frame: bytes, is_copy: bool = False) -> None:
        """Act on a frame. Of one that `is_copy`, the switch has forwarded the original."""
        state = self._discovery.state(port)
        if state is None or state.role == "down":
            return
        if frame[12:14] == _LLDP:
            if state.role == "trunk" or self._within_limit(port, frame, False):
                self._probe(port, frame)
        elif state.role != "blocked":
            try:
                self._receive(port, state.role, frame, is_copy)
            except Malformed:
                self._notices.drop("malformed")

    def _receive(self, port: Port, role: str, frame: bytes, is_copy: bool) -> None:
        contents = frames.read(frame)
        is_membership = contents.packet is not None and wire.is_membership(contents.packet)
        if not self._within_limit(port, frame, is_membership):
            return
        if frame[6] & 1:
            raise Malformed("sent from a group address")
        if frame[6:12] == probes.CONTROLLER_MAC:
            self._discovery.see_stray(port, self._clock.now)
        elif frame[:5] == _BRIDGE_ADDRESSES and frame[5] < 16:
            return
        elif role == "trunk":
            if is_membership:
                self._discovery.see_host_on_link(port, frame[6:12].hex(":"))
            elif not is_copy:
                self._delivery.forward(port, contents.vlan, frames.strip_tag(frame))
        elif (vlan := self._vlan_of(port, contents)) is None:
            self._notices.drop("wrong_vlan")
        elif contents.packet and is_membership:
            # IGMP and MLD never cross a link, so even on a listening port they come from a host.
            self._membership(port, vlan, frame, contents, contents.packet)
        elif role == "edge" and (host := self._learn(port, vlan, frame, contents)) and not is_copy:
            self._from_host(host, frames.strip_tag(frame), contents.packet)

    def _vlan_of(self, port: Port, contents: Contents) -> int | None:
        """The VLAN that a host's frame is in, or None if the port may not send it."""
        if contents.doubly_tagged and (self._settings.vlans.ids or not contents.vlan):
            return None
        return self._settings.vlans.classify(port, contents.vlan)

    def _membership(
        self, port: Port, vlan: int, frame: bytes, contents: Contents, packet: Packet
    ) -> None:
        message = wire.parse(packet)
        if message and (host := self._learn(port, vlan, frame, contents, proven=True)):
            if isinstance(message, Report) and len(message.records) > 1:
                self._charge(port, frame, True, len(message.records) - 1)
            self._members.receive(host, message)

    def _from_host(self, host: Host, frame: bytes, packet: Packet | None) -> None:
        port, vlan = host.port, host.vlan
        if packet and packet.is_multicast and self._is_channel(packet.destination):
            self._stream(ChannelId(packet.source, packet.destination, vlan), port, frame)
        elif host.moved and host.arrived == self._clock.now:
            return  # The frame that shows a move may have come round over an unseen cable.
        elif packet and packet.protocol == frames.PIM and packet.is_multicast:
            if hello := wire.parse(packet):
                self._members.receive(host, hello)
            self._delivery.to_all_hosts(port, vlan, frame)  # No switch floods PIM by itself.
        elif frame[:6] != probes.CONTROLLER_MAC:
            self._delivery.forward(port, vlan, frame)

    def _is_channel(self, group: str) -> bool:
        return not (is_link_local(group) or self._settings.tariffs.is_discovery(group))

    def _stream(self, id: ChannelId, port: Port, frame: bytes) -> None:
        """Take a datagram that came before its channel's flows, and pass it to those admitted."""
        before = self._sources.by_channel.get(id)
        self._sources.hear(id, port)
        if self._sources.by_channel.get(id) is not before:  # It is new, or has moved.
            self._members.requests.reconcile_channel(id)
        if (channel := self._channels.get(id)) and channel.port == port:
            self._delivery.to_ports(port, id.vlan, frame, channel.ports)

    def _learn(
        self, port: Port, vlan: int, frame: bytes, contents: Contents, proven: bool = False
    ) -> Host | None:
        """Note a frame's sender, and its address. None if the frame should be dropped."""
        id, (address, certain) = HostId(frame[6:12].hex(":"), vlan), sender_of(contents)
        if not self._hosts.may_claim(id, address, port):
            return None
        before = self._hosts.by_id.get(id)
        host = self._hosts.learn(id, port, proven)
        if before and before.port != port:
            self._discovery.see_stray(port, self._clock.now)
        if host is None:
            return None
        moved = before is not None and before.port != port
        if (address and self._hosts.name(host, address, certain)) or moved:
            self._members.identified(host)
        if before and moved:
            # Two hosts with one MAC address would answer each other's rechecks for ever.
            if not proven or host.bounces < MOST_BOUNCES:
                self._members.queriers.recheck(host, before.port)
        elif vlan and before is None:
            self._members.open(port, [vlan])
        return host

    def _probe(self, port: Port, frame: bytes) -> None:
        probe = probes.read_probe(self._probe_key, frame)
        if probe is None:
            self._notices.drop("foreign_probe")
        elif probe.stops_at_bridges:
            self._bridges.hear(probe, port)
        elif not self._discovery.hear(probe, port, self._clock.now):
            self._notices.drop("replayed_probe")

    def _within_limit(self, port: Port, frame: bytes, is_membership: bool) -> bool:
        """Count a frame against its port. Reports have their own limit, so floods spare them."""
        if not self._throttle.allows((port, is_membership), frame[6:12], self._clock.now):
            self._notices.drop("packet_ins_per_port")
            return False
        self._charge(port, frame, is_membership, 1)
        return True

    def _charge(self, port: Port, frame: bytes, is_membership: bool, packets: int) -> None:
        limit = self._settings.config.limits.packet_ins_per_port
        self._throttle.charge((port, is_membership), frame[6:12], packets, limit, self._clock.now)
