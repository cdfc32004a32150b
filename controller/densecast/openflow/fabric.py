"""All the switches: what they say becomes engine calls, and its output becomes messages."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from operator import attrgetter
from typing import Any

from densecast.engine.engine import Engine
from densecast.engine.output import Output
from densecast.network.links import Port
from densecast.openflow import counters
from densecast.openflow.pipeline import flows
from densecast.openflow.ryu import ofp
from densecast.openflow.session import Session
from densecast.openflow.sync import audit
from densecast.openflow.sync.installer import Installer
from densecast.openflow.sync.mirror import Mirror
from densecast.openflow.wire import replies
from densecast.openflow.wire.ports import read_port

CHALLENGE_SECONDS = 1.0
"""When two connections claim one datapath id, the first has this long to show that it is alive."""

MOST_REPEATS = 5
"""A switch that needs the same restoration over and over is logged this many times."""


class _Switches:
    """Contains the switches whose connections pass a test, which is made only when asked."""

    def __init__(self, sessions: dict[int, Session], test: Callable[[Session], bool]) -> None:
        self._sessions: dict[Any, Session] = sessions
        self._test = test

    def __contains__(self, switch: object) -> bool:
        return switch in self._sessions and self._test(self._sessions[switch])


class Fabric:
    """Holds one connection for each switch. The app calls it with each message and each step."""

    def __init__(self, engine: Engine) -> None:
        self.installer = Installer(engine)
        self.sessions: dict[int, Session] = {}
        self.connections = self.sessions
        self._engine = engine
        self._contenders: dict[int, Session] = {}
        self.behind = _Switches(self.sessions, attrgetter("behind"))
        self.stalled = _Switches(self.sessions, attrgetter("stalled"))
        self._unflushed = self.installer.touched
        self._audit = audit.Audit(self.installer.tables, self._restore)
        self._poller = counters.Poller(engine, self.installer.tables)
        self._restorations: dict[int, tuple[str, float, int]] = {}

    def connected(self, datapath: Any) -> None:
        """Take a new connection. One that claims a connected switch's id has to wait."""
        switch, holder = datapath.id, self.sessions.get(datapath.id)
        if holder is None:
            self._adopt(Session(datapath))
        elif switch in self._contenders:
            self._turn_away(Session(datapath))
        else:
            self._contenders[switch] = Session(datapath)
            holder.barrier(self._engine.now + CHALLENGE_SECONDS, partial(self._upheld, switch))
            self._unflushed.add(switch)

    def disconnected(self, datapath: Any) -> None:
        """Drop a connection, and take on any that was waiting for its id."""
        switch = datapath.id
        if switch in self._contenders and self._contenders[switch].datapath is datapath:
            del self._contenders[switch]
        elif self._of(datapath):
            del self.sessions[switch]
            self.installer.detach(switch)
            self._engine.switch_down(switch)
            self._note(switch, "disconnected")
            if switch in self._contenders:
                self._adopt(self._contenders.pop(switch))

    def packet_in(self, message: Any) -> None:
        if self._of(message.datapath):
            port = Port(message.datapath.id, message.match.get("in_port", 0))
            self._engine.packet(port, bytes(message.data), message.table_id == flows.CHANNELS)

    def port_status(self, message: Any) -> None:
        switch, description = message.datapath.id, read_port(message.desc)
        if description and self._of(message.datapath) and switch in self.installer.tables:
            if message.reason == ofp.OFPPR_DELETE:
                self._engine.port_removed(Port(switch, description.number))
            else:
                self._engine.port_changed(switch, description)

    def reply_part(self, message: Any) -> None:
        if session := self._of(message.datapath):
            session.receive_part(message)

    def barrier_reply(self, message: Any) -> None:
        if session := self._of(message.datapath):
            session.receive_barrier(message)

    def error(self, message: Any) -> None:
        if session := self._of(message.datapath):
            self._engine.drop("switch_error")
            if not session.receive_error(message):
                self._note_once(message.datapath.id, f"reports {replies.describe_error(message)}")

    def check(self) -> None:
        """Retry what was refused, audit the next switches, and drop those that do not answer."""
        self.installer.retry()
        suspects = self._engine.view.silent_switches()
        for switch in suspects & self.sessions.keys():
            self.sessions[switch].test()  # Its links are not at fault if it has stalled.
            self._unflushed.add(switch)
        self._unflushed.update(self._audit.step(self._engine.now, suspects))
        for switch, session in list(self.sessions.items()):
            session.step(self._engine.now)
            if session.overdue(self._engine.now):
                self._engine.drop("barrier_timeout")
                self._note(switch, "did not answer a barrier; closing its connection")
                session.close()
                self.disconnected(session.datapath)

    def carry_out(self, output: Output) -> None:
        """Send the switches the changes, frames and polls that the engine's output calls for."""
        self.installer.mark(output)
        self.installer.advance()
        for switch, ports, data in output.frames:
            session = self.sessions.get(switch)
            if session and ports and not session.congested:
                session.send_frame(ports, data)
                self._unflushed.add(switch)
        if output.poll:
            self._unflushed.update(self._poller.poll(output.poll, self._deadline()))
        for switch in list(self._unflushed):
            if switch not in self.sessions or self.sessions[switch].flush():
                self._unflushed.remove(switch)

    def _adopt(self, session: Session) -> None:
        """Make a connection the one for its switch."""
        self.sessions[session.datapath.id] = session
        self._read(session, f"connected from {session.address}")

    def _read(self, session: Session, news: str = "") -> None:
        """Read a switch's tables, then give it to the engine and the installer, and log `news`."""
        switch = session.datapath.id
        tables = Mirror(session, partial(self._note_once, switch))

        def ready() -> None:
            ports = map(read_port, session.datapath.ports.values())
            self._engine.switch_up(switch, [port for port in ports if port])
            self.installer.attach(switch, tables)
            self._audit.add(switch, self._engine.now)
            if news:
                self._note(switch, news)

        tables.read(self._deadline(), ready)
        self._unflushed.add(switch)

    def _restore(self, switch: int, differences: audit.Differences) -> None:
        """Read a switch afresh and put it right, after somebody else has changed its tables."""
        if switch in self._contenders:
            return
        text = f"had its tables changed by someone else ({audit.describe(differences)}); restoring"
        last, since, repeats = self._restorations.get(switch, ("", 0.0, 0))
        recent = self._engine.now < since + 3 * audit.INTERVAL_SECONDS
        repeats = repeats + 1 if recent and text == last else 1
        self._restorations[switch] = text, self._engine.now, repeats
        if repeats <= MOST_REPEATS:
            self._note(switch, text + "; repeats will not be logged" * (repeats == MOST_REPEATS))
        self.installer.detach(switch)
        self.sessions[switch].start_afresh()
        self._read(self.sessions[switch])

    def _upheld(self, switch: int) -> None:
        """Turn away the second connection with an id, now that the first has answered."""
        if switch in self._contenders:
            self._turn_away(self._contenders.pop(switch))

    def _turn_away(self, session: Session) -> None:
        self._engine.drop("duplicate_datapath_id")
        host = session.datapath.address[0]
        self._note_once(
            session.datapath.id, f"is connected; refused another with its id, at {host}"
        )
        session.close()

    def _of(self, datapath: Any) -> Session | None:
        """The connection that a message came by, unless it has been replaced or turned away."""
        session = self.sessions.get(datapath.id)
        if session is None or session.datapath is not datapath:
            return None
        session.quiet_steps = 0
        return session

    def _deadline(self) -> float:
        return self._engine.now + self._engine.view.config.openflow.barrier_timeout

    def _note(self, switch: int, text: str) -> None:
        self._engine.note(switch, text)

    def _note_once(self, switch: int, text: str) -> None:
        self._engine.note(switch, text, once=True)
