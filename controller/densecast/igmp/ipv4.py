"""The wire format of IGMP v1, v2 and v3 (RFC 2236, RFC 3376)."""

from __future__ import annotations

import struct
from functools import lru_cache

from densecast.igmp import fields
from densecast.igmp.addresses import ANY, group_mac, packed
from densecast.igmp.frames import IGMP, Malformed, Packet, checksum
from densecast.igmp.messages import Change, Query, Record, Report

ALL_SYSTEMS, ALL_ROUTERS, ALL_V3_ROUTERS = "224.0.0.1", "224.0.0.2", "224.0.0.22"
_QUERY, _V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_ROUTER_ALERT = b"\x94\x04\x00\x00"


def check(packet: Packet) -> None:
    """Raise `Malformed` unless an IGMP or PIM packet is whole, intact and from a host."""
    header, body = packet.header, packet.payload
    if len(header) + len(body) != header[2] << 8 | header[3]:
        raise Malformed("truncated")
    if header[6] & 0x3F or header[7]:
        raise Malformed("fragmented")
    if checksum(header) or checksum(body):
        raise Malformed("bad checksum")
    if header[12] >= 224:
        raise Malformed("sent from a group address")


def parse(packet: Packet) -> Report | Query | None:
    """Read an IGMP packet. None for an unknown type, which a switch floods (RFC 4541)."""
    body = packet.payload
    if len(body) < 8:
        raise Malformed("truncated")
    check(packet)
    kind = body[0]
    if kind == _QUERY:
        return _query(packet.source, body)
    if kind == _V3_REPORT:
        version, records, routers = 3, fields.read_records(body, 4), ALL_V3_ROUTERS
    elif kind in (_V1_REPORT, _V2_REPORT, _V2_LEAVE):
        change = Change.TO_INCLUDE if kind == _V2_LEAVE else Change.IS_EXCLUDE
        version = 1 if kind == _V1_REPORT else 2
        records = (Record(change, fields.read_group(body, 4, 4)),)
        routers = ALL_ROUTERS if kind == _V2_LEAVE else ""
    else:
        return None
    if packet.destination != routers and all(packet.destination != r.group for r in records):
        raise Malformed("sent to the wrong address")
    return Report(packet.source, version, records)


@lru_cache(maxsize=256)
def query_frame(query: Query, mac: bytes) -> bytes:
    """The frame of a query."""
    tenths = round(10 * query.max_response)
    code = (0, min(tenths, 255), fields.encode(tenths))[query.version - 1]
    body = struct.pack("!BBH4s", _QUERY, code, 0, packed(query.group)) + fields.query_tail(query)
    return frame(mac, query.sender, ALL_SYSTEMS if query.is_general else query.group, body)


def report_frames(report: Report, mac: bytes) -> list[bytes]:
    """The frames of a report. Older versions take one for each record."""
    if report.version == 3:
        bodies = fields.report_bodies(_V3_REPORT, report.records)
        return [frame(mac, report.sender, ALL_V3_ROUTERS, body) for body in bodies]
    frames = []
    for change, group, _ in report.records:
        kind, to = (_V1_REPORT if report.version == 1 else _V2_REPORT), group
        if change is Change.TO_INCLUDE:
            kind, to = _V2_LEAVE, ALL_ROUTERS
        frames.append(frame(mac, report.sender, to, struct.pack("!B3x4s", kind, packed(group))))
    return frames


def frame(mac: bytes, source: str, destination: str, body: bytes) -> bytes:
    """Wrap an IGMP message whose checksum field is still 0."""
    body = body[:2] + checksum(body).to_bytes(2, "big") + body[4:]
    header = struct.pack("!BBHHHBBH", 0x46, 0xC0, 24 + len(body), 0, 0x4000, 1, IGMP, 0)
    header += packed(source) + packed(destination) + _ROUTER_ALERT
    header = header[:10] + checksum(header).to_bytes(2, "big") + header[12:]
    return (group_mac(destination) + mac + b"\x08\x00" + header + body).ljust(60, b"\0")


def _query(sender: str, body: bytes) -> Query:
    group = fields.read_group(body, 4, 4) if any(body[4:8]) else ANY
    if len(body) == 8:
        return Query(sender, 2, group, body[1] / 10) if body[1] else Query(sender, 1)
    return fields.read_query_tail(sender, group, fields.decode(body[1]) / 10, body[8:], 4)
