"""Entries as messages to a switch.

Ryu encodes each match field and each list of instructions, once. A flow's message is put together
from those parts, which is ten times as fast as having Ryu encode all of it for every join.
"""

from __future__ import annotations

import struct
from functools import lru_cache
from typing import Any

from densecast.openflow.entries import Actions, Entry, Flow, Group, Match, Meter
from densecast.openflow.ryu import ofp, parser
from densecast.openflow.wire.packed import Packed

_ALL_ONES = 2**64 - 1
_FLOW_MOD = struct.Struct("!QQBB4xHIII4x")
_ACTIONS = {
    "output": lambda port: parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER),
    "group": parser.OFPActionGroup,
    "queue": parser.OFPActionSetQueue,
    "push": parser.OFPActionPushVlan,
    "tag": lambda vid: parser.OFPActionSetField(vlan_vid=vid),
    "pop": lambda _: parser.OFPActionPopVlan(),
}


def write(datapath: Any, entry: Entry, exists: bool) -> Any:
    """Add an entry, or replace the one with its key."""
    if isinstance(entry, Group):
        command = ofp.OFPGC_MODIFY if exists else ofp.OFPGC_ADD
        start = struct.pack("!HBxI", command, ofp.OFPGT_ALL, entry.id)
        return Packed(ofp.OFPT_GROUP_MOD, start + b"".join(map(_bucket, entry.buckets)))
    if isinstance(entry, Meter):
        command = ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD
        bands = [parser.OFPMeterBandDrop(entry.rate, entry.burst)]
        return parser.OFPMeterMod(datapath, command, meter_flags(entry), entry.id, bands)
    return _flow_mod(entry, ofp.OFPFC_ADD, 0, _instructions(*entry[4:9]))


def delete(datapath: Any, entry: Entry) -> Any:
    if isinstance(entry, Group):
        return parser.OFPGroupMod(datapath, ofp.OFPGC_DELETE, group_id=entry.id)
    if isinstance(entry, Meter):
        return parser.OFPMeterMod(datapath, ofp.OFPMC_DELETE, meter_id=entry.id)
    # By cookie too, so that a flow which has just taken this one's place is left alone.
    return _flow_mod(entry, ofp.OFPFC_DELETE_STRICT, _ALL_ONES, b"")


def meter_flags(meter: Meter) -> int:
    unit = ofp.OFPMF_PKTPS if meter.counts_packets else ofp.OFPMF_KBPS
    return int(ofp.OFPMF_BURST | ofp.OFPMF_STATS | unit)


def _flow_mod(flow: Flow, command: int, cookie_mask: int, instructions: bytes) -> Packed:
    anywhere = ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY
    start = _FLOW_MOD.pack(flow.cookie, cookie_mask, flow.table, command, flow.priority, *anywhere)
    return Packed(ofp.OFPT_FLOW_MOD, start + _match(flow.match) + instructions)


@lru_cache(32768)
def _match(match: Match) -> bytes:
    """A match with the standard fields first and in order, as their prerequisites need.

    Ryu puts vendors' fields first, and a switch then refuses to delete the flow.
    """
    fields = b"".join([field for _, field in sorted(map(_field, match))])
    length = 4 + len(fields)
    return struct.pack("!HH", ofp.OFPMT_OXM, length) + fields + bytes(-length % 8)


@lru_cache(65536)
def _field(field: tuple[str, Any]) -> tuple[bool, bytes]:
    """Whether a match field is a vendor's, and its bytes."""
    buffer = bytearray()
    ofp.oxm_serialize(*ofp.oxm_from_user(*field), buffer, 0)
    return buffer[:2] != b"\x80\x00", bytes(buffer)


@lru_cache(16384)
def _instructions(
    actions: Actions, meter: int | None, goto: int | None, deferred: Actions, metadata: int | None
) -> bytes:
    instructions = []
    if meter is not None:
        instructions.append(parser.OFPInstructionMeter(meter))
    for kind, some in ((ofp.OFPIT_APPLY_ACTIONS, actions), (ofp.OFPIT_WRITE_ACTIONS, deferred)):
        if some:
            instructions.append(parser.OFPInstructionActions(kind, _actions(some)))
    if metadata is not None:
        instructions.append(parser.OFPInstructionWriteMetadata(metadata, _ALL_ONES))
    if goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(goto))
    return b"".join(map(_serialized, instructions))


@lru_cache(4096)
def _bucket(actions: Actions) -> bytes:
    return _serialized(parser.OFPBucket(actions=_actions(actions)))


def _actions(actions: Actions) -> list[Any]:
    return [_ACTIONS[kind](value) for kind, value in actions]


def _serialized(part: Any) -> bytes:
    buffer = bytearray()
    part.serialize(buffer, 0)
    return bytes(buffer)
