"""Runs the controller's own ledger on a trace, in place of packets."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import count

from densecast.formats.topology import Topology
from densecast.formats.trace import Load, Row, Trace
from densecast.ledger import events
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.network.links import Network, Port
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import Recorder, Result

MEASURING_POLLS = 2
"""A controller sees a change in other traffic this many polls late, and so does the simulator."""


@dataclass
class Experiment:
    """What is held fixed while policies are compared. `rows` must be in order of time."""

    topology: Topology
    rows: Iterable[Row]
    background: Sequence[Load] = ()
    end: float | None = None
    poll_interval: float = 1.0
    stream_shares: Mapping[Port, float] = field(default_factory=dict)

    def warnings(self) -> list[str]:
        """What a user should know of the inputs before trusting the results."""
        warnings = [*self.topology.warnings]
        warnings += self.rows.warnings if isinstance(self.rows, Trace) else []
        component = self.topology.components()
        if (parts := len(set(component.values()))) > 1:
            cut_off = sum(component[row.node] != component[row.source] for row in self.rows)
            if cut_off:
                warnings.append(
                    f"{cut_off} request{'s' * (cut_off > 1)} cannot reach the source under any"
                    f" policy: {self.topology.name} is in {parts} separate parts"
                )
        if self.end is not None and (late := sum(row.time > self.end for row in self.rows)):
            warnings.append(f"left out {late} requests that come after the end, at {self.end:g} s")
        return list(dict.fromkeys(warnings))


def simulate(
    experiment: Experiment,
    rules: Rules,
    on_request: Callable[[], None] = lambda: None,
    log: OutcomeLog | None = None,
) -> Result:
    """Run to `end`, or else to the last arrival or departure. `log` gets each request's outcome."""
    ledger = Ledger(rules)
    names: dict[str, str] = {}
    for tail, head, capacity_bps in experiment.topology.links():
        share = experiment.stream_shares.get(tail, 0.0)
        ledger.apply(events.LinkSet(0.0, tail, head, capacity_bps, stream_share=share))
    merged = heapq.merge(
        _background_events(experiment, ledger.network),
        _request_events(experiment.rows, names),
        key=lambda event: event.time,
    )
    stream = _until_end(merged, experiment.end)
    result = play(ledger, stream, experiment.poll_interval, on_request, log)
    for tree in result["trees"]:
        tree["name"] = names.get(tree["group"])
    return result


def play(
    ledger: Ledger,
    stream: Iterable[events.Event],
    poll_interval: float,
    on_request: Callable[[], None] = lambda: None,
    log: OutcomeLog | None = None,
) -> Result:
    """Apply events, with a tick at each poll between them unless the ledger is at rest."""
    recorder = Recorder(ledger, log)

    def apply(event: events.Event) -> None:
        recorder.sample(event.time)
        ledger.apply(event)
        while ledger.in_repair:
            ledger.apply(events.Resume(ledger.now))
        recorder.observe(ledger.take_changes())

    next_tick = None
    for event in stream:
        next_tick = event.time + poll_interval if next_tick is None else next_tick
        while (due := max(next_tick, ledger.rests_until)) <= event.time:
            next_tick += poll_interval * math.ceil((due - next_tick) / poll_interval)
            if next_tick > event.time:
                break
            apply(events.Tick(next_tick))
            next_tick += poll_interval
        if next_tick <= event.time:
            next_tick += poll_interval * ((event.time - next_tick) // poll_interval + 1)
        apply(event)
        if isinstance(event, events.Join):
            on_request()
    return recorder.result(ledger.now)


def _until_end(stream: Iterator[events.Event], end: float | None) -> Iterator[events.Event]:
    """The events up to `end` or, with none, up to the last that is not background load."""
    held: list[events.Event] = []
    for event in stream:
        if end is not None and event.time > end:
            break
        held.append(event)
        if not isinstance(event, events.LoadMeasured):
            yield from held
            held.clear()
    if end is not None:
        yield from held
        yield events.Tick(end)


def _request_events(rows: Iterable[Row], names: dict[str, str]) -> Iterator[events.Event]:
    """The rows as joins and leaves, each of a host of its own. A channel ends when it is empty.

    `names` gets the name of each group that has one.
    """
    departures: list[tuple[float, int, events.Leave]] = []
    members: Counter[events.ChannelId] = Counter()

    def depart(until: float) -> Iterator[events.Event]:
        while departures and departures[0][0] <= until:
            leave = heapq.heappop(departures)[2]
            yield leave
            members[leave.channel] -= 1
            if not members[leave.channel]:
                del members[leave.channel]
                yield events.ChannelEnded(leave.time, leave.channel)

    for number, row in zip(count(), rows):
        yield from depart(row.time)
        channel = events.ChannelId(str(row.source), row.group, row.vlan)
        receiver = events.Receiver(str(number), Port(row.node, 0))
        if channel not in members:
            if row.name:
                names[row.group] = row.name
            yield events.ChannelSet(row.time, channel, row.source, row.rate)
        members[channel] += 1
        yield events.Join(row.time, channel, receiver, row.revenue, row.priority)
        if row.duration is not None:
            leave = events.Leave(row.time + row.duration, channel, receiver)
            heapq.heappush(departures, (leave.time, number, leave))
    yield from depart(math.inf)


def _background_events(experiment: Experiment, network: Network) -> Iterator[events.Event]:
    """The background load as the measurements that a controller would make of it."""
    steps = [(load.time, load.rate, load) for load in experiment.background]
    steps += [
        (t + load.duration, -rate, load) for t, rate, load in steps if load.duration is not None
    ]
    other_bps: Counter[Port] = Counter()
    for time, change_bps, load in sorted(steps, key=lambda step: step[0]):
        route = network.route(load.sender, load.receiver)
        other_bps.update({link.tail: change_bps for link in route})
        loads = [(link.tail, min(other_bps[link.tail], link.capacity_bps)) for link in route]
        delay = MEASURING_POLLS * experiment.poll_interval if time else 0.0
        yield events.LoadMeasured(time + delay, loads)
