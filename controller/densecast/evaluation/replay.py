"""A recorded run, decided again: to check it, under another policy, or as a trace."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from densecast.evaluation.results import Result
from densecast.evaluation.simulator import play
from densecast.evaluation.trace import Row
from densecast.ledger import events, records
from densecast.ledger.catch_up import catch_up_events
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.store.recording import open_recording


class Verification(NamedTuple):
    """`difference` is the first recorded decision that replay did not repeat, and what it got."""

    decisions: int
    different: int
    difference: tuple[events.Decision | None, events.Decision | None] | None


def verify(path: Path) -> Verification:
    total, different, first = 0, 0, None
    with open_recording(path, records.KINDS) as segments:
        for segment in segments:
            ledger = records.restore(segment.snapshot)
            for recorded, replayed in zip_longest(
                segment.decisions, _decide(ledger, segment.events)
            ):
                total += 1
                if recorded != replayed:
                    different += 1
                    first = first or (recorded, replayed)
    return Verification(total, different, first)


def recorded_rules(path: Path) -> Rules:
    with open_recording(path, records.KINDS) as segments:
        rules: Rules = [segment.snapshot["ledger"][0].rules for segment in segments][-1]
        return rules


def recorded_events(path: Path) -> Iterator[events.Event]:
    """All that is retained, as one run from an empty ledger."""
    with open_recording(path, records.KINDS) as segments:
        for segment in segments:
            ledger = records.restore(segment.snapshot)
            # A later snapshot repeats what is known, which adds nothing, or fills in after a gap.
            if ledger.now:
                yield from catch_up_events(ledger, ledger.now)
            yield from segment.events


def rerun(path: Path, rules: Rules) -> Result:
    """Another policy needs ticks when the recorded one did not, so they come once a second."""
    stream = (event for event in recorded_events(path) if not isinstance(event, events.Tick))
    return play(Ledger(rules), stream, poll_interval=1.0)


def recorded_rows(path: Path) -> list[Row]:
    """Nodes are datapath ids. A channel has the highest rate that it was given."""
    rows: list[Row] = []
    present: dict[events.ChannelId, dict[events.Receiver, int]] = {}
    switches: dict[events.ChannelId, int] = {}
    rates: dict[tuple[int, str], int] = {}

    def end(index: int, time: float) -> None:
        rows[index] = rows[index]._replace(duration=time - rows[index].time)

    for event in recorded_events(path):
        if isinstance(event, events.ChannelSet):
            switches[event.channel] = event.switch
            key = (event.switch, event.channel.group)
            rates[key] = max(rates.get(key, 0), event.rate_bps)
            present.setdefault(event.channel, {})
        elif isinstance(event, events.Join) and event.receiver not in present[event.channel]:
            present[event.channel][event.receiver] = len(rows)
            place = (event.receiver.port.switch, event.channel.group, switches[event.channel])
            rows.append(Row(event.time, *place, revenue=event.revenue))
        elif isinstance(event, events.Leave) and event.receiver in present[event.channel]:
            end(present[event.channel].pop(event.receiver), event.time)
        elif isinstance(event, events.ChannelEnded):
            for index in present.pop(event.channel, {}).values():
                end(index, event.time)
    return [
        row._replace(time=row.time - rows[0].time, rate=rates[row.source, row.group])
        for row in rows
    ]


def _decide(ledger: Ledger, stream: Iterator[events.Event]) -> Iterator[events.Decision]:
    for event in stream:
        ledger.apply(event)
        yield from ledger.take_changes().decisions
