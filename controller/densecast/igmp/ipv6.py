"""The wire format of MLDv1 and MLDv2 (RFC 2710, RFC 3810), which are versions 2 and 3 here."""

from __future__ import annotations

import struct
from functools import lru_cache

from densecast.igmp import fields
from densecast.igmp.addresses import ANY6, group_mac, is_link_local, packed
from densecast.igmp.frames import HOP_BY_HOP, ICMPV6, Malformed, Packet, payload_checksum
from densecast.igmp.messages import Change, Query, Record, Report

ALL_NODES, ALL_ROUTERS, ALL_V2_ROUTERS = "ff02::1", "ff02::2", "ff02::16"
_SITE_ROUTERS = "ff05::2"
TYPES = _QUERY, _V1_REPORT, _V1_DONE, _V2_REPORT = 130, 131, 132, 143
_PAD, _ROUTER_ALERT = 0, 5
_HOP_BY_HOP_HEADER = bytes((ICMPV6, 0, _ROUTER_ALERT, 2, 0, 0, 1, 0))


def is_reported(group: str) -> bool:
    """Whether listeners report a group: all but `ALL_NODES` and the scopes below one link."""
    return group != ALL_NODES and group[3] not in "01"


def check(packet: Packet) -> None:
    """Raise `Malformed` unless an MLD or PIM packet is whole, intact and from this link."""
    header = packet.header
    if len(header) + len(packet.payload) != 40 + (header[4] << 8 | header[5]):
        raise Malformed("truncated")
    if payload_checksum(packet):
        raise Malformed("bad checksum")
    if header[7] != 1:
        raise Malformed("the hop limit is not 1")
    if packet.source != ANY6 and (header[8], header[9] >> 6) != (0xFE, 2):
        raise Malformed("not sent from a link-local address")


def parse(packet: Packet) -> Report | Query:
    """Read an ICMPv6 packet of one of the `TYPES`."""
    body = packet.payload
    kind = body[0]
    if len(body) < (8 if kind == _V2_REPORT else 24):
        raise Malformed("truncated")
    check(packet)
    if not _has_router_alert(packet.header):
        raise Malformed("no router alert")
    if kind == _QUERY:
        return _query(packet.source, body)
    if kind == _V2_REPORT:
        version, records, routers = 3, fields.read_records(body, 16), ALL_V2_ROUTERS
    else:
        change = Change.TO_INCLUDE if kind == _V1_DONE else Change.IS_EXCLUDE
        version, records = 2, (Record(change, fields.read_group(body, 8, 16)),)
        routers = ALL_ROUTERS if kind == _V1_DONE else ""
    if packet.destination != routers and all(packet.destination != r.group for r in records):
        raise Malformed("sent to the wrong address")
    if packet.source == ANY6:
        # A host with no address yet may join the groups that it needs to get one (RFC 3590).
        # Linux lists others beside them, such as a router's ff05::2, and repeats those later.
        if records and not any(is_link_local(r.group) or r.group == _SITE_ROUTERS for r in records):
            raise Malformed("not sent from a link-local address")
        records = tuple(record for record in records if is_link_local(record.group))
    return Report(packet.source, version, records)


@lru_cache(maxsize=256)
def query_frame(query: Query, mac: bytes) -> bytes:
    """The frame of a query."""
    delay = round(1000 * query.max_response)
    code = fields.encode(delay, 12) if query.version == 3 else min(delay, 0xFFFF)
    group, to = (ANY6, ALL_NODES) if query.is_general else (query.group, query.group)
    body = struct.pack("!B3xH2x16s", _QUERY, code, packed(group)) + fields.query_tail(query)
    return frame(mac, query.sender, to, body)


def report_frames(report: Report, mac: bytes) -> list[bytes]:
    """The frames of a report. MLDv1 takes one for each record."""
    if report.version == 3:
        bodies = fields.report_bodies(_V2_REPORT, report.records)
        return [frame(mac, report.sender, ALL_V2_ROUTERS, body) for body in bodies]
    frames = []
    for change, group, _ in report.records:
        kind, to = (_V1_DONE, ALL_ROUTERS) if change is Change.TO_INCLUDE else (_V1_REPORT, group)
        frames.append(frame(mac, report.sender, to, struct.pack("!B7x16s", kind, packed(group))))
    return frames


def frame(mac: bytes, source: str, destination: str, body: bytes) -> bytes:
    """Wrap an MLD message whose checksum field is still 0."""
    header = struct.pack("!IHBB", 6 << 28, 8 + len(body), HOP_BY_HOP, 1)
    header += packed(source) + packed(destination) + _HOP_BY_HOP_HEADER
    total = payload_checksum(Packet(source, destination, ICMPV6, header, body))
    body = body[:2] + total.to_bytes(2, "big") + body[4:]
    return group_mac(destination) + mac + b"\x86\xdd" + header + body


def _has_router_alert(header: bytes) -> bool:
    """Whether the only extension header is a hop-by-hop one, with a router alert in it."""
    if header[6] != HOP_BY_HOP or header[40] != ICMPV6:
        return False
    at = 42
    while at + 1 < len(header) and header[at] != _ROUTER_ALERT:
        at += 1 if header[at] == _PAD else 2 + header[at + 1]
    return at + 4 <= len(header)


def _query(sender: str, body: bytes) -> Query:
    if sender == ANY6:
        raise Malformed("not sent from a link-local address")
    group = fields.read_group(body, 8, 16) if any(body[8:24]) else ANY6
    code = body[4] << 8 | body[5]
    if len(body) == 24:
        return Query(sender, 2, group, code / 1000)
    return fields.read_query_tail(sender, group, fields.decode(code, 12) / 1000, body[24:], 16)
