"""Polling switches for their port, flow and meter counters, and giving those to the engine."""

from __future__ import annotations

from functools import partial

from densecast.engine.engine import Engine
from densecast.engine.output import Poll
from densecast.engine.traffic.polling import PortCounters
from densecast.network.links import Port
from densecast.openflow.entries import FIRST_HOP
from densecast.openflow.pipeline import flows, meters
from densecast.openflow.ryu import ofp
from densecast.openflow.sync.mirror import Mirror
from densecast.openflow.wire import replies, requests
from densecast.openflow.wire.replies import UNSUPPORTED

MOST_UNANSWERED = 8
LARGE_NETWORK = 100

_PORTS = requests.statistics_request(ofp.OFPMP_PORT_STATS, requests.EVERY_ONE)
_SOURCES = requests.flows_request(flows.CHANNELS, FIRST_HOP)
_METERS = requests.statistics_request(ofp.OFPMP_METER, requests.EVERY_ONE)


class Poller:
    """Asks for counters. In a large network, a quiet switch sits out every second poll.

    The first sign of other traffic there is then seen at most one poll later.
    """

    def __init__(self, engine: Engine, tables: dict[int, Mirror]) -> None:
        self._engine = engine
        self._tables = tables
        self._last_asked: set[int] = set()

    def poll(self, poll: Poll, deadline: float) -> set[int]:
        """Queue one round of requests, and return the switches asked.

        One that has left many unanswered must answer a barrier by `deadline`.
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
                session.barrier(deadline, lambda: None)
            session.ask(_PORTS, partial(_take_ports, engine, switch), raw=True)
            if switch in poll.sources:
                session.ask(_SOURCES, partial(_take_sources, engine, switch), raw=True)
            if switch in poll.meters and tables.features.meter_ids:
                session.ask(_METERS, partial(_take_meters, engine, switch, tables), raw=True)
        self._last_asked = asked
        return asked


def _take_ports(engine: Engine, switch: int, parts: list[bytes] | None) -> None:
    if parts is None:
        engine.note(switch, "gives no port counters; other traffic there is not seen", once=True)
        return
    links = engine.view.ledger.network.links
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
        counters = dict.fromkeys(engine.view.numbers_from(switch))
    else:
        counters = replies.read_source_counters(parts)
    engine.flow_counters(switch, counters.items())


def _take_meters(engine: Engine, switch: int, tables: Mirror, parts: list[bytes] | None) -> None:
    for id, packets, octets in replies.read_meter_drops(parts or ()):
        kind, number = tables.features.meter_names.get(id, ("", 0))
        if kind == meters.CHANNEL:
            engine.policer_counters(number, packets, octets)
        elif kind == meters.LINK:
            engine.limit_counters(Port(switch, number), octets)
