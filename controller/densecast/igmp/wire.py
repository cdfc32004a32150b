"""Membership messages from packets, and into frames, in either family.

Ryu's parsers check no checksum and no length, and this package may not import them.
"""

from __future__ import annotations

import math
import struct

from densecast.igmp import ipv4 as igmp
from densecast.igmp import ipv6 as mld
from densecast.igmp.addresses import ANY, dotted, family, is_link_local, is_source_specific
from densecast.igmp.frames import ICMPV6, IGMP, PIM, Malformed, Packet, checksum, read
from densecast.igmp.ipv4 import ALL_V3_ROUTERS, frame
from densecast.igmp.messages import Change, Hello, Message, Query, Record, Report

__all__ = [
    "ALL_V3_ROUTERS",
    "ANY",
    "Change",
    "Malformed",
    "Message",
    "Query",
    "Record",
    "Report",
    "checksum",
    "dotted",
    "frame",
    "is_link_local",
    "is_source_specific",
]

ALL_PIM_ROUTERS = ("224.0.0.13", "ff02::d")
_PIM_HELLO, _HOLD_OPTION, _DEFAULT_HOLD, _FOR_EVER = b"\x20", 1, 105, 0xFFFF


def ipv4(data: bytes) -> Packet | None:
    """The IPv4 packet in a frame; None if it holds something else."""
    packet = read(data).packet if len(data) >= 14 else None
    return packet if packet and packet.family == 4 else None


def is_membership(packet: Packet) -> bool:
    """Whether a packet is IGMP or MLD, and so must never be forwarded."""
    if packet.family == 4:
        return packet.protocol == IGMP
    return packet.protocol == ICMPV6 and bool(packet.payload) and packet.payload[0] in mld.TYPES


def is_hello(packet: Packet) -> bool:
    """Whether a packet is a PIM hello."""
    to_routers = packet.protocol == PIM and packet.destination in ALL_PIM_ROUTERS
    return to_routers and packet.payload[:1] == _PIM_HELLO


def parse(packet: Packet) -> Message | None:
    """Read a report, a query or a hello. None for any other packet; `Malformed` for a bad one."""
    if is_membership(packet):
        return igmp.parse(packet) if packet.protocol == IGMP else mld.parse(packet)
    return _hello(packet) if is_hello(packet) else None


def query_frame(query: Query, mac: bytes) -> bytes:
    """The untagged frame of a query, in the family of its sender."""
    return (igmp.query_frame if family(query.sender) == 4 else mld.query_frame)(query, mac)


def report_frames(report: Report, mac: bytes) -> list[bytes]:
    """The untagged frames of a report, in the family of its sender."""
    return (igmp.report_frames if family(report.sender) == 4 else mld.report_frames)(report, mac)


def _hello(packet: Packet) -> Hello:
    """Read a hello's hold time from among its options (RFC 7761, section 4.9.2)."""
    (igmp.check if packet.family == 4 else mld.check)(packet)
    body, at, hold = packet.payload, 4, _DEFAULT_HOLD
    while at + 4 <= len(body):
        option, length = struct.unpack_from("!HH", body, at)
        if (option, length) == (_HOLD_OPTION, 2):
            hold = int.from_bytes(body[at + 4 : at + 6], "big")
        at += 4 + length
    if at != len(body):
        raise Malformed("truncated")
    return Hello(packet.source, math.inf if hold == _FOR_EVER else hold)
