"""Turns an experiment into the events that a controller would give its ledger, in order of time."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator

from densecast.ledger import events
from densecast.network.links import Port
from densecast.simulation.configured import ChannelEntries
from densecast.simulation.experiment import Experiment
from densecast.simulation.link_events import link_events


def schedule(experiment: Experiment) -> Iterator[events.Event]:
    """The events up to the experiment's end or, with none, up to its last arrival or departure."""
    end = experiment.end
    held: list[events.Event] = []
    for event in heapq.merge(
        link_events(experiment),
        _request_events(experiment),
        key=lambda event: event.time,
    ):
        if end is not None and event.time > end:
            break
        held.append(event)
        if not isinstance(event, (events.LoadMeasured, events.LinksLost, events.LinkSet)):
            yield from held
            held.clear()
    if end is not None:
        yield from held
        yield events.Tick(end)


def _request_events(experiment: Experiment) -> Iterator[events.Event]:
    """The rows as joins and leaves, each of a host of its own. A channel ends when it is empty."""
    entries = ChannelEntries(experiment.channels)
    for_all = {key: value for key, value in experiment.terms._asdict().items() if value is not None}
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

    for number, row in enumerate(experiment.rows):
        yield from depart(row.time)
        channel = events.ChannelId(str(row.source), row.group, row.vlan)
        receiver = events.Receiver(str(number), Port(row.node, 0))
        if channel not in members:
            terms = entries.terms(row.group, row.vlan, row.name) | for_all
            yield events.ChannelSet(
                row.time, channel, switch=row.source, rate_bps=row.rate, **terms
            )
        members[channel] += 1
        yield events.Join(
            row.time,
            channel,
            receiver,
            revenue=row.revenue,
            priority=row.priority,
            duration=row.duration,
        )
        if row.duration is not None:
            leave = events.Leave(row.time + row.duration, channel, receiver)
            heapq.heappush(departures, (leave.time, number, leave))
    yield from depart(math.inf)
