"""Deciding a recorded run again: to check it, under another policy, or to export it as a trace."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import chain, zip_longest
from typing import NamedTuple

from densecast.formats.trace import Row
from densecast.inputs.locations import Location
from densecast.ledger import events, records
from densecast.ledger.catch_up import catch_up_events
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.network.links import Port
from densecast.simulation.results import Result
from densecast.simulation.simulator import play
from densecast.store.recording import Segment, open_recording

_SETTINGS_ONLY = {"ledger": records.KINDS["ledger"]}


class Verification(NamedTuple):
    """`difference` is the first recorded decision that replay did not repeat, and what it got."""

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
            again = _decide(records.restore(segment.snapshot), segment.events)
            for recorded, replayed in zip_longest(segment.decisions, again):
                total += 1
                if recorded != replayed:
                    different += 1
                    first = first or (recorded, replayed)
    return Verification(total, different, first)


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


def recorded_events(state: str | Location) -> Iterator[events.Event]:
    """Give all that is retained as one run from an empty ledger.

    Events are not recorded during a start or on a full disk, so each segment opens with those that
    make up for what its records show to have changed.
    """
    present = _Present()
    with open_recording(state, records.KINDS) as segments:
        for segment in segments:
            ledger = records.restore(segment.snapshot)
            opening = [*present.ended_in(ledger), *catch_up_events(ledger, ledger.now)]
            for event in chain(opening if ledger.now else (), segment.events):
                present.follow(event)
                yield event


def rerun(state: str | Location, rules: Rules) -> Result:
    """Play the recording under other settings, which get ticks of their own, once a second."""
    own = events.Tick, events.Resume
    stream = (event for event in recorded_events(state) if not isinstance(event, own))
    return play(Ledger(rules), stream, poll_interval=1.0)


def recorded_rows(state: str | Location) -> list[Row]:
    """Export the joins as a trace's rows, with datapath ids for nodes.

    A channel has the highest rate that it was given, and a request the priority it arrived with.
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
    return [
        row._replace(time=row.time - rows[0].time, rate=rates[row.source, row.group, row.vlan])
        for row in rows
    ]


class _Present:
    """The links, limited ports, channels and requests that a stream of events has left standing."""

    def __init__(self) -> None:
        self._links: set[Port] = set()
        self._limited: set[Port] = set()
        self._requests: dict[ChannelId, set[Receiver]] = {}

    def follow(self, event: events.Event) -> None:
        if isinstance(event, events.LinkSet):
            self._links.add(event.tail)
        elif isinstance(event, events.LinksLost):
            self._links.difference_update(event.tails)
        elif isinstance(event, events.PortLimitSet):
            (self._limited.add if event.capacity_bps else self._limited.discard)(event.port)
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
        if lost := self._links - ledger.network.links.keys():
            yield events.LinksLost(ledger.now, sorted(lost))


def _rules_version(segment: Segment) -> int:
    version: int = segment.snapshot["ledger"][0].rules_version
    return version


def _decide(ledger: Ledger, stream: Iterator[events.Event]) -> Iterator[events.Decision]:
    for event in stream:
        ledger.apply(event)
        yield from ledger.take_changes().decisions
