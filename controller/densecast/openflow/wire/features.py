"""Asking a switch what it declares of its groups, meters and tables."""

from __future__ import annotations

import struct
from collections.abc import Iterator
from typing import NamedTuple

from densecast.openflow.ryu import ofp
from densecast.openflow.wire.questions import Parts, StatsRequest, number, records

_INSTRUCTIONS = {
    ofp.OFPIT_GOTO_TABLE: "goto",
    ofp.OFPIT_WRITE_METADATA: "write-metadata",
    ofp.OFPIT_WRITE_ACTIONS: "write-actions",
    ofp.OFPIT_METER: "meter",
}
_FIELDS = {field.num: field.name for field in ofp.oxm_types if isinstance(field.num, int)}


class GroupFeatures(NamedTuple):
    """How many groups of each type a switch can hold."""

    copying: int = 0
    failover: int = 0


class MeterFeatures(NamedTuple):
    """How many meters a switch can hold, and which of their flags it knows."""

    most: int = 0
    counts_packets: bool = False
    takes_burst: bool = False
    keeps_counters: bool = False


def _read_groups(parts: Parts) -> GroupFeatures:
    types, _, *most = struct.unpack_from("!II4I", parts[0])
    return GroupFeatures(
        *[most[kind] * (types >> kind & 1) for kind in (ofp.OFPGT_ALL, ofp.OFPGT_FF)]
    )


def _read_meters(parts: Parts) -> MeterFeatures:
    most, bands, flags = struct.unpack_from("!III", parts[0])
    # Some switches give the drop band's number, 1, where its bit, 2, belongs.
    drops = bands & (ofp.OFPMBT_DROP | 1 << ofp.OFPMBT_DROP)
    return MeterFeatures(
        most=most if drops and flags & ofp.OFPMF_KBPS else 0,
        counts_packets=bool(flags & ofp.OFPMF_PKTPS),
        takes_burst=bool(flags & ofp.OFPMF_BURST),
        keeps_counters=bool(flags & ofp.OFPMF_STATS),
    )


def _read_tables(parts: Parts) -> dict[int, set[str]]:
    """The match fields and instructions of each table, by our names. Empty if none are listed."""
    tables: dict[int, set[str]] = {}
    for table in (table for part in parts for table in records(part, least=64)):
        properties = dict(_properties(table[64:]))
        tables[table[2]] = set()
        if fields := properties.get(ofp.OFPTFPT_MATCH):
            listed = properties.get(ofp.OFPTFPT_INSTRUCTIONS, b"")
            kinds = {number(instruction[:2]) for instruction in records(listed, 2, least=4)}
            names = {name for kind, name in _INSTRUCTIONS.items() if kind in kinds or not listed}
            if not number(table[48:56]):  # It has no bit of metadata to write.
                names.discard("write-metadata")
            tables[table[2]] = names | set(_field_names(fields))
    return tables


def _properties(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at < len(data):
        kind, length = struct.unpack_from("!HH", data, at)
        yield kind, data[at + 4 : at + length]
        at += max(8, length + -length % 8)


def _field_names(data: bytes) -> Iterator[str]:
    for (header,) in struct.iter_unpack("!I", data):
        if name := _FIELDS.get(header >> 9):
            yield name


GROUP_FEATURES = StatsRequest(ofp.OFPMP_GROUP_FEATURES, _read_groups)
METER_FEATURES = StatsRequest(ofp.OFPMP_METER_FEATURES, _read_meters)
TABLE_FEATURES = StatsRequest(ofp.OFPMP_TABLE_FEATURES, _read_tables)
