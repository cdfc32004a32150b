"""Asking a switch for its counters. One that the switch does not keep is read as None."""

from __future__ import annotations

import struct
from typing import NamedTuple

from densecast.engine.traffic.counters import PortCounters
from densecast.openflow.entries import FlowKey
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.dumps import flow_record, read_flow
from densecast.openflow.wire.questions import (
    EVERY_ONE,
    UNREADABLE,
    Parts,
    StatsRequest,
    number,
    records,
    some_flows,
)

_UNSUPPORTED = 2**64 - 1
_PORT = struct.Struct("!I4xQQQQ72x")
_FLOW = struct.Struct("!24xQQQ")
_METER = struct.Struct("!I36xQQ")


class Count(NamedTuple):
    packets: int | None
    bytes: int | None


class FlowCount(NamedTuple):
    """`statistics` are the flow's as the switch gave them, for when its cookie does not name it."""

    cookie: int
    counted: Count
    statistics: bytes

    @property
    def key(self) -> FlowKey | None:
        """The flow's key, or None if that cannot be read."""
        try:
            return read_flow(flow_record(self.statistics)).key
        except UNREADABLE:
            return None


def flow_counts(table: int, cookie_bits: int) -> StatsRequest[list[FlowCount]]:
    """Ask for the counters of the flows of a table whose cookies have these bits set."""
    return StatsRequest(ofp.OFPMP_FLOW, _read_flows, some_flows(table, cookie_bits))


def number_of_flows(cookie_bits: int) -> StatsRequest[int]:
    """Ask how many flows have these bits set in their cookies."""
    selection = some_flows(cookie_bits=cookie_bits)
    return StatsRequest(ofp.OFPMP_AGGREGATE, _read_number_of_flows, selection)


def _count(packets: int, octets: int) -> Count:
    return Count(None if packets == _UNSUPPORTED else packets, _bytes(packets, octets))


def _bytes(packets: int, octets: int) -> int | None:
    """Some switches say that they keep no count of bytes, and others leave it at 0."""
    if octets:
        return None if octets == _UNSUPPORTED else octets
    return None if 0 < packets < _UNSUPPORTED else 0


def _read_flows(parts: Parts) -> list[FlowCount]:
    return [_read_flow(flow) for part in parts for flow in records(part, least=56)]


def _read_flow(statistics: bytes) -> FlowCount:
    cookie, packets, octets = _FLOW.unpack_from(statistics)
    return FlowCount(cookie, _count(packets, octets), statistics)


def _read_ports(parts: Parts) -> PortCounters:
    counters = PortCounters({}, {})
    for part in parts:
        for port, packets_in, packets_out, octets_in, octets_out in _PORT.iter_unpack(part):
            counters.sent_bytes[port] = _bytes(packets_out, octets_out)
            counters.received_bytes[port] = _bytes(packets_in, octets_in)
    return counters


def _read_meters(parts: Parts) -> dict[int, Count]:
    meters = [meter.ljust(_METER.size, b"\0") for part in parts for meter in records(part, 4)]
    drops = map(_METER.unpack_from, meters)
    return {id: _count(packets, octets) for id, packets, octets in drops}


def _read_number_of_flows(parts: Parts) -> int:
    return sum([number(part[16:20]) for part in parts])


PORT_COUNTS = StatsRequest(ofp.OFPMP_PORT_STATS, _read_ports, EVERY_ONE)
METER_DROPS = StatsRequest(ofp.OFPMP_METER, _read_meters, EVERY_ONE)
NUMBER_OF_FLOWS = number_of_flows(0)
