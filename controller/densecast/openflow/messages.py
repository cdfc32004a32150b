"""Entries to Ryu's messages, and Ryu's replies back to plain values."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

from densecast.openflow.entries import FIRST_HOP, Entry, Flow, Group, Meter, match
from densecast.openflow.layout import CHANNELS
from densecast.openflow.ryu import ofp, parser

_ALL_ONES = 2**64 - 1
_ANY_FLOW = parser.OFPMatch()


def write(datapath: Any, entry: Entry, exists: bool) -> Any:
    """Add an entry, or replace the one with its key."""
    if isinstance(entry, Group):
        buckets = [parser.OFPBucket(actions=_outputs((port,))) for port in entry.outputs]
        command = ofp.OFPGC_MODIFY if exists else ofp.OFPGC_ADD
        return parser.OFPGroupMod(datapath, command, ofp.OFPGT_ALL, entry.id, buckets)
    if isinstance(entry, Meter):
        command = ofp.OFPMC_MODIFY if exists else ofp.OFPMC_ADD
        bands = [parser.OFPMeterBandDrop(entry.rate, entry.burst)]
        return parser.OFPMeterMod(datapath, command, meter_flags(entry), entry.id, bands)
    instructions = []
    if entry.meter is not None:
        instructions.append(parser.OFPInstructionMeter(entry.meter))
    actions = (
        _outputs(entry.outputs) if entry.group is None else [parser.OFPActionGroup(entry.group)]
    )
    if actions:
        instructions.append(parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions))
    if entry.goto is not None:
        instructions.append(parser.OFPInstructionGotoTable(entry.goto))
    return _flow_mod(datapath, entry, ofp.OFPFC_ADD, instructions=instructions)


def delete(datapath: Any, entry: Entry) -> Any:
    if isinstance(entry, Group):
        return parser.OFPGroupMod(datapath, ofp.OFPGC_DELETE, group_id=entry.id)
    if isinstance(entry, Meter):
        return parser.OFPMeterMod(datapath, ofp.OFPMC_DELETE, meter_id=entry.id)
    # By cookie too, so that a flow which has just taken this one's place is left alone.
    return _flow_mod(datapath, entry, ofp.OFPFC_DELETE_STRICT, cookie_mask=_ALL_ONES)


def packet_out(datapath: Any, ports: tuple[int, ...], data: bytes) -> Any:
    return parser.OFPPacketOut(
        datapath, ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, _outputs(ports), data
    )


def source_counters_request(datapath: Any) -> Any:
    return parser.OFPFlowStatsRequest(
        datapath, table_id=CHANNELS, cookie=FIRST_HOP, cookie_mask=FIRST_HOP, match=_ANY_FLOW
    )


def meter_flags(meter: Meter) -> int:
    return int(ofp.OFPMF_BURST | (ofp.OFPMF_PKTPS if meter.counts_packets else ofp.OFPMF_KBPS))


def read_flow(stats: Any) -> Flow:
    flow = Flow(stats.table_id, stats.priority, match(**dict(stats.match.items())), stats.cookie)
    foreign = bool(stats.idle_timeout or stats.hard_timeout)
    for instruction in stats.instructions:
        if instruction.type == ofp.OFPIT_METER:
            flow = flow._replace(meter=instruction.meter_id)
        elif instruction.type == ofp.OFPIT_GOTO_TABLE:
            flow = flow._replace(goto=instruction.table_id)
        elif instruction.type != ofp.OFPIT_APPLY_ACTIONS:
            foreign = True
        elif [action.type for action in instruction.actions] == [ofp.OFPAT_GROUP]:
            flow = flow._replace(group=instruction.actions[0].group_id)
        else:
            flow = flow._replace(outputs=_ports(instruction.actions))
            foreign |= len(flow.outputs) != len(instruction.actions)
    return flow._replace(foreign=foreign)


def read_group(stats: Any) -> Group:
    outputs = _ports([action for bucket in stats.buckets for action in bucket.actions])
    plain = len(outputs) == len(stats.buckets) and all(len(b.actions) == 1 for b in stats.buckets)
    return Group(stats.group_id, outputs, foreign=stats.type != ofp.OFPGT_ALL or not plain)


def read_meter(stats: Any) -> Meter:
    if [band.type for band in stats.bands] != [ofp.OFPMBT_DROP]:
        return Meter(stats.meter_id, 0, 0, foreign=True)
    meter = Meter(stats.meter_id, stats.bands[0].rate, stats.bands[0].burst_size)
    return meter._replace(foreign=stats.flags & ~ofp.OFPMF_STATS != meter_flags(meter))


def read_source_counter(stats: Any) -> tuple[int, int | None]:
    return stats.cookie & ~FIRST_HOP, _counter(stats.byte_count)


def describe_error(error: Any) -> str:
    if error.type == ofp.OFPET_EXPERIMENTER:
        return "a vendor's own error"
    return str(ofp.ofp_error_code_to_str(error.type, error.code))


def _counter(value: int) -> int | None:
    return None if value == _ALL_ONES else value


def _flow_mod(datapath: Any, flow: Flow, command: int, **fields: Any) -> Any:
    return parser.OFPFlowMod(
        datapath,
        cookie=flow.cookie,
        table_id=flow.table,
        command=command,
        priority=flow.priority,
        out_port=ofp.OFPP_ANY,
        out_group=ofp.OFPG_ANY,
        match=parser.OFPMatch(**dict(flow.match)),
        **fields,
    )


def _outputs(ports: tuple[int, ...]) -> list[Any]:
    return list(map(_output, ports))


@lru_cache(4096)
def _output(port: int) -> Any:
    return parser.OFPActionOutput(port, ofp.OFPCML_NO_BUFFER)


def _ports(actions: list[Any]) -> tuple[int, ...]:
    return tuple(action.port for action in actions if action.type == ofp.OFPAT_OUTPUT)
