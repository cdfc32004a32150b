"""Noticing when somebody else has deleted, altered or added a switch's flows, groups or meters.

Switches are dumped in turn, at a fixed number of entries a second, so the cost does not grow with
the network. A switch that stops passing on probes goes first. One whose turn is late is only asked
how many flows it has, and is dumped at once if that is not as expected. Deleting a group or a meter
deletes its flows, so that shows in the count too.
"""

from __future__ import annotations

import math
from collections import Counter, OrderedDict
from collections.abc import Callable, Collection, Hashable
from dataclasses import dataclass, field
from functools import partial
from itertools import chain, repeat, takewhile

from densecast.openflow.entries import Entry
from densecast.openflow.sync.mirror import Mirror
from densecast.openflow.wire import replies, requests
from densecast.openflow.wire.requests import Dump

INTERVAL_SECONDS = 5.0
"""How often each switch is audited, while `ENTRIES_A_SECOND` allows."""

SOONEST_SECONDS = 1.0
ENTRIES_A_SECOND = 5_000
LEAST_ENTRIES = 50
"""Asking a switch at all costs about as much as this many entries."""

MOST_SAVED_SECONDS = 0.2

Differences = Counter[tuple[str, str]]
"""Counts by what happened (missing, altered or added) and to what (flow, group or meter)."""


@dataclass
class _Findings:
    """A switch's last audit: what it should have held, and what it held, with a hash of each."""

    asked: float
    expected: list[Entry] = field(default_factory=list)
    hashes: list[int] = field(default_factory=list)
    held: list[Entry] = field(default_factory=list)
    clean_at: int | None = None
    """If it found nothing wrong, how many changes the switch had been sent by then."""
    surplus: int = 0
    """Its last count of flows, less the number that it should have had."""


class Audit:
    """Compares switches with their mirrors, and calls `on_difference` for one that differs."""

    def __init__(
        self, tables: dict[int, Mirror], on_difference: Callable[[int, Differences], None]
    ) -> None:
        self._tables = tables
        self._on_difference = on_difference
        self._turns: OrderedDict[int, _Findings] = OrderedDict()
        self._looked_at: OrderedDict[int, float] = OrderedDict()
        self._miscounted: set[int] = set()
        self._spent_until = -math.inf

    def add(self, switch: int, now: float) -> None:
        """Start auditing a switch whose tables have just been read."""
        self._turns.pop(switch, None)
        self._turns[switch] = _Findings(now)
        self._note_look(switch, now)

    def step(self, now: float, suspects: Collection[int]) -> list[int]:
        """Send the requests that are due, and return the switches asked."""
        miscounted = sorted(self._miscounted & self._turns.keys() & self._tables.keys())
        self._miscounted.clear()
        for switch in miscounted:
            self._dump(switch, now)
        return [*miscounted, *self._dump_in_turn(now, suspects), *self._count_flows(now)]

    def _dump_in_turn(self, now: float, suspects: Collection[int]) -> list[int]:
        """Dump the switches whose turn it is, as far as the budget allows, and return them."""
        self._spent_until = max(self._spent_until, now - MOST_SAVED_SECONDS)
        urgent = [
            switch
            for switch in suspects
            if switch in self._turns and now >= self._turns[switch].asked + SOONEST_SECONDS
        ]
        urgent.sort(key=lambda switch: -self._turns[switch].asked)
        asked = []
        while self._turns and self._spent_until < now:
            switch = urgent.pop() if urgent else next(iter(self._turns))
            if switch not in self._tables:
                del self._turns[switch]
                continue
            pause = SOONEST_SECONDS if switch in suspects else INTERVAL_SECONDS
            if now < self._turns[switch].asked + pause:
                break
            self._spent_until += (LEAST_ENTRIES + self._dump(switch, now)) / ENTRIES_A_SECOND
            asked.append(switch)
        return asked

    def _count_flows(self, now: float) -> list[int]:
        """Ask for the number of flows at the switches whose turn is late, and return them."""
        looked_at, asked = self._looked_at, []
        for switch in list(takewhile(lambda s: looked_at[s] + INTERVAL_SECONDS <= now, looked_at)):
            tables, findings = self._tables.get(switch), self._turns.get(switch)
            if tables is None or findings is None:
                del looked_at[switch]
            elif not tables.unconfirmed:
                counted = partial(self._counted, switch, findings, tables.flow_count)
                tables.session.ask(requests.FLOW_COUNT, counted, raw=True, fenced=True)
                self._note_look(switch, now)
                asked.append(switch)
        return asked

    def _counted(
        self, switch: int, findings: _Findings, expected: int, parts: list[bytes] | None
    ) -> None:
        """Take a count. A switch that always counts differently is dumped only once for it."""
        if parts and (surplus := replies.read_flow_count(parts) - expected) != findings.surplus:
            findings.surplus = surplus
            self._miscounted.add(switch)

    def _note_look(self, switch: int, now: float) -> None:
        self._looked_at[switch] = now
        self._looked_at.move_to_end(switch)

    def _dump(self, switch: int, now: float) -> int:
        """Request a switch's entries, and return their cost: double if they have changed."""
        tables, findings = self._tables[switch], self._turns[switch]
        findings.asked = now
        self._turns.move_to_end(switch)
        self._note_look(switch, now)
        expected, changes_sent = findings.expected, tables.session.changes_sent
        if findings.clean_at != changes_sent:
            expected = list(chain.from_iterable([own.values() for own in tables.owned.values()]))
        unsure = {key for owner in tables.unconfirmed for key in tables.owned[owner]}
        wanted = [requests.FLOWS]
        wanted += [requests.GROUPS] * tables.features.has_groups
        wanted += [requests.METERS] * tables.features.has_meters
        answers: dict[Dump, list[bytes]] = {}

        def answered(dump: Dump, parts: list[bytes] | None) -> None:
            if self._tables.get(switch) is not tables:
                return
            if parts is None:
                self._turns.pop(switch, None)  # It cannot be audited.
                return
            answers[dump] = dump.split(parts)
            if len(answers) == len(wanted):
                differences = _compare(findings, expected, unsure, {d: answers[d] for d in wanted})
                findings.clean_at = None if differences or unsure else changes_sent
                if unsure:  # What was miscounted may be among those, so let the next count say.
                    findings.surplus = 0
                if differences:
                    self._on_difference(switch, differences)

        for dump in wanted:
            tables.session.ask(dump.request, partial(answered, dump), raw=True, fenced=True)
        return len(expected) * (1 if expected is findings.expected else 2)


def _compare(
    last: _Findings, expected: list[Entry], unsure: set[Hashable], answers: dict[Dump, list[bytes]]
) -> Differences:
    """Compare a dump with the mirror, reading only the entries that the last audit did not see.

    Keys in `unsure` were being written when it was asked for, and may have been refused.
    """
    hashes = list(map(hash, chain.from_iterable(answers.values())))
    if last.clean_at is not None and expected is last.expected and hashes == last.hashes:
        return Counter()
    seen, unmatched = dict(zip(last.hashes, last.held)), dict(zip(map(id, expected), expected))
    # An entry that matched last time is still the very object that the mirror holds.
    known = [unmatched.pop(id(seen.get(fingerprint)), None) for fingerprint in hashes]
    mirrored = {entry: entry for entry in unmatched.values()}
    readers = chain.from_iterable(repeat(dump.read, len(found)) for dump, found in answers.items())
    held, wrong = [], {}
    for entry, read, data in zip(known, readers, chain.from_iterable(answers.values())):
        if entry is None and (entry := mirrored.pop(new := read(data), None)) is None:
            entry = wrong[new.key] = new
        held.append(entry)
    absent = {entry.key: entry for entry in mirrored}
    last.expected, last.hashes, last.held = expected, hashes, held
    # While a flow passes from one owner to another, the mirror has two under one key.
    taken = {entry.key for entry in held} if absent else set()
    differences: Differences = Counter()
    for key, entry in {**absent, **wrong}.items():
        if key not in unsure and (key in wrong or key not in taken):
            what = "missing" if key not in wrong else "altered" if key in absent else "added"
            differences[what, type(entry).__name__.lower()] += 1
    return differences


def describe(differences: Differences) -> str:
    """Put differences into words.

    >>> describe(Counter({("missing", "flow"): 12, ("altered", "meter"): 1}))
    '12 flows missing, 1 meter altered'
    """
    counts = sorted(differences.items(), key=lambda item: item[0][::-1])
    return ", ".join(f"{n} {kind}{'s' * (n > 1)} {what}" for (what, kind), n in counts)
