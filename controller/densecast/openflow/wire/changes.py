"""The messages that change a switch's entries or our role there, and those that send frames.

Ryu encodes each list of instructions once. A flow's message is put together from such parts, which
is ten times as fast as having Ryu encode all of it for every join.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from itertools import zip_longest
from typing import Any

from densecast.openflow.entries import Actions, Effects, Entry, Flow, Group, Meter
from densecast.openflow.ryu import ofp, parser
from densecast.openflow.wire.matches import padded
from densecast.openflow.wire.packed import MOST_BODY, Packed

FLOW_MOD = struct.Struct("!QQBBHHHIIIH2x")
ANYWHERE = ofp.OFP_NO_BUFFER, ofp.OFPP_ANY, ofp.OFPG_ANY

_ALL_ONES = 2**64 - 1
_PACKET_OUT = struct.Struct("!IIH6x")
_OUTPUT = struct.Struct("!HHIH6x")
_ACTIONS = {
    "output": lambda port: parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER),
    "group": parser.OFPActionGroup,
    "queue": parser.OFPActionSetQueue,
    "push": parser.OFPActionPushVlan,
    "tag": lambda vid: parser.OFPActionSetField(vlan_vid=vid),
    "pop": lambda _: parser.OFPActionPopVlan(),
    "address": lambda mac: parser.OFPActionSetField(eth_dst=mac.to_bytes(6, "big").hex(":")),
}


def write(entry: Entry, exists: bool) -> Packed:
    """Add an entry, or replace the one with its key."""
    if isinstance(entry, Flow):
        return _flow_mod(entry, ofp.OFPFC_ADD, 0, _instructions(entry.effects))
    if isinstance(entry, Group):
        command = ofp.OFPGC_MODIFY if exists else ofp.OFPGC_ADD
        kind = ofp.OFPGT_FF if entry.watched else ofp.OFPGT_ALL
        buckets = [_bucket(*bucket) for bucket in zip_longest(entry.buckets, entry.watched)]
        start = struct.pack("!HBxI", command, kind, entry.id)
        return Packed(ofp.OFPT_GROUP_MOD, start + b"".join(buckets))
    command = ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD
    start = struct.pack("!HHI", command, meter_flags(entry), entry.id)
    band = struct.pack("!HHII4x", ofp.OFPMBT_DROP, 16, entry.rate, entry.burst)
    return Packed(ofp.OFPT_METER_MOD, start + band)


def delete(entry: Entry, by_cookie: bool = True) -> Packed:
    """Delete an entry. `by_cookie` spares a flow of somebody else's that has taken its place."""
    if isinstance(entry, Group):
        return Packed(ofp.OFPT_GROUP_MOD, struct.pack("!H2xI", ofp.OFPGC_DELETE, entry.id))
    if isinstance(entry, Meter):
        return Packed(ofp.OFPT_METER_MOD, struct.pack("!H2xI", ofp.OFPMC_DELETE, entry.id))
    return _flow_mod(entry, ofp.OFPFC_DELETE_STRICT, _ALL_ONES * by_cookie, b"")


def packet_outs(ports: tuple[int, ...], frame: bytes) -> Iterator[Packed]:
    """As many messages as it takes to send a frame from these ports. None if it fits in none."""
    most_ports = (MOST_BODY - _PACKET_OUT.size - len(frame)) // _OUTPUT.size
    for first in range(0, len(ports), most_ports) if most_ports > 0 else ():
        start = _packet_out_start(ports[first : first + most_ports])
        yield Packed(ofp.OFPT_PACKET_OUT, start + frame)


def role_request(role: int, generation_id: int = 0) -> Packed:
    return Packed(ofp.OFPT_ROLE_REQUEST, struct.pack("!I4xQ", role, generation_id))


def meter_flags(meter: Meter) -> int:
    unit = ofp.OFPMF_PKTPS if meter.counts_packets else ofp.OFPMF_KBPS
    return int(unit | ofp.OFPMF_BURST * bool(meter.burst) | ofp.OFPMF_STATS * meter.keeps_counters)


def _flow_mod(flow: Flow, command: int, cookie_mask: int, instructions: bytes) -> Packed:
    table, priority, match = flow.key
    start = FLOW_MOD.pack(flow.cookie, cookie_mask, table, command, 0, 0, priority, *ANYWHERE, 0)
    return Packed(ofp.OFPT_FLOW_MOD, start + padded(match) + instructions)


@lru_cache(16384)
def _instructions(effects: Effects) -> bytes:
    instructions = []
    if effects.meter is not None:
        instructions.append(parser.OFPInstructionMeter(effects.meter))
    lists = {ofp.OFPIT_APPLY_ACTIONS: effects.actions, ofp.OFPIT_WRITE_ACTIONS: effects.deferred}
    for kind, actions in lists.items():
        if actions:
            instructions.append(parser.OFPInstructionActions(kind, _actions(actions)))
    if effects.metadata is not None:
        instructions.append(parser.OFPInstructionWriteMetadata(effects.metadata, _ALL_ONES))
    if effects.goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(effects.goto))
    return b"".join(map(_serialized, instructions))


@lru_cache(4096)
def _bucket(actions: Actions, watched: int | None) -> bytes:
    port = ofp.OFPP_ANY if watched is None else watched
    return _serialized(parser.OFPBucket(watch_port=port, actions=_actions(actions)))


@lru_cache(4096)
def _packet_out_start(ports: tuple[int, ...]) -> bytes:
    """All of a packet-out's body but its frame."""
    actions = b"".join(
        _OUTPUT.pack(ofp.OFPAT_OUTPUT, _OUTPUT.size, port, ofp.OFPCML_NO_BUFFER) for port in ports
    )
    return _PACKET_OUT.pack(ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(actions)) + actions


def _actions(actions: Actions) -> list[Any]:
    return [_ACTIONS[kind](value) for kind, value in actions]


def _serialized(part: Any) -> bytes:
    buffer = bytearray()
    part.serialize(buffer, 0)
    return bytes(buffer)
