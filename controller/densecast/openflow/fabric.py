"""All the switches: what they say becomes engine calls, and its output becomes messages."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from itertools import islice
from operator import attrgetter
from typing import Any, Protocol

from densecast.engine.engine import Engine
from densecast.engine.output import Output
from densecast.network.links import Port
from densecast.openflow.backlog import Backlog
from densecast.openflow.connection import SwitchConnection
from densecast.openflow.counters import ask_for_counters
from densecast.openflow.pipeline.tables import LEARNING
from densecast.openflow.session import Session
from densecast.openflow.sync.keeper import Condition, Keeper
from densecast.openflow.sync.survey import SwitchSurvey, survey
from densecast.openflow.wire import incoming

CHALLENGE_SECONDS = 1.0
"""When two connections claim one datapath id, the first has this long to show that it is alive."""

NEWCOMERS_IN_A_STEP = 20
"""Every port of a new switch is probed, and a probe that is read late shows no cable. So a large
network that connects at once is taken on a few switches at a time."""


class _Switches:
    """Contains the switches whose sessions pass a test, which is made only when asked."""

    def __init__(self, sessions: dict[int, Session], test: Callable[[Session], bool]) -> None:
        self._sessions: dict[Any, Session] = sessions
        self._test = test

    def __contains__(self, switch: object) -> bool:
        return switch in self._sessions and self._test(self._sessions[switch])


class FabricView(Protocol):
    """What a reader may know of the fabric."""

    @property
    def conditions(self) -> Mapping[int, Condition]: ...

    @property
    def settled(self) -> bool: ...

    def protects(self, port: Port) -> bool | None: ...


class Fabric:
    """Holds one session for each switch. The roles call it with each message.

    If it `shares_manager` with other apps, foreign entries are kept by default.
    """

    def __init__(self, engine: Engine, shares_manager: bool = False) -> None:
        self.shares_manager = shares_manager
        self.sessions: dict[int, Session] = {}
        self.behind = _Switches(self.sessions, attrgetter("behind"))
        self.stalled = _Switches(self.sessions, attrgetter("stalled"))
        self._engine = engine
        self._contenders: dict[int, Session] = {}
        self._newcomers: dict[int, Session] = {}
        self._places = NEWCOMERS_IN_A_STEP
        self.keeper = Keeper(engine)
        self.installer, self.conditions = self.keeper.installer, self.keeper.conditions
        self._backlog = Backlog(self._read)
        self._unflushed = self.installer.touched
        self._asked: set[int] = set()  # The switches that may owe an answer.

    # What can be read

    @property
    def settled(self) -> bool:
        """Whether every switch has confirmed all that is wanted of it."""
        return self.installer.settled and not (self._newcomers or self._backlog.waiting)

    def protects(self, port: Port) -> bool | None:
        """Whether a meter holds back a port's other traffic. None unless its switch is in use."""
        tables = self.installer.tables.get(port.switch)
        return tables.pipeline.protects(port.number) if tables else None

    # What switches say

    def connected(self, connection: SwitchConnection) -> None:
        """Take a new connection. One that claims a connected switch's id has to wait."""
        switch, session = connection.id, Session(connection, lambda: self._engine.now)
        if switch not in self.sessions:
            self._adopt(session)
        elif switch in self._contenders:
            self._turn_away(session)
        else:
            self._contenders[switch] = session
            self.sessions[switch].confirm(partial(self._upheld, switch), CHALLENGE_SECONDS)
            self._unflushed.add(switch)

    def disconnected(self, connection: SwitchConnection) -> None:
        """Drop a connection, and take on any that was waiting for its id."""
        switch = connection.id
        if switch in self._contenders and self._contenders[switch].connection is connection:
            del self._contenders[switch]
        elif self._of(connection):
            del self.sessions[switch]
            self._newcomers.pop(switch, None)
            self._backlog.remove(switch)
            self.keeper.drop(switch)
            self._engine.note(switch, "disconnected")
            if switch in self._contenders:
                self._adopt(self._contenders.pop(switch))

    def receive(self, connection: SwitchConnection, message: incoming.Message) -> None:
        """Take a message, unless its connection has been replaced or turned away."""
        if not (session := self._of(connection)):
            return
        switch, session.quiet_steps = connection.id, 0
        if isinstance(message, incoming.PacketIn):
            port = Port(switch, message.in_port)
            self._engine.packet(port, message.frame, message.table == LEARNING.table)
        elif isinstance(message, incoming.PortStatus):
            is_used = switch in self.installer.tables or switch in self.installer.trusted
            if is_used and message.is_removed:
                self._engine.port_removed(Port(switch, message.port.number))
            elif is_used:
                self._engine.port_changed(switch, message.port)
        elif not isinstance(message, incoming.RoleReply):
            self._unflushed.add(switch)
            is_awaited = session.receive(message)
            if isinstance(message, incoming.ErrorReply):
                self._engine.drop("switch_error", switch)
                if not is_awaited:
                    self._engine.note(switch, f"reports {message.error.name}", once=True)

    # What the controller does

    def check(self) -> None:
        """Retry what was refused, audit the next switches, and drop those that do not answer."""
        if trusted := self._backlog.take_trusted():
            self.keeper.trust(trusted)
        self._places = NEWCOMERS_IN_A_STEP
        self._take_on_newcomers()
        suspects = self._engine.view.silent_switches()
        for switch in suspects & self.sessions.keys():
            self.sessions[switch].test()  # Its links are not at fault if it has stalled.
            self._unflushed.add(switch)
        self.installer.step()
        self._unflushed.update(self.keeper.audit.step(self._engine.now, suspects))
        asked, self._asked = sorted(self._asked | self._unflushed), set()
        for switch in asked:
            session = self.sessions.get(switch)
            if not (session and session.owes_answer):
                continue
            self._asked.add(switch)
            session.step()
            if session.overdue:
                self._engine.drop("barrier_timeout", switch)
                self._engine.note(switch, "did not answer a barrier; closing its connection")
                session.connection.close()
                self.disconnected(session.connection)

    def carry_out(self, output: Output) -> None:
        """Send the switches the changes, frames and polls that the engine's output calls for."""
        self.installer.mark(output)
        self.installer.advance()
        self._backlog.hurry(self.installer.take_needed())
        self._backlog.advance()
        for switch, ports, data in output.frames:
            session = self.sessions.get(switch)
            if session and not session.connection.congested:
                session.send_frame(ports, data)
                self._unflushed.add(switch)
        for poll in output.polls:
            if tables := self.installer.tables.get(poll.switch):
                ask_for_counters(self._engine, tables, poll, self.installer.patience)
                self._unflushed.add(poll.switch)
        self._asked |= self._unflushed
        while self._unflushed:
            if session := self.sessions.get(self._unflushed.pop()):
                session.flush()

    def _adopt(self, session: Session) -> None:
        """Make a session the one for its switch. It is read when its turn comes."""
        switch = session.connection.id
        self.sessions[switch] = session
        if switch in self._engine.view.switches:
            self._backlog.add(session)
            self._unflushed.add(switch)
        else:
            self._newcomers[switch] = session
            self._take_on_newcomers()

    def _take_on_newcomers(self) -> None:
        for switch in list(islice(self._newcomers, self._places)):
            self._places -= 1
            self._read(self._newcomers.pop(switch))

    def _read(self, session: Session) -> None:
        """Ask a switch what it can do and what it holds, and then put it to use."""
        switch = session.connection.id

        def surveyed(found: SwitchSurvey) -> None:
            self._backlog.remove(switch)
            policy = self._engine.view.config.openflow.foreign_entries
            self._engine.note(switch, f"connected from {session.connection.address}")
            self.keeper.take_on(session, found, policy or ("keep" if self.shares_manager else None))

        survey(session, self.installer.patience, surveyed)
        self._unflushed.add(switch)

    def _upheld(self, switch: int) -> None:
        """Turn away the second connection with an id, now that the first has answered."""
        if switch in self._contenders:
            self._turn_away(self._contenders.pop(switch))

    def _turn_away(self, session: Session) -> None:
        self._engine.drop("duplicate_datapath_id", session.connection.id)
        text = f"is connected; refused another with its id, at {session.connection.host}"
        self._engine.note(session.connection.id, text, once=True)
        session.connection.close()

    def _of(self, connection: SwitchConnection) -> Session | None:
        session = self.sessions.get(connection.id)
        return session if session and session.connection is connection else None
