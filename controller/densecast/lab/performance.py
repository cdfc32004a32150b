"""Playing a scenario once, on live packets, under a running controller."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from densecast.evaluation.trace import Load, Row
from densecast.lab.cast import Cast
from densecast.lab.controller import Controller
from densecast.lab.testbed import Testbed
from densecast.lab.traffic import Listener, Stream, Traffic
from densecast.network.links import Port

SAMPLE_SECONDS = 0.5
DRAIN_SECONDS = 0.2
WARM_UP_SECONDS = 2.0
"""Time for the first polls, and for hosts to answer the first query, before anything counts."""


class Audience(Protocol):
    """Whoever watches the lab."""

    def stage(self, text: str, seconds: float | None = None) -> None: ...
    def elapsed(self, seconds: float) -> None: ...
    def say(self, text: str) -> None: ...


@dataclass
class Performance:
    """`listeners` is by the index of the row."""

    start: float = 0.0
    end: float = 0.0
    streams: dict[tuple[int, str], Stream] = field(default_factory=dict)
    listeners: dict[int, Listener] = field(default_factory=dict)
    sent_bytes: list[tuple[float, dict[Port, int]]] = field(default_factory=list)


def perform(
    cast: Cast, testbed: Testbed, controller: Controller, traffic: Traffic, audience: Audience
) -> Performance:
    """Streams and memberships that outlast the scenario are left running."""
    hosts, performance = testbed.hosts, Performance()
    sender = {switch: hosts[index] for switch, index in cast.sender_at.items()}
    background: dict[int, Stream] = {}
    loads = cast.scenario.experiment.background

    def join(index: int) -> None:
        row, host = cast.rows[index], hosts[cast.receivers[index]]
        performance.listeners[index] = traffic.join(host, row.group, sender[row.source])

    def leave(index: int) -> None:
        traffic.leave(performance.listeners[index])

    def start_load(index: int) -> None:
        load = loads[index]
        background[index] = traffic.unicast(sender[load.sender], sender[load.receiver], load.rate)

    def stop_load(index: int) -> None:
        background[index].stop()

    with controller.log.open(errors="replace") as log:

        def sample() -> None:
            performance.sent_bytes.append((time.time(), testbed.sent_bytes()))
            controller.check()
            audience.elapsed(time.time() - performance.start)
            for line in log.readlines():
                audience.say(line.rstrip())

        cues: list[tuple[float, Callable[[], None]]] = []
        for entries, begin, finish in ((cast.rows, join, leave), (loads, start_load, stop_load)):
            for index, (moment, duration) in enumerate(_spans(entries)):
                cues.append((moment, partial(begin, index)))
                if duration is not None:
                    cues.append((moment + duration, partial(finish, index)))
        cues += [(n * SAMPLE_SECONDS, sample) for n in range(int(cast.end / SAMPLE_SECONDS))]
        cues = sorted([cue for cue in cues if cue[0] < cast.end], key=lambda cue: cue[0])

        for (switch, group), rate_bps in cast.rates.items():
            performance.streams[switch, group] = traffic.send(sender[switch], group, rate_bps)
        controller.wait_for("every source to be found", channels=len(cast.rates))
        time.sleep(WARM_UP_SECONDS)
        log.read()
        performance.start = time.time()
        for moment, action in (*cues, (cast.end, sample)):
            time.sleep(max(0.0, performance.start + moment - time.time()))
            action()
    performance.end = performance.start + cast.end
    time.sleep(DRAIN_SECONDS)
    return performance


def _spans(entries: Sequence[Row | Load]) -> list[tuple[float, float | None]]:
    return [(entry.time, entry.duration) for entry in entries]
