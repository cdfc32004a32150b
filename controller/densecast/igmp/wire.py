"""Membership messages from packets, and into frames, in either family.

Ryu's parsers check no checksum and no length, and this package may not import them.
"""

from __future__ import annotations

import struct

from densecast.igmp import ipv4, ipv6
from densecast.igmp.addresses import family
from densecast.igmp.frames import ICMPV6, IGMP, PIM, Malformed, Packet
from densecast.igmp.messages import Hello, Message, Query, Report

ALL_PIM_ROUTERS = ("224.0.0.13", "ff02::d")
_PIM_HELLO, _HOLD_OPTION, _DEFAULT_HOLD, _FOR_EVER = b"\x20", 1, 105, 0xFFFF
_DECADES = 1e9


def is_membership(packet: Packet) -> bool:
    """Whether a packet is IGMP or MLD, and so must never be forwarded."""
    if packet.family == 4:
        return packet.protocol == IGMP
    return packet.protocol == ICMPV6 and bool(packet.payload) and packet.payload[0] in ipv6.TYPES


def is_hello(packet: Packet) -> bool:
    """Whether a packet is a PIM hello."""
    to_routers = packet.protocol == PIM and packet.destination in ALL_PIM_ROUTERS
    return to_routers and packet.payload[:1] == _PIM_HELLO


def parse(packet: Packet) -> Message | None:
    """Read a report, a query or a hello. None for any other packet; `Malformed` for a bad one."""
    if is_membership(packet):
        return ipv4.parse(packet) if packet.protocol == IGMP else ipv6.parse(packet)
    return _hello(packet) if is_hello(packet) else None


def group_of(packet: Packet | None) -> str | None:
    """The group that a packet is about: the first that it reports, or the one that it goes to."""
    if packet and isinstance(report := parse(packet), Report) and report.records:
        return report.records[0].group
    return packet.destination if packet and packet.is_multicast else None


def query_frame(query: Query, mac: bytes) -> bytes:
    """The untagged frame of a query, in the family of its sender."""
    return (ipv4.query_frame if family(query.sender) == 4 else ipv6.query_frame)(query, mac)


def report_frames(report: Report, mac: bytes) -> list[bytes]:
    """The untagged frames of a report, in the family of its sender."""
    return (ipv4.report_frames if family(report.sender) == 4 else ipv6.report_frames)(report, mac)


def _hello(packet: Packet) -> Hello:
    """Read a hello's hold time from among its options (RFC 7761, section 4.9.2)."""
    (ipv4.check if packet.family == 4 else ipv6.check)(packet)
    body, at, hold = packet.payload, 4, _DEFAULT_HOLD
    while at + 4 <= len(body):
        option, length = struct.unpack_from("!HH", body, at)
        if (option, length) == (_HOLD_OPTION, 2):
            hold = int.from_bytes(body[at + 4 : at + 6], "big")
        at += 4 + length
    if at != len(body):
        raise Malformed("truncated")
    return Hello(packet.source, _DECADES if hold == _FOR_EVER else hold)
