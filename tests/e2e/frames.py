"""Sends and captures raw Ethernet frames at a host, since not every kernel has VLAN devices.

`tags` lists a frame's VLAN tags, outermost first. Each is a whole 16-bit tag, so `0xA000` is a
priority tag, or else a pair of a tag protocol and a tag.
"""

import socket
import struct
from contextlib import suppress
from ipaddress import ip_address
from typing import NamedTuple

import dpkt

from densecast.lab.namespaces import network_of
from densecast.lab.traffic import NUMBERING, STREAM_PORT, NumberedStream

BROADCAST = b"\xff" * 6
CUSTOMER_TAG, SERVICE_TAG = 0x8100, 0x88A8
_ALL_PROTOCOLS, _SOL_PACKET, _PACKET_AUXDATA, _VLAN_VALID = 3, 263, 8, 0x10
_SO_TIMESTAMP, _SO_RCVBUFFORCE = 29, 33


class Frame(NamedTuple):
    """A captured frame, with its VLAN ids apart from its type and payload."""

    time: float
    source: bytes
    vlans: tuple
    type: int
    payload: bytes

    @property
    def ip(self):
        """The payload as dpkt reads it, or None if it is not IP."""
        kind = {0x0800: dpkt.ip.IP, 0x86DD: dpkt.ip6.IP6}.get(self.type)
        return kind and kind(self.payload)


class Tap:
    """Captures every frame that reaches a host, whether or not the host has joined anything."""

    def __init__(self, host):
        self._frames = []
        self._socket = packet_socket(host, _ALL_PROTOCOLS)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_RCVBUFFORCE, 2**25)
        self._socket.setsockopt(socket.SOL_SOCKET, _SO_TIMESTAMP, 1)
        self._socket.setsockopt(_SOL_PACKET, _PACKET_AUXDATA, 1)

    def __del__(self):
        self._socket.close()

    def frames(self):
        with suppress(BlockingIOError):
            while True:
                data, notes, _, address = self._socket.recvmsg(2048, 256)
                if address[2] != socket.PACKET_OUTGOING:
                    self._frames.append(_frame(data, {level: note for level, _, note in notes}))
        return list(self._frames)

    def copies(self, stream):
        """Return a (number, frame) pair for each copy of a stream's packets."""
        found = []
        for frame in self.frames():
            protocol_at, start = {0x0800: (9, 28), 0x86DD: (6, 48)}.get(frame.type, (0, 0))
            udp = start and frame.payload[protocol_at] == socket.IPPROTO_UDP
            if udp and len(frame.payload) >= start + NUMBERING.size:
                id, number = NUMBERING.unpack_from(frame.payload, start)
                found += [(number, frame)] * (id == stream.id)
        return found

    def received(self, stream):
        """Return arrival times by packet number, as a listener does."""
        return {number: frame.time for number, frame in reversed(self.copies(stream))}

    def vlans(self, stream):
        """Return the set of VLAN id tuples with which a stream's packets came."""
        return {frame.vlans for _, frame in self.copies(stream)}


class TaggedStream(NumberedStream):
    """A stream of raw frames. Start it with `lab.traffic.start`, or call `emit` for one packet."""

    def __init__(self, host, destination, tags=(), rate_bps=1_000_000, to=None):
        super().__init__(host, destination, rate_bps)
        self._host, self._tags, self._to = host, tags, to

    def _open(self, host):
        return packet_socket(host)

    def _transmit(self, payload):
        self.socket.send(datagram(self._host, self.destination, payload, self._tags, self._to))


def packet_socket(host, protocol=0):
    with network_of(host.pid):
        opened = socket.socket(socket.AF_PACKET, socket.SOCK_RAW)
        opened.bind((host.interface, protocol))
    opened.setblocking(False)
    return opened


def put(host, frame):
    """Send one frame from a host."""
    with packet_socket(host) as opened:
        opened.send(frame)


def mac(host):
    return host.number.to_bytes(6, "big")


def ethernet(host, packet, tags=(), to=None):
    """Frame a dpkt IP packet. It goes to the host `to`, or else to its group's address or all."""
    destination = ip_address(packet.dst)
    if to:
        target = mac(to)
    elif destination.version == 6:
        target = b"\x33\x33" + packet.dst[-4:]
    elif destination.is_multicast:
        target = (0x01005E000000 | int(destination) & 0x7FFFFF).to_bytes(6, "big")
    else:
        target = BROADCAST
    pairs = [tag if isinstance(tag, tuple) else (CUSTOMER_TAG, tag) for tag in tags]
    header = target + mac(host) + b"".join(struct.pack("!HH", *pair) for pair in pairs)
    return header + (b"\x86\xdd" if destination.version == 6 else b"\x08\x00") + bytes(packet)


def datagram(host, destination, payload, tags=(), to=None):
    udp = dpkt.udp.UDP(sport=STREAM_PORT, dport=STREAM_PORT, ulen=8 + len(payload), data=payload)
    if ":" in destination:
        ends = {"src": _packed(host.address6), "dst": _packed(destination)}
        packet = dpkt.ip6.IP6(**ends, nxt=17, hlim=8, plen=udp.ulen, data=udp)
    else:
        packet = dpkt.ip.IP(src=_packed(host.address), dst=_packed(destination), p=17, data=udp)
    return ethernet(host, packet, tags, to)


def report(host, group, tags=(), leave=False):
    """Return the IGMPv3 or MLDv2 frame with which a host joins a group, or leaves it."""
    body = struct.pack("!2xHB3x", 1, 3 if leave else 4) + _packed(group)
    if ":" not in group:
        message = _checksummed(0x22, body)
        ends = {"src": _packed(host.address), "dst": _packed("224.0.0.22")}
        packet = dpkt.ip.IP(**ends, hl=6, opts=b"\x94\x04\0\0", ttl=1, p=2, data=message)
        return ethernet(host, packet, tags)
    source, destination = _packed(host.link_local), _packed("ff02::16")
    pseudo_header = source + destination + struct.pack("!I3xB", 4 + len(body), 58)
    router_alert = bytes([58, 0, 5, 2, 0, 0, 1, 0])
    data = router_alert + _checksummed(143, body, pseudo_header)
    packet = dpkt.ip6.IP6(src=source, dst=destination, nxt=0, hlim=1, plen=len(data), data=data)
    return ethernet(host, packet, tags)


def _checksummed(kind, body, pseudo_header=b""):
    checksum = dpkt.in_cksum(pseudo_header + bytes([kind, 0, 0, 0]) + body)
    return struct.pack("!BxH", kind, checksum) + body


def _packed(address):
    return ip_address(address).packed


def _frame(data, notes):
    """Read a frame, whose outer tag the kernel has moved into a note."""
    seconds, microseconds = struct.unpack("ll", notes[socket.SOL_SOCKET])
    status, tag = struct.unpack_from("I12xH", notes[_SOL_PACKET])
    tags, rest = [tag] * bool(status & _VLAN_VALID), data[12:]
    while (kind := int.from_bytes(rest[:2], "big")) in (CUSTOMER_TAG, SERVICE_TAG):
        tags.append(int.from_bytes(rest[2:4], "big"))
        rest = rest[4:]
    vlans = tuple(tag & 0xFFF for tag in tags)
    return Frame(seconds + microseconds / 1e6, data[6:12], vlans, kind, rest[2:])
