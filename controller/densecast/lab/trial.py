"""Runs a scenario once under a running controller, with real joins and packets."""

from __future__ import annotations

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from densecast.formats.costs import CostChange
from densecast.formats.failures import LinkChange, link_changes
from densecast.formats.trace import Load, Row
from densecast.lab.controller import ControllerProcess
from densecast.lab.host_plan import PlannedChannel, ScenarioHosts
from densecast.lab.testbed import Testbed
from densecast.lab.traffic import Listener, NumberedStream, Traffic
from densecast.network.links import Port
from densecast.simulation.link_events import MEASURING_POLLS

SAMPLE_SECONDS = 0.5
DRAIN_SECONDS = 0.2
WARM_UP_SECONDS = 2.0
"""Time for the first polls, and for hosts to answer the first query, before anything counts."""

Cue = tuple[float, Callable[[], None]]


class Display(Protocol):
    """Shows the lab's progress to the user."""

    def stage(self, text: str) -> None:
        """Name the step that is beginning."""

    def elapsed(self, seconds: float) -> None:
        """Show how far the current step has run through the scenario."""

    def say(self, text: str) -> None:
        """Print a line that the user needs."""

    def log(self, line: str) -> None:
        """Print a line of the controller's log, if the user asked for those."""


@dataclass
class Trial:
    """What was sent and received in one run.

    `listeners` is keyed by the request's index, and `loads` by the background load's.
    """

    start: float = 0.0
    end: float = 0.0
    failed_at: list[float] = field(default_factory=list)
    streams: dict[PlannedChannel, NumberedStream] = field(default_factory=dict)
    listeners: dict[int, Listener] = field(default_factory=dict)
    loads: dict[int, tuple[NumberedStream, Listener]] = field(default_factory=dict)
    sent_bytes: list[tuple[float, dict[Port, int]]] = field(default_factory=list)


def run_trial(
    plan: ScenarioHosts,
    testbed: Testbed,
    controller: ControllerProcess,
    traffic: Traffic,
    display: Display,
) -> Trial:
    """Start the sources, then join, leave, and load, fail and price links at the scenario's times.

    What a link has from time 0 it gets beforehand, so that the controller knows it by then. At the
    end the background load stops and failed links come back. Streams and memberships go on.
    """
    hosts, trial = testbed.hosts, Trial()
    experiment = plan.scenario.experiment
    loads, changes = experiment.background, link_changes(experiment.failures, plan.topology)

    def join(index: int) -> None:
        row, host = plan.rows[index], hosts[plan.receivers[index]]
        trial.listeners[index] = traffic.join(
            host, row.group, hosts[plan.sender(PlannedChannel.of(row))]
        )

    def leave(index: int) -> None:
        traffic.leave(trial.listeners[index])

    def start_load(index: int) -> None:
        load = loads[index]
        sender, receiver = (hosts[plan.sender_at[end, 0]] for end in (load.sender, load.receiver))
        stream = traffic.unicast(sender, receiver, load.rate)
        trial.loads[index] = (stream, traffic.sinks[receiver])

    def set_cost(change: CostChange) -> None:
        for switch, port in plan.topology.between(change.a, change.b):
            if switch == change.a:
                cost = {"switch": plan.topology.label(switch), "port": port, "cost": change.cost}
                controller.api.call("PUT", "costs", cost)

    def set_links(change: LinkChange) -> None:
        trial.failed_at += [] if change.up else [time.time()]
        testbed.set_links(change.tails, change.up)

    def stop_load(index: int) -> None:
        trial.loads[index][0].stop()

    with controller.log.open(errors="replace") as log:

        def sample() -> None:
            trial.sent_bytes.append((time.time(), testbed.sent_bytes()))
            controller.check()
            display.elapsed(time.time() - trial.start)
            for line in log.readlines():
                display.log(line.rstrip())

        cues: list[Cue] = [(each.time, partial(set_cost, each)) for each in experiment.costs]
        cues += [(each.time, partial(set_links, each)) for each in changes]
        cues += _cues(loads, start_load, stop_load)
        beforehand = [action for moment, action in cues if not moment]
        cues = [cue for cue in cues if cue[0]] + _cues(plan.rows, join, leave)
        cues += [(n * SAMPLE_SECONDS, sample) for n in range(int(plan.end / SAMPLE_SECONDS))]
        cues = sorted([cue for cue in cues if cue[0] < plan.end], key=lambda cue: cue[0])

        for channel, row in plan.channels.items():
            trial.streams[channel] = traffic.send(hosts[plan.sender(channel)], row.group, row.rate)
        controller.wait_for("every source to be found", channels=len(plan.channels))
        for action in beforehand:
            action()
        polls = MEASURING_POLLS + 2 if trial.loads else 0
        time.sleep(max(WARM_UP_SECONDS, polls * experiment.poll_interval))
        log.read()
        trial.start = time.time()
        for moment, action in (*cues, (plan.end, sample)):
            time.sleep(max(0.0, trial.start + moment - time.time()))
            action()
    trial.end = trial.start + plan.end
    for index in trial.loads:
        stop_load(index)
    time.sleep(DRAIN_SECONDS)
    testbed.set_links([tail for change in changes for tail in change.tails], up=True)
    return trial


def _cues(
    entries: Sequence[Row | Load], begin: Callable[[int], None], finish: Callable[[int], None]
) -> list[Cue]:
    """When to begin and to finish each entry, which is named by its index."""
    cues: list[Cue] = [(entry.time, partial(begin, index)) for index, entry in enumerate(entries)]
    ends = [
        (n, entry.time + entry.duration)
        for n, entry in enumerate(entries)
        if entry.duration is not None
    ]
    return cues + [(moment, partial(finish, index)) for index, moment in ends]
