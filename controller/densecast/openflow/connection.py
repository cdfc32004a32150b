"""One switch's connection: requests matched to their answers, and sending that never blocks."""

from __future__ import annotations

import math
import socket
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from densecast.openflow.ryu import ofp, parser

MOST_BACKLOG = 2**20
"""Bytes held for a switch that does not read, beyond which frames for it are dropped."""

DRAINED_STEPS = 3
"""After this many steps with no message from a switch, none of its is waiting to be read."""


class _Question(NamedTuple):
    parts: list[Any]
    on_answer: Callable[[list[Any] | None], None]


class _Barrier(NamedTuple):
    deadline: float
    on_answer: Callable[[], None]


class Connection:
    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.on_error: dict[int, Callable[[Any], None]] = {}
        self.quiet_steps = 0
        self._latest_answer = 0
        self._backlog = bytearray()
        self._questions: dict[int, _Question] = {}
        self._barriers: dict[int, _Barrier] = {}

    @property
    def address(self) -> str:
        return ":".join(map(str, self.datapath.address[:2]))

    @property
    def congested(self) -> bool:
        return len(self._backlog) > MOST_BACKLOG

    def send(self, message: Any) -> int:
        """Queue a message until `flush`, and return its id."""
        xid: int = self.datapath.set_xid(message)
        message.serialize()
        self._backlog += message.buf
        return xid

    def ask(self, request: Any, on_answer: Callable[[list[Any] | None], None]) -> None:
        """The answer is the bodies of all its parts, or None if the switch refuses to say."""
        self._questions[self.send(request)] = _Question([], on_answer)

    def barrier(self, deadline: float = math.inf, then: Callable[[], None] | None = None) -> None:
        xid = self.send(parser.OFPBarrierRequest(self.datapath))
        if then:
            self._barriers[xid] = _Barrier(deadline, then)

    @property
    def unanswered(self) -> int:
        return len(self._questions)

    @property
    def behind(self) -> bool:
        """Whether the controller may have yet to read what the switch said at the last poll."""
        return bool(self._questions) and self.quiet_steps < DRAINED_STEPS

    def overdue(self, now: float) -> bool:
        """A late answer that only waits in the controller's own queue is not the switch's fault."""
        drained = self.quiet_steps >= DRAINED_STEPS
        return bool(self._barriers) and any(
            barrier.deadline < now and (drained or xid < self._latest_answer)
            for xid, barrier in self._barriers.items()
        )

    def flush(self) -> bool:
        """False if bytes remain. Ryu would block, and so stall every switch, on a full queue."""
        queue = self.datapath.send_q
        if self._backlog and queue is not None and queue.qsize() < queue.maxsize // 2:
            data, self._backlog = self._backlog, bytearray()
            self.datapath.send(data)
        return not self._backlog

    def close(self) -> None:
        """Ryu's own `close` posts an event, which from a handler deadlocks on a full queue."""
        with suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def forget_questions(self) -> None:
        self._questions.clear()

    def receive_part(self, reply: Any) -> None:
        self._latest_answer = reply.xid
        if question := self._questions.get(reply.xid):
            question.parts.extend(reply.body if isinstance(reply.body, list) else [reply.body])
            if not reply.flags & ofp.OFPMPF_REPLY_MORE:
                self._questions.pop(reply.xid).on_answer(question.parts)

    def receive_barrier(self, reply: Any) -> None:
        if barrier := self._barriers.pop(reply.xid, None):
            barrier.on_answer()

    def receive_error(self, error: Any) -> bool:
        """False if nothing was waiting on the message that failed."""
        if error.xid in self._questions:
            self._questions.pop(error.xid).on_answer(None)
        elif error.xid in self.on_error:
            self.on_error.pop(error.xid)(error)
        else:
            return False
        return True
