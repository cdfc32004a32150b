"""The work on one switch: requests matched to their answers, and a window of unconfirmed changes.

A session lasts while this controller is the switch's master. Its messages are held until `flush`,
so that none leaves before what it follows from is saved.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from itertools import islice, takewhile
from operator import gt
from typing import Any, NamedTuple

from densecast.engine.timers import STEP_SECONDS
from densecast.openflow.connection import SwitchConnection
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.changes import packet_outs
from densecast.openflow.wire.errors import Error
from densecast.openflow.wire.incoming import BarrierReply, ErrorReply, ReplyPart
from densecast.openflow.wire.packed import Packed
from densecast.openflow.wire.questions import Answer, Parts, StatsRequest

DRAINED_STEPS = 3
"""After this many steps in which a switch owes an answer and sends nothing,
no message of its is waiting to be read."""

STALLED_SECONDS = 0.5

IGNORED_STEPS = 40
"""A question that has gone unanswered for this many steps is taken to have been ignored."""

WINDOW_SECONDS = 0.5
"""A switch is sent about as many changes ahead as it confirms in this time."""

LEAST_WINDOW, FIRST_WINDOW, MOST_WINDOW = 16, 128, 1024
BARRIERS_IN_A_WINDOW = 4

_CHANGES = frozenset((ofp.OFPT_FLOW_MOD, ofp.OFPT_GROUP_MOD, ofp.OFPT_METER_MOD))
_BARRIER = Packed(ofp.OFPT_BARRIER_REQUEST)


class _OpenQuestion(NamedTuple):
    question: StatsRequest[Any]
    parts: Parts
    on_answer: Callable[[Any], None]
    asked: float
    step: int


class _Barrier(NamedTuple):
    """An unanswered barrier. `changes` were sent before it, and `ahead` of those unconfirmed."""

    patience: float
    on_answer: Callable[[], None]
    asked: float
    step: int
    changes: int
    ahead: int


class Session:
    """Queues messages for a switch, and calls back when it answers.

    `changes_sent` counts the messages that change its tables.
    """

    def __init__(self, connection: SwitchConnection, clock: Callable[[], float]) -> None:
        self.connection = connection
        self.quiet_steps = self._steps = 0
        self.changes_sent = 0
        self._clock = clock
        self._window = FIRST_WINDOW
        self._changes_awaited = self._changes_confirmed = 0
        self._progressed = -math.inf
        self._latest_answer = 0
        self._fenced: set[int] = set()
        self._barrier_is_due = False
        self._backlog = bytearray()
        self._questions: dict[int, _OpenQuestion] = {}
        self._barriers: dict[int, _Barrier] = {}
        self._on_error: dict[int, Callable[[Error], None]] = {}

    @property
    def room(self) -> int:
        """How many more changes fit into the window. Only urgent ones are sent when none do."""
        return self._window - (self._changes_awaited - self._changes_confirmed)

    @property
    def ignores_questions(self) -> bool:
        oldest = next(iter(self._questions.values()), None)
        return oldest is not None and self._steps - oldest.step >= IGNORED_STEPS

    @property
    def owes_answer(self) -> bool:
        return bool(self._questions or self._barriers)

    @property
    def behind(self) -> bool:
        """Whether the controller may have yet to read what the switch said at the last poll."""
        if not self._questions or self.quiet_steps >= DRAINED_STEPS:
            return False
        return next(iter(self._questions.values())).asked < self._clock()

    @property
    def stalled(self) -> bool:
        """Whether the oldest unanswered question or barrier is `STALLED_SECONDS` old."""
        if not self.owes_answer:
            return False
        oldest: list[_OpenQuestion | _Barrier] = [*islice(self._questions.values(), 1)]
        oldest += islice(self._barriers.values(), 1)
        return any(self._clock() - request.asked >= STALLED_SECONDS for request in oldest)

    @property
    def overdue(self) -> bool:
        """Whether a barrier is late, and its answer is not merely waiting to be read.

        Its time counts from the last barrier that was answered, so a slow switch is not late.
        """
        if not self._barriers:
            return False
        now, drained = self._clock(), self.quiet_steps >= DRAINED_STEPS
        return any(
            max(barrier.asked, self._progressed) + barrier.patience < now
            and (drained or xid < self._latest_answer)
            for xid, barrier in self._barriers.items()
        )

    def step(self) -> None:
        """Count a step in which the switch owes an answer."""
        self._steps += 1
        self.quiet_steps += 1

    def send(self, message: Packed, on_error: Callable[[Error], None] | None = None) -> int:
        """Queue a message, and return its transaction id.

        `on_error` is kept until a later barrier that something waits for has been answered.
        """
        if message.kind in _CHANGES:
            if self.changes_sent - self._changes_awaited >= self._window // BARRIERS_IN_A_WINDOW:
                self.confirm()
            self.changes_sent += 1
        if self._barrier_is_due or (self._fenced and message.kind in _CHANGES):
            self._queue_barrier()
        xid = self._queue(message)
        if on_error:
            self._on_error[xid] = on_error
        return xid

    def send_frame(self, ports: tuple[int, ...], frame: bytes) -> None:
        """Queue the packet-outs that send a frame, as it is, from these ports."""
        for message in packet_outs(ports, frame):
            self.send(message)

    def ask(
        self,
        question: StatsRequest[Answer],
        on_answer: Callable[[Answer | None], None],
        fenced: bool = False,
    ) -> None:
        """Ask a question. The answer is None if the switch refuses, or its reply makes no sense.

        If it is `fenced`, no later change to the switch's tables can overtake it.
        """
        xid = self.send(question.request)
        self._questions[xid] = _OpenQuestion(question, [], on_answer, self._clock(), self._steps)
        if fenced:
            self._fenced.add(xid)

    def poll(
        self, question: StatsRequest[Answer], on_answer: Callable[[Answer | None], None]
    ) -> None:
        """Ask a question, unless the switch has yet to answer it from the last time.

        Asking again would only put a slow switch further behind.
        """
        if all(asked.question is not question for asked in self._questions.values()):
            self.ask(question, on_answer)

    def barrier(self) -> None:
        """Have the switch finish all that was sent before it starts on whatever is sent next."""
        self._barrier_is_due = True

    def confirm(self, then: Callable[[], None] = lambda: None, patience: float = math.inf) -> None:
        """Queue a barrier, and call back at its answer. It is `overdue` after `patience`."""
        self._changes_awaited = sent = self.changes_sent
        self._barriers[self._queue_barrier()] = _Barrier(
            patience,
            then,
            asked=self._clock(),
            step=self._steps,
            changes=sent,
            ahead=sent - self._changes_confirmed,
        )

    def test(self) -> None:
        """Send a barrier unless an answer is awaited, so that a stall would show in `stalled`."""
        if not self.owes_answer:
            self.confirm()

    def flush(self) -> None:
        """Send what is queued."""
        if self._backlog:
            self.connection.write(bytes(self._backlog))
            self._backlog.clear()

    def forget_questions(self) -> None:
        self._questions.clear()

    def receive(self, reply: BarrierReply | ReplyPart | ErrorReply) -> bool:
        """Tell whatever waits on a reply. False for an error that nothing waits on."""
        if isinstance(reply, BarrierReply):
            self._take_barrier(reply)
        elif isinstance(reply, ReplyPart):
            self._take_part(reply)
        elif reply.xid in self._questions:
            self._questions.pop(reply.xid).on_answer(None)
        elif reply.xid in self._on_error:
            self._on_error.pop(reply.xid)(reply.error)
        else:
            return False
        return True

    def _take_part(self, reply: ReplyPart) -> None:
        """Take one part of a reply, and call back if it is the last."""
        self._latest_answer = reply.xid
        if asked := self._questions.get(reply.xid):
            asked.parts.append(reply.body)
            if reply.is_last:
                self._fenced.discard(reply.xid)
                del self._questions[reply.xid]
                asked.on_answer(asked.question.answer(asked.parts))

    def _take_barrier(self, reply: BarrierReply) -> None:
        if barrier := self._barriers.pop(reply.xid, None):
            self._progressed, self._changes_confirmed = self._clock(), barrier.changes
            if barrier.ahead >= LEAST_WINDOW // 2:
                # Steps do not pass while the controller is too busy to read the answer.
                watched = (self._steps - barrier.step + 1) * STEP_SECONDS
                self._resize_window(barrier.ahead, min(watched, self._progressed - barrier.asked))
            for xid in list(takewhile(partial(gt, reply.xid), self._on_error)):
                del self._on_error[xid]
            barrier.on_answer()

    def _queue_barrier(self) -> int:
        self._fenced.clear()
        self._barrier_is_due = False
        return self._queue(_BARRIER)

    def _queue(self, message: Packed) -> int:
        xid = self.connection.next_xid()
        self._backlog += message.framed(xid)
        return xid

    def _resize_window(self, changes: int, seconds: float) -> None:
        """Fit the window to the rate at which the switch has just confirmed some changes."""
        if seconds > WINDOW_SECONDS and changes >= LEAST_WINDOW:
            self._window = max(LEAST_WINDOW, round(changes * WINDOW_SECONDS / seconds))
        elif seconds < WINDOW_SECONDS / 2:
            self._window = max(self._window, min(MOST_WINDOW, 2 * changes))
