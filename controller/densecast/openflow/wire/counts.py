"""Asking a switch for its counters. One that the switch does not keep is read as None."""

from __future__ import annotations

import struct
from typing import NamedTuple

from densecast.openflow.entries import Flow
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.dumps import flow_record, read_flow
from densecast.openflow.wire.questions import (
    EVERY_ONE,
    Parts,
    Question,
    number,
    records,
    some_flows,
)

_UNSUPPORTED = 2**64 - 1
_PORT = struct.Struct("!I4xQQQQ72x")
_FLOW = struct.Struct("!32xQQ")
_METER = struct.Struct("!I36xQQ")


class Count(NamedTuple):
    packets: int | None
    bytes: int | None


class PortCount(NamedTuple):
    number: int
    received: Count
    sent: Count


def flow_counts(table: int, cookie_bits: int) -> Question[list[tuple[Flow, Count]]]:
    """Ask for the counters of the flows of a table whose cookies have these bits set."""
    return Question(ofp.OFPMP_FLOW, _read_flows, some_flows(table, cookie_bits))


def _count(packets: int, octets: int) -> Count:
    """Some switches say that they keep no count of bytes, and others leave it at 0."""
    counts_packets = packets != _UNSUPPORTED
    counts_bytes = octets != _UNSUPPORTED and (octets or not (counts_packets and packets))
    return Count(packets if counts_packets else None, octets if counts_bytes else None)


def _read_flows(parts: Parts) -> list[tuple[Flow, Count]]:
    return [
        (read_flow(flow_record(flow)), _count(*_FLOW.unpack_from(flow)))
        for part in parts
        for flow in records(part)
    ]


def _read_ports(parts: Parts) -> list[PortCount]:
    return [
        PortCount(port, _count(packets_in, octets_in), _count(packets_out, octets_out))
        for part in parts
        for port, packets_in, packets_out, octets_in, octets_out in _PORT.iter_unpack(part)
    ]


def _read_meters(parts: Parts) -> dict[int, Count]:
    meters = [meter.ljust(_METER.size, b"\0") for part in parts for meter in records(part, 4)]
    return {id: _count(packets, octets) for id, packets, octets in map(_METER.unpack_from, meters)}


def _read_number_of_flows(parts: Parts) -> int:
    return sum([number(part[16:20]) for part in parts])


PORT_COUNTS = Question(ofp.OFPMP_PORT_STATS, _read_ports, EVERY_ONE)
METER_DROPS = Question(ofp.OFPMP_METER, _read_meters, EVERY_ONE)
NUMBER_OF_FLOWS = Question(ofp.OFPMP_AGGREGATE, _read_number_of_flows, some_flows())
