"""One switch's connection: requests matched to their answers, and sending that never blocks."""

from __future__ import annotations

import math
import socket
import struct
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import Any, NamedTuple

from densecast.openflow.ryu import ofp
from densecast.openflow.wire.incoming import MULTIPART_BODY
from densecast.openflow.wire.packed import Packed, pack

MOST_BACKLOG = 2**20
"""Bytes held for a switch that does not read, beyond which frames for it are dropped."""

DRAINED_STEPS = 3
"""After this many steps with no message from a switch, none of its is waiting to be read."""

STALLED_SECONDS = 0.5

_CHANGES = frozenset((ofp.OFPT_FLOW_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_METER_MOD))

Answer = Callable[["list[Any] | None"], None]


class _Question(NamedTuple):
    parts: list[Any]
    on_answer: Answer
    raw: bool
    asked: float


class _Barrier(NamedTuple):
    deadline: float
    on_answer: Callable[[], None]
    asked: float


class Session:
    """Queues messages for a switch, and calls back when it answers.

    `changes_sent` counts the messages that change its tables.
    """

    def __init__(self, datapath: Any) -> None:
        self.datapath = datapath
        self.on_error: dict[int, Callable[[Any], None]] = {}
        self.quiet_steps = 0
        self.changes_sent = 0
        self._now = math.inf
        self._latest_answer = 0
        self._fenced: set[int] = set()
        self._backlog = bytearray()
        self._questions: dict[int, _Question] = {}
        self._barriers: dict[int, _Barrier] = {}

    @property
    def address(self) -> str:
        return ":".join(map(str, self.datapath.address[:2]))

    @property
    def congested(self) -> bool:
        return len(self._backlog) > MOST_BACKLOG

    @property
    def unanswered(self) -> int:
        return len(self._questions)

    @property
    def behind(self) -> bool:
        """Whether the controller may have yet to read what the switch said at the last poll."""
        return bool(self._questions) and self.quiet_steps < DRAINED_STEPS

    @property
    def stalled(self) -> bool:
        """Whether an answer has been awaited for long, be it the switch's fault or ours."""
        oldest: list[_Question | _Barrier] = [*islice(self._questions.values(), 1)]
        oldest += islice(self._barriers.values(), 1)
        return any(self._now - request.asked >= STALLED_SECONDS for request in oldest)

    def step(self, now: float) -> None:
        """Note that a step has passed."""
        self._now = now
        self.quiet_steps += 1

    def send(self, message: Any) -> int:
        """Queue a message, Ryu's or `Packed`, until `flush`. Returns its transaction id."""
        packed = message if isinstance(message, Packed) else pack(message)
        if packed.kind in _CHANGES:
            self.changes_sent += 1
            if self._fenced:
                self.barrier()
        xid: int = (self.datapath.xid + 1) & ofp.MAX_XID
        self.datapath.xid = xid
        self._backlog += packed.framed(xid)
        return xid

    def send_frame(self, ports: tuple[int, ...], frame: bytes) -> None:
        """Queue a packet-out that sends a frame, as it is, from these ports."""
        self.send(Packed(ofp.OFPT_PACKET_OUT, _packet_out_start(ports) + frame))

    def ask(self, request: Any, on_answer: Answer, raw: bool = False, fenced: bool = False) -> None:
        """Request statistics. The answer is None if the switch refuses to give them.

        Otherwise it lists the entries of all the reply's parts, or with `raw` each part's bytes.
        If it is `fenced`, no later change to the switch's tables can overtake it.
        """
        xid = self.send(request)
        self._questions[xid] = _Question([], on_answer, raw, self._now)
        if fenced:
            self._fenced.add(xid)

    def barrier(self, deadline: float = math.inf, then: Callable[[], None] | None = None) -> None:
        """Queue a barrier. If `then` waits for its answer, it is `overdue` after `deadline`."""
        self._fenced.clear()
        xid = self.send(_BARRIER)
        if then:
            self._barriers[xid] = _Barrier(deadline, then, self._now)

    def test(self) -> None:
        """Make sure that the switch owes an answer, so that `stalled` can tell."""
        if not (self._questions or self._barriers):
            self.barrier(then=lambda: None)

    def overdue(self, now: float) -> bool:
        """Whether a barrier is late, and its answer cannot be in the controller's own queue."""
        if not self._barriers:
            return False
        drained = self.quiet_steps >= DRAINED_STEPS
        return any(
            barrier.deadline < now and (drained or xid < self._latest_answer)
            for xid, barrier in self._barriers.items()
        )

    def flush(self) -> bool:
        """Hand what is queued to Ryu, unless that would block. False if bytes remain."""
        queue = self.datapath.send_q
        if self._backlog and queue is not None and queue.qsize() < queue.maxsize // 2:
            data, self._backlog = self._backlog, bytearray()
            self.datapath.send(data)
        return not self._backlog

    def close(self) -> None:
        """Shut the socket. Ryu's own `close` posts an event, which can deadlock a handler."""
        with suppress(OSError):
            self.datapath.socket.shutdown(socket.SHUT_RDWR)

    def forget_questions(self) -> None:
        self._questions.clear()

    def start_afresh(self) -> None:
        """Stop waiting for every answer, and let all that was sent take effect before the rest."""
        for waiting in (self._questions, self._barriers, self.on_error):
            waiting.clear()
        self.barrier()

    def receive_part(self, reply: Any) -> None:
        """Take one part of a reply, and call back if it is the last."""
        self._latest_answer = reply.xid
        if question := self._questions.get(reply.xid):
            body = bytes(reply.buf[MULTIPART_BODY:]) if question.raw else reply.body
            question.parts.extend(body if isinstance(body, list) else [body])
            if not reply.flags & ofp.OFPMPF_REPLY_MORE:
                self._fenced.discard(reply.xid)
                self._questions.pop(reply.xid).on_answer(question.parts)

    def receive_barrier(self, reply: Any) -> None:
        if barrier := self._barriers.pop(reply.xid, None):
            barrier.on_answer()

    def receive_error(self, error: Any) -> bool:
        """Tell whatever waits on the message that failed. False if nothing does."""
        if error.xid in self._questions:
            self._questions.pop(error.xid).on_answer(None)
        elif error.xid in self.on_error:
            self.on_error.pop(error.xid)(error)
        else:
            return False
        return True


_BARRIER = Packed(ofp.OFPT_BARRIER_REQUEST)


@lru_cache(4096)
def _packet_out_start(ports: tuple[int, ...]) -> bytes:
    """All of a packet-out's body but its frame."""
    actions = b"".join(
        struct.pack("!HHIH6x", ofp.OFPAT_OUTPUT, 16, port, ofp.OFPCML_NO_BUFFER) for port in ports
    )
    return struct.pack("!IIH6x", ofp.OFP_NO_BUFFER, ofp.OFPP_CONTROLLER, len(actions)) + actions
