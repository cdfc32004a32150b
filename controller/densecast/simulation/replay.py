"""Deciding a recorded run again: to check it, under another policy, or to export it as a trace."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import chain, takewhile, zip_longest
from typing import NamedTuple

from densecast.formats.topology import Cable, Site, Topology
from densecast.formats.trace import Row
from densecast.inputs.locations import Location
from densecast.ledger import events, records
from densecast.ledger.catch_up import catch_up_events
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.ledger import Ledger
from densecast.ledger.restoring import restore
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.network.links import Port, switch_of
from densecast.simulation.details import Details
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import Result
from densecast.simulation.simulator import play
from densecast.store.recording import Segment, marked_run, open_recording

_SETTINGS_ONLY = {"ledger": records.KINDS["ledger"]}


class Verification(NamedTuple):
    """The result of a check. `difference` is the first decision that differs, in both versions."""

    decisions: int
    different: int
    difference: tuple[events.Decision | None, events.Decision | None] | None


def verify(state: str | Location) -> Verification:
    """Decide again all that was recorded under today's decision rules, and compare."""
    total, different, first = 0, 0, None
    with open_recording(state, records.KINDS) as segments:
        for segment in segments:
            if _rules_version(segment) != RULES_VERSION:
                continue
            again = _decide(restore(segment.snapshot), segment.events)
            for recorded, replayed in zip_longest(segment.decisions, again):
                total += 1
                if recorded != replayed:
                    different += 1
                    first = first or (recorded, replayed)
    return Verification(total, different, first)


def recorded_accounts(state: str | Location) -> set[str]:
    """The kinds of accounts under which the parts of a recording were kept."""
    with open_recording(state, _SETTINGS_ONLY) as segments:
        return {segment.snapshot["ledger"][0].rules.accounts for segment in segments}


def under_other_rules(state: str | Location) -> dict[int, int]:
    """Count the decisions that `verify` leaves out, by the version of the rules that made them."""
    counts: dict[int, int] = {}
    with open_recording(state, _SETTINGS_ONLY) as segments:
        for segment in segments:
            if (version := _rules_version(segment)) != RULES_VERSION:
                counts[version] = counts.get(version, 0) + sum(1 for _ in segment.decisions)
    return {version: count for version, count in counts.items() if count}


def recorded_rules(state: str | Location) -> Rules:
    """Read the settings under which the recording ends."""
    with open_recording(state, _SETTINGS_ONLY) as segments:
        rules: Rules = [segment.snapshot["ledger"][0].rules for segment in segments][-1]
        return rules


def _retained_events(state: str | Location) -> Iterator[events.Event]:
    """Give all that is retained as one run from an empty ledger.

    Events are not recorded during a start or on a full disk, so each segment opens with those that
    make up for what its records show to have changed.
    """
    present = _Present()
    with open_recording(state, records.KINDS) as segments:
        for segment in segments:
            ledger = restore(segment.snapshot)
            opening = [*present.ended_in(ledger), *catch_up_events(ledger, ledger.now)]
            for event in chain(opening if ledger.now else (), segment.events):
                present.take(event)
                yield event


def recorded_events(state: str | Location) -> Iterator[events.Event]:
    """Give the recorded run. That of a scenario in the lab ends when the scenario did."""
    run = marked_run(state)
    yield from takewhile(lambda event: not run or event.time <= run.end, _retained_events(state))
    if run:
        yield events.Tick(run.end)


def recorded_names(state: str | Location) -> Callable[[int], str]:
    """Give a function that names a switch as the controller last did."""
    names: dict[int, str] = {}
    for event in _retained_events(state):
        if isinstance(event, events.LinkSet) and event.names:
            names |= zip((event.tail.switch, event.head.switch), event.names)
    return lambda node: names.get(switch_of(node)) or f"s{switch_of(node)}"


class Recording:
    """A recorded run as an experiment: its `rows`, and a `topology` with every cable it had.

    Times count from the run's start. The topology numbers the switches from 1, in order of id.
    """

    def __init__(self, state: str | Location) -> None:
        self._state, self._start = state, _start_of(state)
        links = {e.tail: e for e in recorded_events(state) if isinstance(e, events.LinkSet)}
        rows, name = recorded_rows(state), recorded_names(state)
        ids = {*(tail.switch for tail in links), *(n for r in rows for n in (r.node, r.source))}
        self._number = number = {id: place for place, id in enumerate(sorted(ids), 1)}
        self.rows = [row._replace(node=number[row.node], source=number[row.source]) for row in rows]
        cables = [
            Cable(number[tail.switch], number[link.head.switch], link.capacity_bps)
            for tail, link in sorted(links.items())
            if tail < link.head
        ]
        sites = [Site(name(id), name(id), datapath_id=id) for id in number]
        self.topology = Topology("the recorded network", sites, cables)

    def play(self, rules: Rules) -> tuple[Result, Details]:
        """Decide the run under these settings, which get ticks of their own, once a second."""
        log, number = OutcomeLog(keeps_decisions=True), self._number
        result = play(Ledger(rules), self._events(), poll_interval=1.0, log=log)
        site = result["worst_site"]
        result["worst_site"] = site and self.topology.label(number[site])
        for tree in result["trees"]:
            tree["source"] = number.get(tree["source"], 1)
            tree["edges"] = [(number[a], number[b]) for a, b in tree["edges"]]
            tree |= {key: [number[id] for id in tree[key]] for key in ("admitted", "unserved")}
        for link in result["weights"].get("links", ()):
            link |= {end: number[link[end]] for end in ("from", "to")}

        def renumbered(port: Port) -> Port:
            return Port(number[port.switch], port.number)

        links = [k._replace(tail=renumbered(k.tail), head=renumbered(k.head)) for k in log.links]
        names = {id: self.topology.label(place) for id, place in number.items()}
        requests = log.requests(self.rows, self.topology)
        return result, Details(requests, links, log.decisions(), names)

    def _events(self) -> Iterator[events.Event]:
        """The events but for the controller's own ticks. A last one marks the recording's end."""
        now = 0.0
        for event in recorded_events(self._state):
            now = max(now, event.time - self._start)
            if not isinstance(event, (events.Tick, events.Resume)):
                yield event._replace(time=now)
        yield events.Tick(now)


def recorded_rows(state: str | Location) -> list[Row]:
    """Export the joins as a trace's rows, with datapath ids for nodes.

    A channel has the highest rate that it was given, and a request the priority it arrived with.
    In a scenario of the lab, those who were still there leave at its end.
    """
    rows: list[Row] = []
    present: dict[ChannelId, dict[Receiver, int]] = {}
    switches: dict[ChannelId, int] = {}
    rates: dict[tuple[int, str, int], int] = {}

    def end(index: int, time: float) -> None:
        rows[index] = rows[index]._replace(duration=time - rows[index].time)

    for event in recorded_events(state):
        if isinstance(event, events.ChannelSet):
            switches[event.channel] = event.switch
            key = (event.switch, event.channel.group, event.channel.vlan)
            rates[key] = max(rates.get(key, 0), event.rate_bps)
            present.setdefault(event.channel, {})
        elif isinstance(event, events.Join) and event.receiver not in present[event.channel]:
            channel = event.channel
            present[channel][event.receiver] = len(rows)
            row = Row(event.time, event.receiver.port.switch, channel.group, switches[channel])
            rows.append(
                row._replace(revenue=event.revenue, priority=event.priority, vlan=channel.vlan)
            )
        elif isinstance(event, events.Leave) and event.receiver in present.get(event.channel, ()):
            end(present[event.channel].pop(event.receiver), event.time)
        elif isinstance(event, events.ChannelEnded):
            for index in present.pop(event.channel, {}).values():
                end(index, event.time)
    if run := marked_run(state):
        for index in [index for places in present.values() for index in places.values()]:
            end(index, run.end)
    start = _start_of(state)
    return [
        row._replace(time=max(0.0, row.time - start), rate=rates[row.source, row.group, row.vlan])
        for row in rows
    ]


def _start_of(state: str | Location) -> float:
    """When the scenario of the lab began, or else the first join came."""
    if run := marked_run(state):
        return run.start
    return next((e.time for e in _retained_events(state) if isinstance(e, events.Join)), 0.0)


class _Present:
    """The links, limited ports, channels and requests that a stream of events has left standing."""

    def __init__(self) -> None:
        self._links: set[Port] = set()
        self._limited: set[Port] = set()
        self._drains: set[events.Part] = set()
        self._requests: dict[ChannelId, set[Receiver]] = {}

    def take(self, event: events.Event) -> None:
        if isinstance(event, events.LinkSet):
            self._links.add(event.tail)
        elif isinstance(event, events.LinksLost):
            self._links.difference_update(event.tails)
        elif isinstance(event, events.PortLimitSet):
            (self._limited.add if event.capacity_bps else self._limited.discard)(event.port)
        elif isinstance(event, events.DrainSet):
            (self._drains.add if event.drained else self._drains.discard)(event.part)
        elif isinstance(event, events.ChannelSet):
            self._requests.setdefault(event.channel, set())
        elif isinstance(event, events.ChannelEnded):
            self._requests.pop(event.channel, None)
        elif isinstance(event, events.Join):
            self._requests.get(event.channel, set()).add(event.receiver)
        elif isinstance(event, events.Leave):
            self._requests.get(event.channel, set()).discard(event.receiver)

    def ended_in(self, ledger: Ledger) -> Iterator[events.Event]:
        """Give the events that end whatever a ledger no longer has."""
        for id, receivers in self._requests.items():
            if id not in ledger.channels:
                yield events.ChannelEnded(ledger.now, id)
                continue
            for receiver in sorted(receivers - ledger.channels[id].requests.keys()):
                yield events.Leave(ledger.now, id, receiver)
        for port in sorted(self._limited - ledger.network.limited):
            yield events.PortLimitSet(ledger.now, port, 0)
        for part in sorted(self._drains - ledger.network.drains.keys()):
            yield events.DrainSet(ledger.now, part, False)
        if lost := self._links - ledger.network.links.keys():
            yield events.LinksLost(ledger.now, sorted(lost))


def _rules_version(segment: Segment) -> int:
    version: int = segment.snapshot["ledger"][0].rules_version
    return version


def _decide(ledger: Ledger, stream: Iterator[events.Event]) -> Iterator[events.Decision]:
    for event in stream:
        ledger.apply(event)
        yield from ledger.take_changes().decisions
