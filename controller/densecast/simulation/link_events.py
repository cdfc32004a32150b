"""What happens to an experiment's links: failures, changes of cost, and other traffic."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterable, Iterator
from statistics import median_low

from densecast.formats.costs import CostChange
from densecast.formats.failures import LinkChange, link_changes
from densecast.formats.trace import Load
from densecast.ledger.events import Event, LinkSet, LinksLost, LoadMeasured
from densecast.network.links import Link, Port
from densecast.network.writable import WritableNetwork
from densecast.simulation.experiment import Experiment

MEASURING_POLLS = 2
"""A controller takes the median of three polls, and so sees a change this many polls late."""


def link_events(experiment: Experiment) -> list[Event]:
    """The events that a controller would give its ledger after the links came up, in order."""
    changes = list(_changes(experiment))
    events = [*changes, *_measurements(experiment, changes)]
    return sorted(events, key=lambda event: event.time)


def apply_to(network: WritableNetwork, event: Event) -> None:
    """Bring the links of a network that has no streams in line with an event."""
    if isinstance(event, LinkSet):
        network.set_link(
            event.tail, event.head, event.capacity_bps, cost=event.cost, delay=event.delay
        )
    elif isinstance(event, LinksLost):
        for tail in event.tails:
            network.remove(network.links[tail])
    elif isinstance(event, LoadMeasured):
        for tail, other_bps in event.loads:
            if link := network.links.get(tail):
                network.measure(link, other_bps)


def network_of(experiment: Experiment) -> WritableNetwork:
    """The links as they are at the start."""
    network = WritableNetwork()
    for event in experiment.link_events():
        apply_to(network, event)
    return network


def _changes(experiment: Experiment) -> Iterator[LinkSet | LinksLost]:
    """Links fail, return, and get new costs. One that is down returns at its latest cost."""
    steps: list[CostChange | LinkChange] = [*experiment.costs]
    steps += link_changes(experiment.failures, experiment.topology)
    links = {link.tail: link for link in experiment.link_events()} if steps else {}
    down: set[Port] = set()
    for step in sorted(steps, key=lambda step: step.time):
        if isinstance(step, CostChange):
            tails = experiment.topology.between(step.a, step.b)
            links |= {tail: links[tail]._replace(cost=step.cost) for tail in tails}
        else:
            tails = step.tails
            (down.difference_update if step.up else down.update)(tails)
            if not step.up:
                yield LinksLost(step.time, tails)
        yield from (links[tail]._replace(time=step.time) for tail in tails if tail not in down)


def _measurements(
    experiment: Experiment, changes: list[LinkSet | LinksLost]
) -> Iterator[LoadMeasured]:
    """The background load as a controller measures it.

    A load that is there from the start is known at once. A link that returns is taken to carry what
    it last did, until it has been measured again.
    """
    if not experiment.background:
        return
    poll, offered = experiment.poll_interval, _offered(experiment, changes)

    def measured_bps(tail: Port, since: float) -> int:
        steps = offered[tail]
        moments = [since + polls * poll for polls in range(MEASURING_POLLS + 1)]
        return median_low([steps[bisect_right(steps, (t, math.inf)) - 1][1] for t in moments])

    loads: dict[float, dict[Port, int]] = {}
    for tail, steps in offered.items():
        for time, bps in steps[1:]:
            if time:
                loads.setdefault(time + MEASURING_POLLS * poll, {})[tail] = measured_bps(tail, time)
            else:
                loads.setdefault(time, {})[tail] = bps
    down: set[Port] = set()
    for change in changes:
        if isinstance(change, LinksLost):
            down.update(change.tails)
        elif change.tail in down and change.tail in offered:
            down.remove(change.tail)
            since = max(0.0, change.time - MEASURING_POLLS * poll)
            loads.setdefault(change.time, {})[change.tail] = measured_bps(change.tail, since)
    yield from (LoadMeasured(time, list(rates.items())) for time, rates in loads.items())


def _offered(
    experiment: Experiment, changes: Iterable[LinkSet | LinksLost]
) -> dict[Port, list[tuple[float, int]]]:
    """The times at which each link's background load changes, and to what.

    Every load takes unicast's route, and a new one whenever a link fails or returns.
    """
    network, background = network_of(experiment), experiment.background
    steps: list[tuple[float, Event | int]] = [(change.time, change) for change in changes]
    for number, load in enumerate(background):
        steps += [(moment, number) for moment in _start_and_end(load)]
    routes: dict[int, list[Link]] = {}
    rates_bps: Counter[Port] = Counter()
    offered: dict[Port, list[tuple[float, int]]] = {}

    def send(number: int, route: list[Link], sign: int) -> None:
        for link in route:
            rates_bps[link.tail] += sign * background[number].rate
            if link.tail in network.links:  # Nothing is measured on a link that is down.
                note(link)

    def note(link: Link) -> None:
        known = offered.setdefault(link.tail, [(-math.inf, 0)])
        if known[-1][0] == time:
            known.pop()
        if known[-1][1] != (bps := min(rates_bps[link.tail], link.capacity_bps)):
            known.append((time, bps))

    for time, step in sorted(steps, key=lambda step: step[0]):  # noqa: B007
        if isinstance(step, int):
            ending, starting = ([step], []) if step in routes else ([], [step])
        else:
            apply_to(network, step)
            ending = starting = list(routes)
            if isinstance(step, LinkSet) and step.tail in offered:
                note(network.links[step.tail])
        for number in ending:
            send(number, routes.pop(number), -1)
        for number in starting:
            routes[number] = network.route(background[number].sender, background[number].receiver)
            send(number, routes[number], +1)
    return offered


def _start_and_end(load: Load) -> list[float]:
    return [load.time] if load.duration is None else [load.time, load.time + load.duration]
