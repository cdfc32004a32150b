"""A frame that a switch could not handle: a probe, IGMP, a new stream, or unrouted unicast."""

from __future__ import annotations

from densecast.engine.context import Context, Frame
from densecast.engine.hosts import Host, Hosts
from densecast.engine.members import Members
from densecast.engine.sources import Sources
from densecast.engine.throttle import Throttle
from densecast.igmp import wire
from densecast.ledger.events import ChannelId
from densecast.network import probes
from densecast.network.discovery import Discovery
from densecast.network.links import Port

_LLDP, _ARP, _IGMP = probes.ETHERTYPE.to_bytes(2, "big"), b"\x08\x06", 2


class Packets:
    def __init__(
        self,
        context: Context,
        key: bytes,
        discovery: Discovery,
        hosts: Hosts,
        sources: Sources,
        members: Members,
    ) -> None:
        self.throttle = Throttle()
        self._context = context
        self._key = key
        self._discovery = discovery
        self._hosts = hosts
        self._sources = sources
        self._members = members

    def receive(self, port: Port, frame: bytes) -> None:
        state = self._discovery.state(port)
        if state is None or state.role == "down":
            return
        is_probe = frame[12:14] == _LLDP
        if state.role == "blocked" and not is_probe:
            return
        if not (is_probe and state.role == "trunk") and not self._within_limit(port, frame):
            return
        try:
            if len(frame) < 14 or frame[6] & 1:
                raise wire.Malformed("no Ethernet header, or sent from a group address")
            if is_probe:
                self._probe(port, frame)
            elif frame[6:12] == probes.CONTROLLER_MAC:
                self._discovery.see_stray(port, self._context.now)
            elif state.role == "trunk":
                if _sender(port, frame)[0][1]:
                    self._discovery.see_host_on_link(port)
                self._forward(port, frame)
            else:
                self._from_host(port, frame, listening=state.role == "listening")
        except wire.Malformed:
            self._context.drop("malformed")

    def _within_limit(self, port: Port, frame: bytes) -> bool:
        if not self.throttle.allows(*_sender(port, frame), self._context.now):
            self._context.drop("packet_ins_per_port")
            return False
        self._charge(port, frame, 1)
        return True

    def _charge(self, port: Port, frame: bytes, packets: int) -> None:
        limit = self._context.config.limits.packet_ins_per_port
        self.throttle.charge(*_sender(port, frame), packets, limit, self._context.now)

    def _probe(self, port: Port, frame: bytes) -> None:
        probe = probes.read_probe(self._key, frame)
        if probe is None:
            self._context.drop("foreign_probe")
        elif not self._discovery.hear(probe, port, self._context.now):
            self._context.drop("replayed_probe")

    def _from_host(self, port: Port, frame: bytes, listening: bool) -> None:
        packet = wire.ipv4(frame)
        if packet and packet.protocol == _IGMP:
            # IGMP never crosses a link, so even on a listening port it comes from a host.
            message = wire.parse(packet)
            if message and self._learn(port, frame, packet.source):
                if isinstance(message, wire.Report) and len(message.records) > 1:
                    self._charge(port, frame, len(message.records) - 1)
                self._members.receive(port, message)
        elif listening:
            return
        elif (
            packet and packet.header[16] >> 4 == 0xE and not wire.is_link_local(packet.destination)
        ):
            channel = ChannelId(packet.source, packet.destination)
            if self._learn(port, frame, packet.source) and self._sources.hear(channel, port):
                self._members.reconcile_channel(channel)
        elif host := self._learn(port, frame, packet.source if packet else _arp_sender(frame)):
            # The frame that shows a move may be one that has come round over an unseen cable.
            just_moved = host.moved and host.arrived == self._context.now
            if not just_moved:
                self._forward(port, frame)

    def _learn(self, port: Port, frame: bytes, address: str | None) -> Host | None:
        mac = frame[6:12].hex(":")
        before = self._hosts.by_mac.get(mac)
        host = self._hosts.learn(mac, None if address == wire.ANY else address, port)
        if before is None or before.port == port:
            return host
        self._discovery.see_stray(port, self._context.now)
        if host:
            # An address can be forged, so ask at both ports and let the answers decide.
            self._members.querier(before.port).doubt(before.address, self._context.now)
            self._members.querier(port).doubt(None, self._context.now)
        return host

    def _forward(self, port: Port, frame: bytes) -> None:
        discovery, frames = self._discovery, self._context.output.frames
        if frame[0] & 1:
            ports = discovery.switches[port.switch]
            if ports[port.number].role == "edge":
                out = (n for n, s in ports.items() if s.role == "edge" or s.floods)
                frames.append(Frame(port.switch, tuple(n for n in out if n != port.number), frame))
        elif host := self._hosts.by_mac.get(frame[:6].hex(":")):
            self._hosts.route(port.switch, host)
            if host.port != port:
                frames.append(Frame(host.port.switch, (host.port.number,), frame))
        else:
            for switch in discovery.switches:
                edges = tuple(n for n in discovery.ports(switch, "edge") if (switch, n) != port)
                frames.append(Frame(switch, edges, frame))


def _sender(port: Port, frame: bytes) -> tuple[tuple[Port, bool], bytes]:
    """IGMP is counted apart, so that a host's other frames cannot cost it its memberships."""
    return (port, frame[12:14] + frame[23:24] == b"\x08\x00\x02"), frame[6:12]


def _arp_sender(frame: bytes) -> str | None:
    if frame[12:14] != _ARP:
        return None
    if len(frame) < 42:
        raise wire.Malformed("truncated")
    return wire.dotted(frame[28:32])
