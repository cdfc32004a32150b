"""Polling switches for their port, flow and meter counters, and giving those to the engine."""

from __future__ import annotations

from functools import partial

from densecast.engine.engine import Engine
from densecast.engine.output import Poll
from densecast.engine.traffic.polling import PortCounters
from densecast.network.links import Port
from densecast.openflow.entries import Flow
from densecast.openflow.pipeline import cookies, meters
from densecast.openflow.pipeline.tables import CHANNELS
from densecast.openflow.sync.tables import Tables
from densecast.openflow.wire import counts
from densecast.openflow.wire.counts import Count, PortCount

MOST_UNANSWERED = 8
LARGE_NETWORK = 100

_MARKED_SOURCES = counts.flow_counts(CHANNELS, cookies.MARK | cookies.FIRST_HOP)
_ALL_CHANNELS = counts.flow_counts(CHANNELS, 0)


class Poller:
    """Asks for counters. In a large network, a quiet switch sits out every second poll.

    The first sign of other traffic there is then seen at most one poll later.
    """

    def __init__(self, engine: Engine, tables: dict[int, Tables]) -> None:
        self._engine = engine
        self._tables = tables
        self._last_asked: set[int] = set()

    def poll(self, poll: Poll, patience: float) -> set[int]:
        """Queue one round of requests, and return the switches asked.

        One that has left many unanswered must answer a barrier within `patience`.
        """
        engine, asked = self._engine, set(self._tables)
        if len(asked) > LARGE_NETWORK:
            afoot = poll.sources | poll.meters | poll.restless
            asked -= self._last_asked - afoot
        for switch in asked:
            tables = self._tables[switch]
            session = tables.session
            if session.unanswered > MOST_UNANSWERED:
                session.forget_questions()
                session.confirm(patience=patience)
            session.ask(counts.PORT_COUNTS, partial(_take_ports, engine, switch, tables))
            if switch in poll.sources:
                sources = _MARKED_SOURCES if tables.mirror.keeps_cookies else _ALL_CHANNELS
                session.ask(sources, partial(_take_sources, engine, switch, tables))
            if switch in poll.meters and tables.pipeline.meters.ids.names:
                session.ask(counts.METER_DROPS, partial(_take_meters, engine, switch, tables))
        self._last_asked = asked
        return asked


def _take_ports(engine: Engine, switch: int, tables: Tables, ports: list[PortCount] | None) -> None:
    silent = ports is None or (bool(ports) and all(port.sent.bytes is None for port in ports))
    tables.set_trouble("counts no bytes at its ports; other traffic there is not seen", silent)
    counters = [
        PortCounters(port.number, sent_bytes=port.sent.bytes, received_bytes=port.received.bytes)
        for port in ports or ()
    ]
    engine.port_counters(switch, counters)


def _take_sources(
    engine: Engine, switch: int, tables: Tables, flows: list[tuple[Flow, Count]] | None
) -> None:
    found = dict.fromkeys(
        engine.view.numbers_from(switch) if flows is None else (), Count(None, None)
    )
    for flow, count in flows or ():
        written = flow if cookies.is_marked(flow) else tables.mirror.entries.get(flow.key)
        if isinstance(written, Flow) and (number := cookies.source_number(written.cookie)):
            found[number] = count
    if found:
        silent = any(count.bytes is None for count in found.values())
        tables.set_trouble("counts no bytes for its flows; sources' rates are not measured", silent)
    engine.flow_counters(switch, [(number, count.bytes) for number, count in found.items()])


def _take_meters(
    engine: Engine, switch: int, tables: Tables, drops: dict[int, Count] | None
) -> None:
    names = tables.pipeline.meters.ids.names
    for id in names.keys() & (drops or {}).keys():
        (purpose, number), (packets, octets) = names[id], (drops or {})[id]
        if purpose == meters.CHANNEL:
            engine.policer_counters(number, packets or 0, octets or 0)
        elif purpose == meters.LINK:
            engine.limit_counters(Port(switch, number), octets or 0)
