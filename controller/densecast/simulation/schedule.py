"""Turns an experiment into the events that a controller would give its ledger, in order of time."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Iterator

from densecast.formats.failures import link_changes
from densecast.ledger import events
from densecast.network.links import Network, Port
from densecast.simulation.configured import ChannelEntries
from densecast.simulation.experiment import Experiment

MEASURING_POLLS = 2
"""A controller sees a change in other traffic this many polls late, and so does the simulator."""


def schedule(experiment: Experiment, network: Network) -> Iterator[events.Event]:
    """The events up to the experiment's end or, with none, up to its last arrival or departure.

    `network` is the ledger's, and gives the routes of other traffic.
    """
    end = experiment.end
    held: list[events.Event] = []
    for event in heapq.merge(
        _background_events(experiment, network),
        _failure_events(experiment),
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
        yield events.Join(row.time, channel, receiver, revenue=row.revenue, priority=row.priority)
        if row.duration is not None:
            leave = events.Leave(row.time + row.duration, channel, receiver)
            heapq.heappush(departures, (leave.time, number, leave))
    yield from depart(math.inf)


def _failure_events(experiment: Experiment) -> Iterator[events.Event]:
    links = {link.tail: link for link in experiment.link_events()} if experiment.failures else {}
    for change in link_changes(experiment.failures, experiment.topology):
        if change.up:
            yield from (links[tail]._replace(time=change.time) for tail in change.tails)
        else:
            yield events.LinksLost(change.time, change.tails)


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
