"""Reading all the flows, groups or meters of a switch, and making the messages that add them back.

A dump is first only cut into records. These are the same for as long as nothing changes, so an
audit need not read them again.
"""

from __future__ import annotations

import struct
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

from densecast.openflow.entries import (
    POP,
    Action,
    Actions,
    Effects,
    Entry,
    Flow,
    FlowKey,
    Group,
    Meter,
)
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.changes import ANYWHERE, FLOW_MOD, meter_flags
from densecast.openflow.wire.matches import read_match
from densecast.openflow.wire.packed import Packed
from densecast.openflow.wire.questions import (
    EVERY_ONE,
    Parts,
    StatsRequest,
    number,
    records,
    some_flows,
)

_FLOW = struct.Struct("!2xBxHHHH4xQ2xH")
_METER = struct.Struct("!2xHIH2xII4x")
_ARGUMENTS = {
    ofp.OFPAT_OUTPUT: ("output", 4),
    ofp.OFPAT_GROUP: ("group", 4),
    ofp.OFPAT_SET_QUEUE: ("queue", 4),
    ofp.OFPAT_PUSH_VLAN: ("push", 2),
}
_SET_FIELDS = {ofp.OXM_OF_VLAN_VID: ("tag", 2), ofp.OXM_OF_ETH_DST: ("address", 6)}


class Dump(NamedTuple):
    """How to ask for one kind of entry, how to read a record, and how to add its entry again."""

    question: StatsRequest[list[bytes]]
    read: Callable[[bytes], Entry]
    addition: Callable[[bytes], Packed]


def flow_record(data: bytes) -> bytes:
    """A flow's statistics without its age and counters."""
    return data[:4] + data[12:32] + data[48:]


def read_flow(record: bytes) -> Flow:
    table, priority, idle, hard, _, cookie, match_length = _FLOW.unpack_from(record)
    end = _FLOW.size - 4 + match_length
    if not _FLOW.size <= end <= len(record):
        raise ValueError("a match in a switch's reply has an impossible length")
    key = FlowKey(table, priority, read_match(record[_FLOW.size : end]))
    return Flow(key, cookie, _effects(flow_instructions(record), idle + hard > 0))


def flow_flags(record: bytes) -> int:
    return number(record[10:12])


def flow_instructions(record: bytes) -> bytes:
    match_length = number(record[_FLOW.size - 2 : _FLOW.size])
    return record[_FLOW.size - 4 + match_length + -match_length % 8 :]


def _cut_flows(parts: Parts) -> list[bytes]:
    return [flow_record(flow) for part in parts for flow in records(part, least=56)]


def _cut(parts: Parts) -> list[bytes]:
    return [record for part in parts for record in records(part)]


def _read_group(record: bytes) -> Group:
    kind, buckets = record[2], list(records(record[8:], least=16))
    return Group(
        id=number(record[4:8]),
        buckets=tuple([_actions(bucket[16:]) for bucket in buckets]),
        watched=tuple([number(bucket[4:8]) for bucket in buckets if kind == ofp.OFPGT_FF]),
        unknown=kind not in (ofp.OFPGT_ALL, ofp.OFPGT_FF),
    )


def _read_meter(record: bytes) -> Meter:
    if len(record) != _METER.size:
        return Meter(number(record[4:8]), 0, 0, unknown=True)
    flags, id, band, rate, burst = _METER.unpack(record)
    meter = Meter(
        id=id,
        rate=rate,
        burst=burst if flags & ofp.OFPMF_BURST else 0,
        counts_packets=bool(flags & ofp.OFPMF_PKTPS),
        keeps_counters=bool(flags & ofp.OFPMF_STATS),
    )
    return meter._replace(unknown=band != ofp.OFPMBT_DROP or flags != meter_flags(meter))


def _add_flow(record: bytes) -> Packed:
    table, priority, idle, hard, flags, cookie, _ = _FLOW.unpack_from(record)
    start = FLOW_MOD.pack(cookie, 0, table, ofp.OFPFC_ADD, idle, hard, priority, *ANYWHERE, flags)
    return Packed(ofp.OFPT_FLOW_MOD, start + record[_FLOW.size - 4 :])


def _add_group(record: bytes) -> Packed:
    return Packed(ofp.OFPT_GROUP_MOD, struct.pack("!H", ofp.OFPGC_ADD) + record[2:])


def _add_meter(record: bytes) -> Packed:
    return Packed(ofp.OFPT_METER_MOD, struct.pack("!H", ofp.OFPMC_ADD) + record[2:])


@lru_cache(16384)
def _effects(instructions: bytes, times_out: bool) -> Effects:
    effects = Effects(unknown=times_out)
    for instruction in records(instructions, length_at=2):
        kind = number(instruction[:2])
        if kind == ofp.OFPIT_METER:
            effects = effects._replace(meter=number(instruction[4:8]))
        elif kind == ofp.OFPIT_GOTO_TABLE:
            effects = effects._replace(goto=instruction[4])
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            effects = effects._replace(actions=_actions(instruction[8:]))
        elif kind == ofp.OFPIT_WRITE_ACTIONS:
            effects = effects._replace(deferred=_actions(instruction[8:]))
        elif kind == ofp.OFPIT_WRITE_METADATA and instruction[16:] == b"\xff" * 8:
            effects = effects._replace(metadata=number(instruction[8:16]))
        else:
            effects = effects._replace(unknown=True)
    return effects


@lru_cache(4096)
def _actions(data: bytes) -> Actions:
    return tuple(map(_action, records(data, length_at=2)))


def _action(data: bytes) -> Action:
    """One action. One that we never ask for equals nothing that is wanted."""
    kind = number(data[:2])
    if kind in _ARGUMENTS:
        name, size = _ARGUMENTS[kind]
        return name, number(data[4 : 4 + size])
    if kind == ofp.OFPAT_SET_FIELD and number(data[4:8]) in _SET_FIELDS:
        name, size = _SET_FIELDS[number(data[4:8])]
        return name, number(data[8 : 8 + size])
    return POP if kind == ofp.OFPAT_POP_VLAN else ("unknown", kind)


DUMPS = {
    "meter": Dump(StatsRequest(ofp.OFPMP_METER_CONFIG, _cut, EVERY_ONE), _read_meter, _add_meter),
    "group": Dump(StatsRequest(ofp.OFPMP_GROUP_DESC, _cut), _read_group, _add_group),
    "flow": Dump(StatsRequest(ofp.OFPMP_FLOW, _cut_flows, some_flows()), read_flow, _add_flow),
}
"""By the kind of entry."""
