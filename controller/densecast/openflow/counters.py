"""Polling switches for their port, flow and meter counters, and giving those to the engine."""

from __future__ import annotations

from functools import partial

from densecast.engine.engine import Engine
from densecast.engine.polling import PortCounters
from densecast.network.links import Port
from densecast.openflow import dumps, layout, meters, replies
from densecast.openflow.entries import FIRST_HOP
from densecast.openflow.replies import UNSUPPORTED
from densecast.openflow.ryu import ofp
from densecast.openflow.tables import Tables

MOST_UNANSWERED = 8
LARGE_NETWORK = 100

_PORTS = dumps.statistics_request(ofp.OFPMP_PORT_STATS, dumps.EVERY_ONE)
_SOURCES = dumps.flows_request(layout.CHANNELS, FIRST_HOP)
_METERS = dumps.statistics_request(ofp.OFPMP_METER, dumps.EVERY_ONE)


class Poller:
    """Asks for counters. In a large network, a quiet switch sits out every second poll.

    The first sign of other traffic there is then seen at most one poll later.
    """

    def __init__(self, engine: Engine, tables: dict[int, Tables]) -> None:
        self._engine = engine
        self._tables = tables
        self._last_asked: set[int] = set()

    def poll(self, deadline: float) -> set[int]:
        """Queue one round of requests, and return the switches asked.

        One that has left many unanswered must answer a barrier by `deadline`.
        """
        engine, asked = self._engine, set(self._tables)
        with_sources, with_drops = engine.sources.due(), engine.meters_due()
        if len(asked) > LARGE_NETWORK:
            afoot = with_sources | with_drops | engine.polling.restless_switches()
            asked -= self._last_asked - afoot
        for switch in asked:
            tables = self._tables[switch]
            connection = tables.connection
            if connection.unanswered > MOST_UNANSWERED:
                connection.forget_questions()
                connection.barrier(deadline, lambda: None)
            connection.ask(_PORTS, partial(_take_ports, engine, switch), raw=True)
            if switch in with_sources:
                connection.ask(_SOURCES, partial(_take_sources, engine, switch), raw=True)
            if switch in with_drops and tables.features.meter_ids:
                connection.ask(_METERS, partial(_take_meters, engine, switch, tables), raw=True)
        self._last_asked = asked
        return asked


def _take_ports(engine: Engine, switch: int, parts: list[bytes] | None) -> None:
    if parts is None:
        name = engine.settings.name(switch)
        engine.notices.note_once(f"{name} gives no port counters; other traffic there is not seen")
        return
    links = engine.ledger.network.links
    counters = [
        PortCounters(
            number,
            None if sent == UNSUPPORTED else sent,
            None if received == UNSUPPORTED else received,
        )
        for number, received, sent in replies.read_port_counters(parts)
        if (switch, number) in links
    ]
    engine.port_counters(switch, counters)


def _take_sources(engine: Engine, switch: int, parts: list[bytes] | None) -> None:
    if parts is None:
        counters = dict.fromkeys(engine.sources.at_switch.get(switch, ()))
    else:
        counters = replies.read_source_counters(parts)
    engine.flow_counters(switch, counters.items())


def _take_meters(engine: Engine, switch: int, tables: Tables, parts: list[bytes] | None) -> None:
    for id, packets, octets in replies.read_meter_drops(parts or ()):
        kind, number = tables.features.meter_names.get(id, ("", 0))
        if kind == meters.CHANNEL:
            engine.policing.count(number, packets, octets)
        elif kind == meters.LINK:
            engine.polling.read_drops(Port(switch, number), octets)
