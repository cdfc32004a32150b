"""Ryu's replies as plain values: a switch's entries, its counters, and its errors."""

from __future__ import annotations

from typing import Any

from densecast.openflow.entries import FIRST_HOP, POP, Action, Actions, Flow, Group, Meter, match
from densecast.openflow.messages import meter_flags
from densecast.openflow.ryu import ofp

_ALL_ONES = 2**64 - 1
_UNKNOWN: Action = ("unknown", 0)
_ARGUMENTS = {
    ofp.OFPAT_OUTPUT: ("output", "port"),
    ofp.OFPAT_GROUP: ("group", "group_id"),
    ofp.OFPAT_SET_QUEUE: ("queue", "queue_id"),
    ofp.OFPAT_PUSH_VLAN: ("push", "ethertype"),
}


def read_flow(stats: Any) -> Flow:
    parts: dict[str, Any] = {"foreign": bool(stats.idle_timeout or stats.hard_timeout)}
    for instruction in stats.instructions:
        if instruction.type == ofp.OFPIT_METER:
            parts["meter"] = instruction.meter_id
        elif instruction.type == ofp.OFPIT_GOTO_TABLE:
            parts["goto"] = instruction.table_id
        elif instruction.type == ofp.OFPIT_APPLY_ACTIONS:
            parts["actions"] = _actions(instruction.actions)
        elif instruction.type == ofp.OFPIT_WRITE_ACTIONS:
            parts["deferred"] = _actions(instruction.actions)
        elif instruction.type == ofp.OFPIT_WRITE_METADATA:
            parts["metadata"] = instruction.metadata
            parts["foreign"] |= instruction.metadata_mask != _ALL_ONES
        else:
            parts["foreign"] = True
    fields = match(**dict(stats.match.items()))
    return Flow(stats.table_id, stats.priority, fields, stats.cookie, **parts)


def read_group(stats: Any) -> Group:
    buckets = tuple([_actions(bucket.actions) for bucket in stats.buckets])
    return Group(stats.group_id, buckets, foreign=stats.type != ofp.OFPGT_ALL)


def read_meter(stats: Any) -> Meter:
    if [band.type for band in stats.bands] != [ofp.OFPMBT_DROP]:
        return Meter(stats.meter_id, 0, 0, foreign=True)
    (band,) = stats.bands
    meter = Meter(stats.meter_id, band.rate, band.burst_size, bool(stats.flags & ofp.OFPMF_PKTPS))
    return meter._replace(foreign=stats.flags | ofp.OFPMF_STATS != meter_flags(meter))


def read_source_counter(stats: Any) -> tuple[int, int | None]:
    """A source's channel number, and its byte count if the switch keeps one."""
    return stats.cookie & ~FIRST_HOP, None if stats.byte_count == _ALL_ONES else stats.byte_count


def read_meter_drops(stats: Any) -> tuple[int, int]:
    """The packets and bytes that a meter has dropped, or 0 where the switch does not count."""
    counts = [(band.packet_band_count, band.byte_band_count) for band in stats.band_stats]
    packets, octets = counts[0] if counts else (0, 0)
    return packets % _ALL_ONES, octets % _ALL_ONES


def describe_error(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:
        return "a vendor's own error"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


def _actions(actions: list[Any]) -> Actions:
    return tuple(map(_action, actions))


def _action(action: Any) -> Action:
    """One action. One that we never ask for equals nothing that is wanted, and so is replaced."""
    if action.type in _ARGUMENTS:
        kind, attribute = _ARGUMENTS[action.type]
        return kind, getattr(action, attribute)
    if action.type == ofp.OFPAT_SET_FIELD and action.key == "vlan_vid":
        return "tag", action.value
    return POP if action.type == ofp.OFPAT_POP_VLAN else _UNKNOWN
