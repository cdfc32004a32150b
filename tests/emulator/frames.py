"""Building Ethernet frames, and reading the headers that a switch can match."""

from __future__ import annotations

import socket
import struct
from functools import lru_cache

IPV4, ARP, IPV6, TAG = 0x0800, 0x0806, 0x86DD, 0x8100
HOP_BY_HOP, ICMP, IGMP, TCP, UDP, ICMPV6 = 0, 1, 2, 6, 17, 58
PRESENT = 0x1000
"""The bit of a matched `vlan_vid` that says that the frame has a tag."""

_TAGS = (b"\x81\x00", b"\x88\xa8")
_FRAGMENT = 44
_EXTENSIONS = (HOP_BY_HOP, 43, _FRAGMENT, 60)


@lru_cache(2**16)
def packed(address: str) -> bytes:
    return socket.inet_pton(socket.AF_INET6 if ":" in address else socket.AF_INET, address)


def unpacked(address: bytes) -> str:
    return socket.inet_ntop(socket.AF_INET if len(address) == 4 else socket.AF_INET6, address)


def mac_of(address: str) -> bytes:
    """The MAC address of a group, or of the emulated host that has this address."""
    ip = packed(address)
    if len(ip) == 16:
        return (b"\x33\x33" if ip[0] == 0xFF else b"\x02\x00") + ip[-4:]
    if ip == b"\xff" * 4:
        return b"\xff" * 6
    return b"\x01\x00\x5e" + bytes([ip[1] & 0x7F]) + ip[2:] if ip[0] >= 224 else b"\x02\x00" + ip


def checksum(data: bytes) -> bytes:
    """The Internet checksum of RFC 1071."""
    return (-number(data + bytes(len(data) % 2)) % 0xFFFF).to_bytes(2, "big")


def ip_frame(
    mac: bytes,
    source: str,
    to: str,
    protocol: int,
    body: bytes,
    hops: int = 64,
    alert: bool = False,
) -> bytes:
    """An IPv4 or IPv6 frame, with every checksum filled in. `alert` adds a router alert."""
    addresses = packed(source) + packed(to)
    if protocol == IGMP:
        body = body[:2] + checksum(body) + body[4:]
    elif ":" in to and protocol in (ICMPV6, UDP):
        at, pseudo = 2 if protocol == ICMPV6 else 6, struct.pack("!II", len(body), protocol)
        body = body[:at] + checksum(addresses + pseudo + body) + body[at + 2 :]
    if ":" in to:
        if alert:
            protocol, body = HOP_BY_HOP, bytes([protocol, 0, 5, 2, 0, 0, 1, 0]) + body
        header = struct.pack("!HIHBB", IPV6, 6 << 28, len(body), protocol, hops) + addresses
        return mac_of(to) + mac + header + body
    rest = addresses + b"\x94\x04\0\0" * alert
    start = struct.pack("!BxH4xBB", 0x45 + alert, 12 + len(rest) + len(body), hops, protocol)
    header = start + checksum(start + rest) + rest
    return (mac_of(to) + mac + b"\x08\x00" + header + body).ljust(60, b"\0")


def tagged(frame: bytes, vlan: int, kind: int = TAG) -> bytes:
    """The frame with one more tag, outermost. VLAN 0 makes a priority tag."""
    return frame[:12] + struct.pack("!HH", kind, vlan) + frame[12:]


def untagged(frame: bytes) -> bytes:
    """The frame without its outermost tag."""
    return frame if vlan_of(frame) is None else frame[:12] + frame[16:]


def vlan_of(frame: bytes) -> int | None:
    return number(frame[14:16]) & 0xFFF if frame[12:14] in _TAGS and len(frame) >= 18 else None


def transport(frame: bytes) -> tuple[int | None, bytes]:
    """An untagged frame's IP protocol, behind any extension headers, and what that carries."""
    kind, packet = number(frame[12:14]), frame[14:]
    if kind == IPV4 and len(packet) >= 20:
        later_fragment = number(packet[6:8]) & 0x1FFF
        body = packet[4 * (packet[0] & 15) : number(packet[2:4])]
        return packet[9], b"" if later_fragment else body
    if kind != IPV6 or len(packet) < 40:
        return None, b""
    protocol, body = packet[6], packet[40 : 40 + number(packet[4:6])]
    while protocol in _EXTENSIONS and len(body) >= 8:
        if protocol == _FRAGMENT and number(body[2:4]) >> 3:
            return _FRAGMENT, b""
        protocol, body = body[0], body[8 if protocol == _FRAGMENT else 8 + 8 * body[1] :]
    return protocol, body


def headers(frame: bytes) -> dict[str, int]:
    """A frame's fields by their OpenFlow names. As in Open vSwitch, only one tag is read."""
    vlan, frame = vlan_of(frame), untagged(frame)
    kind, (protocol, body) = number(frame[12:14]), transport(frame)
    spans = {"eth_dst": frame[:6], "eth_src": frame[6:12]}
    if kind == ARP:
        spans |= {"arp_op": frame[20:22], "arp_spa": frame[28:32], "arp_tpa": frame[38:42]}
    elif protocol is not None and kind == IPV4:
        spans |= {"ipv4_src": frame[26:30], "ipv4_dst": frame[30:34], "nw_ttl": frame[22:23]}
    elif protocol is not None:
        spans |= {"ipv6_src": frame[22:38], "ipv6_dst": frame[38:54], "nw_ttl": frame[21:22]}
    if name := {TCP: "tcp", UDP: "udp"}.get(protocol):
        spans |= {f"{name}_src": body[:2], f"{name}_dst": body[2:4]}
    elif name := {ICMP: "icmpv4", ICMPV6: "icmpv6"}.get(protocol):
        spans |= {f"{name}_type": body[:1], f"{name}_code": body[1:2]}
    return {
        **{name: number(span) for name, span in spans.items()},
        "eth_type": kind if kind >= 0x600 else 0x5FF,
        "vlan_vid": 0 if vlan is None else PRESENT | vlan,
        "ip_proto": protocol or 0,
    }


def number(data: bytes) -> int:
    return int.from_bytes(data, "big")
