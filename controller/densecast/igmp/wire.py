"""IGMP v1, v2 and v3 in Ethernet frames (RFC 2236, RFC 3376).

Ryu's parser checks no checksum and no length, and this package may not import it.
"""

from __future__ import annotations

import struct
from enum import IntEnum
from ipaddress import IPv4Address
from typing import NamedTuple, Union

ANY = "0.0.0.0"
ALL_SYSTEMS, ALL_ROUTERS, ALL_V3_ROUTERS = "224.0.0.1", "224.0.0.2", "224.0.0.22"
_QUERY, _V1_REPORT, _V2_REPORT, _V2_LEAVE, _V3_REPORT = 0x11, 0x12, 0x16, 0x17, 0x22
_ROUTER_ALERT = b"\x94\x04\x00\x00"


class Malformed(ValueError):
    """A packet to count and drop."""


class Change(IntEnum):
    IS_INCLUDE = 1
    IS_EXCLUDE = 2
    TO_INCLUDE = 3
    TO_EXCLUDE = 4
    ALLOW = 5
    BLOCK = 6


class Record(NamedTuple):
    change: Change
    group: str
    sources: tuple[str, ...] = ()


class Report(NamedTuple):
    """An older report or leave is given as its v3 record (RFC 3376, section 7.3.2)."""

    sender: str
    version: int
    records: tuple[Record, ...]


class Query(NamedTuple):
    """`robustness` and `interval` are 0 where the query does not state them."""

    sender: str
    version: int
    group: str = ANY
    max_response: float = 10.0
    sources: tuple[str, ...] = ()
    suppress: bool = False
    robustness: int = 0
    interval: float = 0.0


Message = Union[Report, Query]


class Packet(NamedTuple):
    source: str
    destination: str
    protocol: int
    header: bytes
    payload: bytes


def ipv4(frame: bytes) -> Packet | None:
    """The IPv4 packet in a frame, which may be cut short; None if it holds something else."""
    start = 14
    while frame[start - 2 : start] in (b"\x81\x00", b"\x88\xa8"):
        start += 4
    if frame[start - 2 : start] != b"\x08\x00":
        return None
    packet = frame[start:]
    if len(packet) < 20 or packet[0] >> 4 != 4:
        raise Malformed("truncated IPv4 header")
    header_length, total_length = 4 * (packet[0] & 15), packet[2] << 8 | packet[3]
    if not 20 <= header_length <= min(total_length, len(packet)):
        raise Malformed("bad IPv4 length")
    header, payload = packet[:header_length], packet[header_length:total_length]
    return Packet(dotted(packet[12:16]), dotted(packet[16:20]), packet[9], header, payload)


def parse(packet: Packet) -> Message | None:
    """None for a type that a querier must ignore."""
    header, body = packet.header, packet.payload
    if len(body) < 8 or len(header) + len(body) != header[2] << 8 | header[3]:
        raise Malformed("truncated")
    if header[6] & 0x3F or header[7]:
        raise Malformed("fragmented")
    if checksum(header) or checksum(body):
        raise Malformed("bad checksum")
    if header[12] >= 224:
        raise Malformed("sent from a group address")
    if body[0] == _QUERY:
        return _query(packet.source, body)
    if body[0] == _V3_REPORT:
        version, records, destinations = 3, _records(body), [ALL_V3_ROUTERS]
    elif body[0] == _V2_LEAVE:
        version, records, destinations = (
            2,
            (Record(Change.TO_INCLUDE, _group(body)),),
            [ALL_ROUTERS],
        )
    elif body[0] in (_V1_REPORT, _V2_REPORT):
        version = 1 if body[0] == _V1_REPORT else 2
        records, destinations = (Record(Change.IS_EXCLUDE, _group(body)),), []
    else:
        return None
    if packet.destination not in destinations + [record.group for record in records]:
        raise Malformed("sent to the wrong address")
    return Report(packet.source, version, records)


def query_frame(query: Query, mac: bytes) -> bytes:
    tenths = round(10 * query.max_response)
    code = (0, min(tenths, 255), _encode(tenths))[query.version - 1]
    body = struct.pack("!BBH4s", _QUERY, code, 0, _packed(query.group))
    if query.version == 3:
        flags = query.suppress << 3 | query.robustness
        body += struct.pack("!BBH", flags, _encode(round(query.interval)), len(query.sources))
        body += b"".join(map(_packed, query.sources))
    return frame(mac, query.sender, ALL_SYSTEMS if query.group == ANY else query.group, body)


def frame(mac: bytes, source: str, destination: str, body: bytes) -> bytes:
    """Wrap an IGMP message whose checksum field is still 0."""
    body = body[:2] + checksum(body).to_bytes(2, "big") + body[4:]
    to = _packed(destination)
    header = struct.pack("!BBHHHBBH", 0x46, 0xC0, 24 + len(body), 0, 0x4000, 1, 2, 0)
    header += _packed(source) + to + _ROUTER_ALERT
    header = header[:10] + checksum(header).to_bytes(2, "big") + header[12:]
    group_mac = bytes((1, 0, 0x5E, to[1] & 0x7F)) + to[2:]
    return (group_mac + mac + b"\x08\x00" + header + body).ljust(60, b"\0")


def checksum(data: bytes) -> int:
    """RFC 1071, which gives 0 over intact data. Words sum to the whole number, modulo 65,535."""
    whole = int.from_bytes(data + b"\0" * (len(data) % 2), "big")
    return -whole % 0xFFFF if whole else 0xFFFF


def dotted(address: bytes) -> str:
    return f"{address[0]}.{address[1]}.{address[2]}.{address[3]}"


def is_link_local(group: str) -> bool:
    return group.startswith("224.0.0.")


def is_source_specific(group: str) -> bool:
    return group.startswith("232.")


def _query(sender: str, body: bytes) -> Query:
    group = _group(body) if any(body[4:8]) else ANY
    if len(body) == 8:
        return Query(sender, 2, group, body[1] / 10) if body[1] else Query(sender, 1)
    sources = _addresses(body, 12, int.from_bytes(body[10:12], "big"))
    suppress, robustness = bool(body[8] & 8), body[8] & 7
    response = _decode(body[1]) / 10
    return Query(sender, 3, group, response, sources, suppress, robustness, _decode(body[9]))


def _records(body: bytes) -> tuple[Record, ...]:
    records = []
    start = 8
    for _ in range(body[6] << 8 | body[7]):
        sources = _addresses(body, start + 8, int.from_bytes(body[start + 2 : start + 4], "big"))
        if 1 <= body[start] <= 6:  # Section 4.2.12: other types are ignored.
            records.append(Record(Change(body[start]), _group(body, start), sources))
        start += 8 + 4 * len(sources) + 4 * body[start + 1]
    if start > len(body):
        raise Malformed("truncated")
    return tuple(records)


def _addresses(body: bytes, start: int, count: int) -> tuple[str, ...]:
    if start + 4 * count > len(body):
        raise Malformed("truncated")
    return tuple([dotted(body[at : at + 4]) for at in range(start, start + 4 * count, 4)])


def _group(body: bytes, start: int = 0) -> str:
    if body[start + 4] >> 4 != 0xE:
        raise Malformed("the group is not a multicast address")
    return dotted(body[start + 4 : start + 8])


def _packed(address: str) -> bytes:
    return IPv4Address(address).packed


def _decode(code: int) -> int:
    """The eight-bit floating-point form of section 4.1.1."""
    return code if code < 128 else (code & 15 | 16) << ((code >> 4 & 7) + 3)


def _encode(value: int) -> int:
    if value < 128:
        return value
    exponent = value.bit_length() - 8
    return 255 if exponent > 7 else 128 | exponent << 4 | value >> (exponent + 3) & 15
