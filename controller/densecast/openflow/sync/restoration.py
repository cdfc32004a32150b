"""Comparing a switch's dumps with the mirror, and putting right what differs.

Somebody may have changed an entry, or the switch may simply read it back otherwise than it was
written. To tell which, the entry is written again and read again at once. If it still differs, that
is the switch's way, and it is left alone.
"""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from densecast.openflow.entries import Entry, Flow, FlowKey, Key, PartKey, kind_of
from densecast.openflow.pipeline.cookies import has_unmarked, is_marked, ours_among
from densecast.openflow.sync.mirror import stages
from densecast.openflow.sync.survey import Inventory, Records, ask_for_dumps
from densecast.openflow.sync.tables import LEFTOVER, Tables
from densecast.openflow.wire import changes
from densecast.openflow.wire.errors import Error

MOST_ROUNDS = 4

TOLERATED_SECONDS = 300.0
"""After this long, what a switch reads back otherwise is written once more."""

Differences = Counter[tuple[str, str]]
"""Counts by what happened (missing, altered or added) and to what (flow, group or meter)."""


class _Difference(NamedTuple):
    wanted: Entry | None
    held: Entry | None

    @property
    def what(self) -> str:
        return "missing" if self.held is None else "added" if self.wanted is None else "altered"


class Restoration:
    """Audits one switch. `on_done` gets what somebody else had changed, which is often nothing."""

    def __init__(self, tables: Tables, on_done: Callable[[Differences], None]) -> None:
        self._tables = tables
        self._on_done = on_done
        self._in_order: object = None
        self._tolerated: dict[Key, tuple[_Difference, float]] = {}
        self._corrected: dict[Key, _Difference] = {}
        self._found: dict[Key, str] = {}
        self._audits = 0
        self._now = 0.0
        self._lost_flows = False

    def start(self, now: float, lost_flows: bool = False) -> int:
        """Begin an audit, and return its cost in entries: double if they must all be read.

        `lost_flows` says that the switch has counted fewer flows than it should have.
        """
        self._audits += 1
        self._now, self._lost_flows = now, lost_flows
        self._corrected, self._found = {}, {}
        if any(until <= now for _, until in self._tolerated.values()):
            self._tolerated, self._in_order = {}, None
        unchanged = self._ask(rounds_left=MOST_ROUNDS - 1, first=True)
        return len(self._tables.mirror.entries) * (1 if unchanged else 2)

    def _ask(self, rounds_left: int, first: bool = False) -> bool:
        tables = self._tables
        changes_sent, expected = tables.session.changes_sent, tables.mirror.entries.copy()
        audit = self._audits

        def answered(dumps: Records) -> None:
            if audit != self._audits or tables.pipeline.abilities.obstacle:
                return
            state = changes_sent, hash(frozenset((k, *records) for k, records in dumps.items()))
            if state != self._in_order or self._lost_flows:
                self._in_order = None
                if not self._compare(expected, Inventory(dumps), first):
                    self._in_order = state
                elif rounds_left:
                    self._ask(rounds_left - 1)
                    return
            cured = [(what, key) for key, what in self._found.items() if key not in self._tolerated]
            self._on_done(Counter([(what, kind_of(key)) for what, key in cured]))

        ask_for_dumps(tables.session, tables.pipeline.kinds, answered, {})
        return isinstance(self._in_order, tuple) and self._in_order[0] == changes_sent

    def _compare(self, expected: dict[Key, Entry], contents: Inventory, first: bool) -> bool:
        """Correct what differs from the mirror as it was when asked. False if nothing needed it."""
        tables = self._tables
        ours = self._ours(expected, contents)
        tables.take_stock(contents, ours)
        listed = contents.kinds | ({"flow"} if self._lost_flows else set())
        self._lost_flows = False
        differences = {
            key: _Difference(expected.get(key), ours.get(key))
            for key, _ in expected.items() ^ ours.items()
            # One that has been changed or refused since is for the next audit to judge.
            if tables.mirror.entries.get(key) is expected.get(key)
            and kind_of(key) in listed
            and key not in tables.mirror.reserved
        }
        wrong = self._untolerated(differences, ours)
        if first:
            added = tables.foreign.untouched()
            self._found = {key: found.what for key, found in wrong.items() if found.wanted}
            self._found |= {e.key: "altered" if e.key in wrong else "added" for e in added}
        removed = tables.remove_foreign()
        self._correct(wrong)
        return bool(wrong or removed)

    def _ours(self, expected: dict[Key, Entry], contents: Inventory) -> dict[Key, Entry]:
        """Those of the switch's entries that are ours, with the cookies that it does not keep."""
        mirror, flows = self._tables.mirror, contents.flows
        if flows and not any(map(is_marked, flows)) and has_unmarked(flows):
            mirror.keeps_cookies = False
            self._tables.set_trouble("keeps no cookies; densecast knows its flows by their form")
        ours: dict[Key, Entry] = {flow.key: flow for flow in ours_among(flows)}
        for key, entry in contents.entries.items():
            wanted = expected.get(key)
            if isinstance(key, PartKey) and (wanted or key in mirror.entries):
                ours[key] = entry
            elif not mirror.keeps_cookies and isinstance(wanted, Flow) and isinstance(entry, Flow):
                ours[key] = entry._replace(cookie=wanted.cookie)
        return ours

    def _untolerated(
        self, differences: dict[Key, _Difference], ours: dict[Key, Entry]
    ) -> dict[Key, _Difference]:
        """Return the differences to correct, and stop correcting any that outlasted a try."""
        self._tolerated = {k: v for k, v in self._tolerated.items() if differences.get(k) == v[0]}
        if not differences:
            return {}
        tables_in_use = {key.table for key in ours if isinstance(key, FlowKey)}
        # A flow that is read back with another match seems missing, with another added beside it.
        missing = {_likeness(wanted) for wanted, held in differences.values() if held is None}
        wrong = {}
        for key, difference in differences.items():
            stands_in = difference.wanted is None and _likeness(difference.held) in missing
            wiped = isinstance(key, FlowKey) and key.table not in tables_in_use
            if self._corrected.get(key) == difference and difference.held and not difference.wanted:
                self._tables.keep_stuck(LEFTOVER, difference.held, "with no error")
            elif self._corrected.get(key) == difference and not wiped:
                self._tolerated[key] = difference, self._now + TOLERATED_SECONDS
                self._tables.set_trouble(
                    "reads some entries back otherwise than they were written; they are left so"
                )
            elif key not in self._tolerated and not stands_in:
                wrong[key] = difference
        return wrong

    def _correct(self, wrong: dict[Key, _Difference]) -> None:
        session, mirror = self._tables.session, self._tables.mirror
        self._corrected |= wrong
        writes = [(key, wanted) for key, (wanted, _) in wrong.items() if wanted]
        for stage in stages(writes, rebuilding=True):
            for _, entry in stage:
                message = changes.write(entry, exists=wrong[entry.key].held is not None)
                session.send(message, partial(self._refused, entry.key))
            session.barrier()
        if surplus := [held for wanted, held in wrong.values() if held and not wanted]:
            for entry in surplus:
                session.send(changes.delete(entry, mirror.keeps_cookies), lambda _: None)
            session.barrier()

    def _refused(self, key: Key, error: Error) -> None:
        """Keep trying at each audit to write what the switch has no room for now."""
        self._corrected.pop(key, None)
        self._tables.note(f"refused to have a {kind_of(key)} restored ({error.name})")


def _likeness(entry: Entry | None) -> object:
    return (*entry.key[:2], entry.effects) if isinstance(entry, Flow) else entry


def describe(differences: Differences) -> str:
    """Put differences into words.

    >>> describe(Counter({("missing", "flow"): 12, ("altered", "meter"): 1}))
    '12 flows missing, 1 meter altered'
    """
    counts = sorted(differences.items(), key=lambda item: item[0][::-1])
    return ", ".join(f"{n} {kind}{'s' * (n > 1)} {what}" for (what, kind), n in counts)
