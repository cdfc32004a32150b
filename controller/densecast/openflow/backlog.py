"""When each known switch is read after it connects, and which are used before that.

Reading a large network's tables takes many seconds. A known switch that has to wait for its turn is
*trusted* meanwhile, if it holds any flows of ours: the engine uses it, on the assumption that it
holds what it should. It is read ahead of the others as soon as something has to change in it, and
is sent no change until then.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from itertools import islice

from densecast.openflow.pipeline.cookies import MARK
from densecast.openflow.session import DRAINED_STEPS, Session
from densecast.openflow.wire.counts import number_of_flows

READ_AT_ONCE = 4
"""A switch that a change is waiting for is read behind no more than this many that are not."""

_OUR_FLOWS = number_of_flows(MARK)


class Backlog:
    """The known switches that have yet to be read. It calls `read` for each in its turn."""

    def __init__(self, read: Callable[[Session], None]) -> None:
        self.waiting: dict[int, Session] = {}
        self._reading: dict[int, Session] = {}
        self._to_trust: dict[int, Session] = {}
        self._read = read

    def add(self, session: Session) -> None:
        switch = session.connection.id
        self.waiting[switch] = session
        self.advance()
        if switch in self.waiting:
            session.ask(_OUR_FLOWS, partial(self._counted, session))

    def remove(self, switch: int) -> None:
        """Forget a switch that has been read, or has disconnected."""
        for sessions in (self.waiting, self._reading, self._to_trust):
            sessions.pop(switch, None)

    def take_trusted(self) -> dict[int, Session]:
        """The switches that have been found to hold flows of ours since the last call."""
        trusted, self._to_trust = self._to_trust, {}
        return trusted

    def hurry(self, switches: Iterable[int]) -> None:
        """Start reading these switches now, if they are waiting."""
        for switch in switches:
            if session := self.waiting.pop(switch, None):
                self._reading[switch] = session
                self._read(session)

    def advance(self) -> None:
        """Start reading the next switches. One that is slow to answer holds up no other."""
        if self.waiting:
            busy = sum(session.quiet_steps < DRAINED_STEPS for session in self._reading.values())
            self.hurry(list(islice(self.waiting, max(0, READ_AT_ONCE - busy))))

    def _counted(self, session: Session, flows: int | None) -> None:
        switch = session.connection.id
        if not flows:
            self.hurry([switch])
        elif switch in self.waiting or switch in self._reading:
            self._to_trust[switch] = session
