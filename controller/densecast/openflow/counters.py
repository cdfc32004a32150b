"""Polling switches for their port, flow and meter counters, and giving those to the engine."""

from __future__ import annotations

from functools import partial

from densecast.engine.engine import Engine
from densecast.engine.output import Poll
from densecast.engine.traffic.counters import PortCounters, SourceCounters
from densecast.network.links import Port
from densecast.openflow.entries import Flow
from densecast.openflow.pipeline import cookies, meters
from densecast.openflow.pipeline.tables import CHANNELS
from densecast.openflow.sync.tables import Tables
from densecast.openflow.wire import counts
from densecast.openflow.wire.counts import Count, FlowCount

_MARKED_SOURCES = counts.flow_counts(CHANNELS, cookies.MARK | cookies.FIRST_HOP)
_ALL_CHANNELS = counts.flow_counts(CHANNELS, 0)


def ask_for_counters(engine: Engine, tables: Tables, poll: Poll, patience: float) -> None:
    """Queue a poll. A switch that has ignored an earlier one must answer a barrier in time."""
    session, switch = tables.session, poll.switch
    if session.ignores_questions:
        session.forget_questions()
        session.confirm(patience=patience)
    session.poll(counts.PORT_COUNTS, partial(_take_ports, engine, switch, tables))
    if poll.sources:
        sources = _MARKED_SOURCES if tables.mirror.keeps_cookies else _ALL_CHANNELS
        session.poll(sources, partial(_take_sources, engine, switch, tables))
    if poll.meters and tables.pipeline.meters.ids.names:
        session.poll(counts.METER_DROPS, partial(_take_meters, engine, switch, tables))


def _take_ports(engine: Engine, switch: int, tables: Tables, ports: PortCounters | None) -> None:
    sent = ports.sent_bytes.values() if ports else [None]
    silent = None in sent and not any(sent)
    tables.set_trouble("counts no bytes at its ports; other traffic there is not seen", silent)
    engine.port_counters(switch, ports or PortCounters({}, {}))


def _take_sources(
    engine: Engine, switch: int, tables: Tables, flows: list[FlowCount] | None
) -> None:
    found: dict[int, list[Count]] = {}
    if flows is None:
        found = {number: [Count(None, None)] for number in engine.view.numbers_from(switch)}
    for flow in flows or ():
        if number := cookies.source_number(_cookie_as_written(flow, tables)):
            found.setdefault(number, []).append(flow.counted)  # On a bond it has several flows.
    counters = [
        SourceCounters(number, _sum([c.bytes for c in some]), _sum([c.packets for c in some]))
        for number, some in found.items()
    ]
    if counters:
        silent = any(counter.bytes is None for counter in counters)
        tables.set_trouble("counts no bytes for its flows; sources' rates are estimated", silent)
    engine.flow_counters(switch, counters)


def _cookie_as_written(flow: FlowCount, tables: Tables) -> int:
    """A flow's cookie. Where the switch keeps none, the mirror has it."""
    if cookies.has_mark(flow.cookie):
        return flow.cookie
    written = (key := flow.key) and tables.mirror.entries.get(key)
    return written.cookie if isinstance(written, Flow) else 0


def _sum(counts: list[int | None]) -> int | None:
    return None if None in counts else sum(filter(None, counts))


def _take_meters(
    engine: Engine, switch: int, tables: Tables, drops: dict[int, Count] | None
) -> None:
    names, flooded_bytes = tables.pipeline.meters.ids.names, 0
    for id in names.keys() & (drops or {}).keys():
        (purpose, number), (packets, octets) = names[id], (drops or {})[id]
        if purpose == meters.CHANNEL:
            engine.policer_counters(number, packets or 0, octets or 0)
        elif purpose == meters.LINK:
            engine.limit_counters(Port(switch, number), octets or 0)
        elif purpose != meters.PACKET_INS:
            flooded_bytes += octets or 0
    engine.limit_counters(Port(switch, 0), flooded_bytes)
