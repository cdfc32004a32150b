"""All the switches: what they say becomes engine calls, and its output becomes messages."""

from __future__ import annotations

from functools import partial
from typing import Any

from densecast.engine.engine import Engine
from densecast.engine.output import Output
from densecast.network.links import Port
from densecast.openflow import layout, messages, meters, replies
from densecast.openflow.connection import Connection
from densecast.openflow.installer import Installer
from densecast.openflow.ports import read_port, read_port_counters
from densecast.openflow.ryu import ofp, parser
from densecast.openflow.tables import Tables

CHALLENGE_SECONDS = 1.0
"""When two connections claim one datapath id, the first has this long to show that it is alive."""

MOST_UNANSWERED = 8


class Fabric:
    def __init__(self, engine: Engine) -> None:
        self.installer = Installer(engine)
        self.connections: dict[int, Connection] = {}
        self._engine = engine
        self._contenders: dict[int, Connection] = {}
        self._unflushed = self.installer.touched

    def connected(self, datapath: Any) -> None:
        switch, holder = datapath.id, self.connections.get(datapath.id)
        if holder is None:
            self._adopt(Connection(datapath))
        elif switch in self._contenders:
            self._turn_away(Connection(datapath))
        else:
            self._contenders[switch] = Connection(datapath)
            holder.barrier(self._engine.now + CHALLENGE_SECONDS, partial(self._upheld, switch))
            self._unflushed.add(switch)

    def disconnected(self, datapath: Any) -> None:
        switch = datapath.id
        if switch in self._contenders and self._contenders[switch].datapath is datapath:
            del self._contenders[switch]
        elif self._of(datapath):
            del self.connections[switch]
            self.installer.detach(switch)
            self._engine.switch_down(switch)
            self._note(switch, "disconnected")
            if switch in self._contenders:
                self._adopt(self._contenders.pop(switch))

    def packet_in(self, message: Any) -> None:
        if self._of(message.datapath):
            port = Port(message.datapath.id, message.match.get("in_port", 0))
            self._engine.packet(port, bytes(message.data), message.table_id == layout.CHANNELS)

    def port_status(self, message: Any) -> None:
        switch, description = message.datapath.id, read_port(message.desc)
        if description and self._of(message.datapath) and switch in self.installer.tables:
            if message.reason == ofp.OFPPR_DELETE:
                self._engine.port_removed(Port(switch, description.number))
            else:
                self._engine.port_changed(switch, description)

    def reply_part(self, message: Any) -> None:
        if connection := self._of(message.datapath):
            connection.receive_part(message)

    def barrier_reply(self, message: Any) -> None:
        if connection := self._of(message.datapath):
            connection.receive_barrier(message)

    def error(self, message: Any) -> None:
        if connection := self._of(message.datapath):
            self._engine.notices.drop("switch_error")
            if not connection.receive_error(message):
                self._note_once(message.datapath.id, f"reports {replies.describe_error(message)}")

    @property
    def behind(self) -> set[int]:
        return {switch for switch, connection in self.connections.items() if connection.behind}

    def check(self) -> None:
        """Drop switches that leave a barrier unanswered. They are read afresh when they return."""
        self.installer.retry()
        for switch, connection in list(self.connections.items()):
            connection.quiet_steps += 1
            if connection.overdue(self._engine.now):
                self._engine.notices.drop("barrier_timeout")
                self._note(switch, "did not answer a barrier; closing its connection")
                connection.close()
                self.disconnected(connection.datapath)

    def carry_out(self, output: Output) -> None:
        self.installer.mark(output)
        self.installer.advance()
        for switch, ports, data in output.frames:
            connection = self.connections.get(switch)
            if connection and ports and not connection.congested:
                connection.send(messages.packet_out(ports, data))
                self._unflushed.add(switch)
        if output.poll:
            self._poll()
        for switch in list(self._unflushed):
            if switch not in self.connections or self.connections[switch].flush():
                self._unflushed.remove(switch)

    def _adopt(self, connection: Connection) -> None:
        switch = connection.datapath.id
        self.connections[switch] = connection
        tables = Tables(connection, partial(self._note_once, switch))

        def ready() -> None:
            ports = map(read_port, connection.datapath.ports.values())
            self._engine.switch_up(switch, [port for port in ports if port])
            self.installer.attach(switch, tables)
            self._note(switch, f"connected from {connection.address}")

        tables.read(self._deadline(), ready)
        self._unflushed.add(switch)

    def _poll(self) -> None:
        with_sources, with_drops = self._engine.sources.due(), self._engine.meters_due()
        for switch, tables in self.installer.tables.items():
            connection = self.connections[switch]
            datapath = connection.datapath
            if connection.unanswered > MOST_UNANSWERED:
                connection.forget_questions()
                connection.barrier(self._deadline(), lambda: None)
            request = parser.OFPPortStatsRequest(datapath, 0, ofp.OFPP_ANY)
            connection.ask(request, partial(self._port_counters, switch))
            if switch in with_sources:
                request = messages.source_counters_request(datapath, layout.CHANNELS)
                connection.ask(request, partial(self._source_counters, switch))
            if switch in with_drops and tables.features.meter_ids:
                request = parser.OFPMeterStatsRequest(datapath, 0, ofp.OFPM_ALL)
                connection.ask(request, partial(self._meter_counters, switch, tables))
            self._unflushed.add(switch)

    def _port_counters(self, switch: int, bodies: list[Any] | None) -> None:
        if bodies is None:
            self._note_once(switch, "gives no port counters; other traffic there is not seen")
        self._engine.port_counters(switch, map(read_port_counters, bodies or ()))

    def _source_counters(self, switch: int, bodies: list[Any] | None) -> None:
        counters = dict(map(replies.read_source_counter, bodies or ()))
        if bodies is None:
            counters = dict.fromkeys(self._engine.sources.at_switch.get(switch, ()))
        self._engine.flow_counters(switch, counters.items())

    def _meter_counters(self, switch: int, tables: Tables, bodies: list[Any] | None) -> None:
        for stats in bodies or ():
            kind, number = tables.features.meter_names.get(stats.meter_id, ("", 0))
            packets, octets = replies.read_meter_drops(stats)
            if kind == meters.CHANNEL:
                self._engine.policing.count(number, packets, octets)
            elif kind == meters.LINK:
                self._engine.polling.read_drops(Port(switch, number), octets)

    def _upheld(self, switch: int) -> None:
        if switch in self._contenders:
            self._turn_away(self._contenders.pop(switch))

    def _turn_away(self, connection: Connection) -> None:
        self._engine.notices.drop("duplicate_datapath_id")
        host = connection.datapath.address[0]
        self._note_once(
            connection.datapath.id, f"is connected; refused another with its id, at {host}"
        )
        connection.close()

    def _of(self, datapath: Any) -> Connection | None:
        """The connection that a message came by, unless it has been replaced or turned away."""
        connection = self.connections.get(datapath.id)
        if connection is None or connection.datapath is not datapath:
            return None
        connection.quiet_steps = 0
        return connection

    def _deadline(self) -> float:
        return self._engine.now + self._engine.settings.config.openflow.barrier_timeout

    def _note(self, switch: int, text: str) -> None:
        self._engine.notices.note(f"{self._engine.settings.name(switch)} {text}")

    def _note_once(self, switch: int, text: str) -> None:
        self._engine.notices.note_once(f"{self._engine.settings.name(switch)} {text}")
