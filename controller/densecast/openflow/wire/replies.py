"""A switch's replies as plain values: its entries, its counters, and its errors.

Statistics are read from their bytes (OpenFlow 1.3, section 7.3.5). Ryu decodes only match fields,
each once, since its own parser takes twenty times as long over a flow.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any

from densecast.openflow.entries import FIRST_HOP, POP, Action, Actions, Flow, Group, Match, Meter
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.changes import meter_flags

UNSUPPORTED = 2**64 - 1
"""What a switch gives for a counter that it does not keep."""

Parts = Iterable[bytes]
"""The bodies of the parts of one reply."""

_FLOW = struct.Struct("!2xBxHI6xQ2xH")
_FLOW_COUNTER = struct.Struct("!24xQ8xQ")
_PORT_COUNTERS = struct.Struct("!I20xQQ72x")
_METER_DROPS = struct.Struct("!I36xQQ")
_METER = struct.Struct("!2xHIH2xII4x")
_VLAN_VID = struct.pack("!I", ofp.OXM_OF_VLAN_VID)
_UNKNOWN: Action = ("unknown", 0)
_ARGUMENTS = {
    ofp.OFPAT_OUTPUT: ("output", 4),
    ofp.OFPAT_GROUP: ("group", 4),
    ofp.OFPAT_SET_QUEUE: ("queue", 4),
    ofp.OFPAT_PUSH_VLAN: ("push", 2),
}


def split_flows(parts: Parts) -> list[bytes]:
    """Cut a dump into its flows, each without its age and counters, and so the same each time."""
    flows = []
    for part in parts:
        at, size = 0, len(part)
        while at < size:
            end = at + (part[at] << 8 | part[at + 1])
            if end < at + 56:
                raise ValueError("a flow in a switch's reply is too short")
            flows.append(part[at : at + 4] + part[at + 12 : at + 32] + part[at + 48 : end])
            at = end
    return flows


def split_entries(parts: Parts) -> list[bytes]:
    """Cut a dump into its groups, or its meters."""
    return [entry for part in parts for entry in _records(part, length_at=0)]


def read_flow(data: bytes) -> Flow:
    """Read one of `split_flows`."""
    table, priority, timeouts, cookie, match_length = _FLOW.unpack_from(data)
    end = _FLOW.size - 4 + match_length
    effects = _effects(data[end + -match_length % 8 :], timeouts > 0)
    return Flow._make((table, priority, _match(data[_FLOW.size : end]), cookie, *effects))


def read_group(data: bytes) -> Group:
    buckets = tuple([_actions(bucket[16:]) for bucket in _records(data[8:], length_at=0)])
    return Group(_number(data[4:8]), buckets, foreign=data[2] != ofp.OFPGT_ALL)


def read_meter(data: bytes) -> Meter:
    if len(data) != _METER.size:
        return Meter(_number(data[4:8]), 0, 0, foreign=True)
    flags, id, band, rate, burst = _METER.unpack(data)
    meter = Meter(id, rate, burst, bool(flags & ofp.OFPMF_PKTPS))
    ours = band == ofp.OFPMBT_DROP and flags | ofp.OFPMF_STATS == meter_flags(meter)
    return meter if ours else meter._replace(foreign=True)


def read_flow_count(parts: Parts) -> int:
    """The number of flows in a reply of aggregate statistics."""
    return sum([_number(part[16:20]) for part in parts])


def read_port_counters(parts: Parts) -> Iterator[tuple[int, int, int]]:
    """Each port's number, and the bytes that it has received and sent."""
    for part in parts:
        yield from _PORT_COUNTERS.iter_unpack(part)


def read_source_counters(parts: Parts) -> dict[int, int | None]:
    """Sources' byte counts by channel number. None where the switch keeps no count."""
    return {
        cookie & ~FIRST_HOP: None if octets == UNSUPPORTED else octets
        for cookie, octets in map(_FLOW_COUNTER.unpack_from, split_entries(parts))
    }


def read_meter_drops(parts: Parts) -> Iterator[tuple[int, int, int]]:
    """Each meter's id, and the packets and bytes that it has dropped: 0 if they are not counted."""
    for part in parts:
        for stats in _records(part, length_at=4):
            id, packets, octets = _METER_DROPS.unpack_from(stats.ljust(_METER_DROPS.size, b"\0"))
            yield id, packets % UNSUPPORTED, octets % UNSUPPORTED


def describe_error(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:
        return "a vendor's own error"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


@lru_cache(32768)
def _match(data: bytes) -> Match:
    fields, at = [], 0
    while at < len(data):
        start, at = at, at + 4 + data[at + 3]
        fields.append(_field(data[start:at]))
    return tuple(sorted(fields))


@lru_cache(65536)
def _field(data: bytes) -> tuple[str, Any]:
    """A match field's name and value, as Ryu gives them."""
    name, value = ofp.oxm_to_user(*ofp.oxm_parse(data, 0)[:3])
    return name, value


@lru_cache(16384)
def _effects(
    instructions: bytes, foreign: bool
) -> tuple[Actions, int | None, int | None, Actions, int | None, bool]:
    """The fields of a `Flow` from `actions` on."""
    actions: Actions = ()
    deferred: Actions = ()
    meter = goto = metadata = None
    for instruction in _records(instructions, length_at=2):
        kind = _number(instruction[:2])
        if kind == ofp.OFPIT_METER:
            meter = _number(instruction[4:8])
        elif kind == ofp.OFPIT_GOTO_TABLE:
            goto = instruction[4]
        elif kind == ofp.OFPIT_APPLY_ACTIONS:
            actions = _actions(instruction[8:])
        elif kind == ofp.OFPIT_WRITE_ACTIONS:
            deferred = _actions(instruction[8:])
        elif kind == ofp.OFPIT_WRITE_METADATA and instruction[16:] == b"\xff" * 8:
            metadata = _number(instruction[8:16])
        else:
            foreign = True
    return actions, meter, goto, deferred, metadata, foreign


@lru_cache(4096)
def _actions(data: bytes) -> Actions:
    return tuple(map(_action, _records(data, length_at=2)))


def _action(data: bytes) -> Action:
    """One action. One that we never ask for equals nothing that is wanted, and so is replaced."""
    kind = _number(data[:2])
    if kind in _ARGUMENTS:
        name, size = _ARGUMENTS[kind]
        return name, _number(data[4 : 4 + size])
    if kind == ofp.OFPAT_SET_FIELD and data[4:8] == _VLAN_VID:
        return "tag", _number(data[8:10])
    return POP if kind == ofp.OFPAT_POP_VLAN else _UNKNOWN


def _records(data: bytes, length_at: int) -> Iterator[bytes]:
    """Cut up a list whose items each hold their own length."""
    at = 0
    while at < len(data):
        length = data[at + length_at] << 8 | data[at + length_at + 1]
        if length < 8:
            raise ValueError("an item in a switch's reply is too short")
        yield data[at : at + length]
        at += length


def _number(data: bytes) -> int:
    return int.from_bytes(data, "big")
