"""The fields that IGMPv3 and MLDv2 lay out alike, but for the size of an address."""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache

from densecast.igmp.addresses import colons, dotted, packed
from densecast.igmp.frames import Malformed
from densecast.igmp.messages import Change, Query, Record

REPORT_BYTES = 1224
"""Room for records in one report: IPv6's least MTU, less the headers."""


def read_group(body: bytes, start: int, size: int) -> str:
    """Read a group address of `size` bytes."""
    if not _is_group(body[start], size):
        raise Malformed("the group is not a multicast address")
    return (dotted if size == 4 else colons)(body[start : start + size])


@lru_cache(maxsize=4096)  # Every host that joins a group sends the same bytes.
def read_records(body: bytes, size: int) -> tuple[Record, ...]:
    """Read a report's records, skipping those of an unknown type or for no multicast group."""
    records = []
    start = 8
    for _ in range(body[6] << 8 | body[7]):
        count = int.from_bytes(body[start + 2 : start + 4], "big")
        sources = _read_addresses(body, start + 4 + size, count, size)
        if 1 <= body[start] <= 6 and _is_group(body[start + 4], size):
            records.append(Record(Change(body[start]), read_group(body, start + 4, size), sources))
        start += 4 + size + size * count + 4 * body[start + 1]
    if start > len(body):
        raise Malformed("truncated")
    return tuple(records)


def read_query_tail(sender: str, group: str, response: float, tail: bytes, size: int) -> Query:
    """Finish reading a query, from the fields that follow its group."""
    sources = _read_addresses(tail, 4, int.from_bytes(tail[2:4], "big"), size)
    suppress, robustness = bool(tail[0] & 8), tail[0] & 7
    return Query(sender, 3, group, response, sources, suppress, robustness, decode(tail[1]))


def query_tail(query: Query) -> bytes:
    """The fields that follow a query's group. Older versions have none."""
    if query.version < 3:
        return b""
    flags = query.suppress << 3 | query.robustness
    tail = struct.pack("!BBH", flags, encode(round(query.interval)), len(query.sources))
    return tail + b"".join(map(packed, query.sources))


def report_bodies(kind: int, records: Iterable[Record]) -> Iterator[bytes]:
    """Pack records into as few reports as will hold them, with checksums of 0."""
    pieces: list[bytes] = []
    room = REPORT_BYTES
    for piece in (piece for record in records for piece in _pack_record(record)):
        if len(piece) > room:
            yield struct.pack("!B5xH", kind, len(pieces)) + b"".join(pieces)
            pieces, room = [], REPORT_BYTES
        pieces.append(piece)
        room -= len(piece)
    if pieces:
        yield struct.pack("!B5xH", kind, len(pieces)) + b"".join(pieces)


def decode(code: int, mantissa_bits: int = 4) -> int:
    """Read a time code: small values are exact, and large ones floating-point."""
    unit = 1 << mantissa_bits
    if code < 8 * unit:
        return code
    return (code % unit + unit) << ((code >> mantissa_bits & 7) + 3)


def encode(value: int, mantissa_bits: int = 4) -> int:
    """The largest time code that does not exceed a value."""
    unit = 1 << mantissa_bits
    if value < 8 * unit:
        return value
    exponent = value.bit_length() - mantissa_bits - 4
    if exponent > 7:
        return 16 * unit - 1
    return (8 + exponent) * unit + (value >> (exponent + 3)) % unit


def _is_group(first_byte: int, size: int) -> bool:
    return first_byte >> 4 == 0xE if size == 4 else first_byte == 0xFF


def _read_addresses(body: bytes, start: int, count: int, size: int) -> tuple[str, ...]:
    end = start + size * count
    if end > len(body):
        raise Malformed("truncated")
    text = dotted if size == 4 else colons
    return tuple([text(body[at : at + size]) for at in range(start, end, size)])


def _pack_record(record: Record) -> Iterator[bytes]:
    """Pack a record. One too long is split, or cut if it excludes (RFC 3376, section 4.2.16)."""
    group = packed(record.group)
    most = (REPORT_BYTES - 4) // len(group) - 1
    excludes = record.change in (Change.IS_EXCLUDE, Change.TO_EXCLUDE)
    for start in range(0, 1 if excludes else len(record.sources) or 1, most):
        sources = record.sources[start : start + most]
        head = struct.pack("!BxH", record.change, len(sources))
        yield head + group + b"".join(map(packed, sources))
