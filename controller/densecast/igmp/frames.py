"""Ethernet frames: their VLAN tags, and the IPv4 or IPv6 packet that they hold."""

from __future__ import annotations

import struct
from typing import NamedTuple, Optional

from densecast.igmp.addresses import colons, dotted, packed

IPV4, ARP, IPV6 = 0x0800, 0x0806, 0x86DD
IGMP, ICMPV6, PIM = 2, 58, 103
HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _OPTIONS = 0, 43, 44, 51, 60
_EXTENSIONS = (HOP_BY_HOP, _ROUTING, _FRAGMENT, _AUTHENTICATION, _OPTIONS)
_TAGS = (b"\x81\x00", b"\x88\xa8")


class Malformed(ValueError):
    """A packet to count and drop."""


class Packet(NamedTuple):
    """An IP packet. In IPv6, `header` has the extension headers, and `protocol` follows them."""

    source: str
    destination: str
    protocol: int
    header: bytes
    payload: bytes

    @property
    def family(self) -> int:
        """4 or 6."""
        return self.header[0] >> 4

    @property
    def is_multicast(self) -> bool:
        header = self.header
        return header[16] >> 4 == 0xE if header[0] >> 4 == 4 else header[24] == 0xFF


class Contents(NamedTuple):
    """What a frame holds. `ethertype` and `payload` are those that follow all its tags."""

    vlan: int
    """The id in the outer tag: 0 with no tag, or with a priority tag."""
    tags: int
    ethertype: int
    payload: bytes
    packet: Optional[Packet]

    @property
    def doubly_tagged(self) -> bool:
        return self.tags > 1


def read(frame: bytes) -> Contents:
    """Read a frame's tags and IP headers. It may be cut short anywhere after them."""
    start = 14
    while frame[start - 2 : start] in _TAGS:
        start += 4
    if len(frame) < start:
        raise Malformed("truncated Ethernet header")
    ethertype, payload = frame[start - 2] << 8 | frame[start - 1], frame[start:]
    packet = _ipv4(payload) if ethertype == IPV4 else _ipv6(payload) if ethertype == IPV6 else None
    if start == 14:
        return Contents(0, 0, ethertype, payload, packet)
    return Contents(
        (frame[14] & 15) << 8 | frame[15], (start - 14) // 4, ethertype, payload, packet
    )


def add_tag(frame: bytes, vlan: int) -> bytes:
    """Put an 802.1Q tag on a frame. VLAN 0, the untagged segment, gets none."""
    return frame[:12] + _TAGS[0] + vlan.to_bytes(2, "big") + frame[12:] if vlan else frame


def strip_tag(frame: bytes) -> bytes:
    """Take the outer tag off a frame, if it has one."""
    return frame[:12] + frame[16:] if is_tagged(frame) else frame


def tags_of(frame: bytes, count: int) -> bytes:
    """A frame's first tags, without their priorities."""
    tags = bytearray(frame[12 : 12 + 4 * count])
    tags[2::4] = [byte & 15 for byte in tags[2::4]]
    return bytes(tags)


def is_tagged(frame: bytes) -> bool:
    return frame[12:14] in _TAGS


def arp_probe(mac: bytes, target: str) -> bytes:
    """The frame that asks who has an IPv4 address, from no address of its own (RFC 5227)."""
    request = struct.pack("!HHHBBH6s10x4s", ARP, 1, IPV4, 6, 4, 1, mac, packed(target))
    return (b"\xff" * 6 + mac + request).ljust(60, b"\0")


def checksum(data: bytes) -> int:
    """The Internet checksum (RFC 1071), which is 0 over intact data."""
    # The words sum to the whole number, modulo 65,535.
    whole = int.from_bytes(data + b"\0" * (len(data) % 2), "big")
    return -whole % 0xFFFF if whole else 0xFFFF


def payload_checksum(packet: Packet) -> int:
    """The checksum of an IGMP, MLD or PIM message. IPv6 adds a pseudo-header (RFC 8200)."""
    if packet.family == 4:
        return checksum(packet.payload)
    rest = len(packet.payload).to_bytes(4, "big") + packet.protocol.to_bytes(4, "big")
    return checksum(packet.header[8:40] + rest + packet.payload)


def _ipv4(data: bytes) -> Packet:
    if len(data) < 20 or data[0] >> 4 != 4:
        raise Malformed("truncated IPv4 header")
    header_length, total_length = 4 * (data[0] & 15), data[2] << 8 | data[3]
    if not 20 <= header_length <= min(total_length, len(data)):
        raise Malformed("bad IPv4 length")
    header, payload = data[:header_length], data[header_length:total_length]
    return Packet(dotted(data[12:16]), dotted(data[16:20]), data[9], header, payload)


def _ipv6(data: bytes) -> Packet:
    if len(data) < 40 or data[0] >> 4 != 6:
        raise Malformed("truncated IPv6 header")
    data = data[: 40 + (data[4] << 8 | data[5])]
    protocol, start = data[6], 40
    while protocol in _EXTENSIONS:
        if start + 8 > len(data):
            raise Malformed("truncated IPv6 extension header")
        if protocol == _FRAGMENT:
            if data[start + 2] or data[start + 3] & 0xF8:
                break  # Only the first fragment holds the upper header.
            length = 8
        elif protocol == _AUTHENTICATION:
            length = 4 * (data[start + 1] + 2)
        else:
            length = 8 * (data[start + 1] + 1)
        protocol, start = data[start], start + length
    if start > len(data):
        raise Malformed("truncated IPv6 extension header")
    return Packet(colons(data[8:24]), colons(data[24:40]), protocol, data[:start], data[start:])
