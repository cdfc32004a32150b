"""A standby's copy of the leader's state, kept ready to take over with."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from densecast.config import Config
from densecast.engine import records as engine_records
from densecast.ledger import records as ledger_records
from densecast.service.clock import Clock
from densecast.service.state import State
from densecast.store.codec import Records, decode_event, decode_records, encode_rows
from densecast.store.connection import News
from densecast.store.database import Row

RECORDS_FOR_A_LOOK = 500
"""For each so many records, one more look passes before the state is built anew again. That keeps
the time spent on building to a small share, however large the state."""

_ENGINE_KINDS = {kind: engine_records.KINDS[kind] for kind in engine_records.FOLLOWED_KINDS}
_FOLLOWED = {*ledger_records.KINDS, *_ENGINE_KINDS}


class _Change(NamedTuple):
    key: str
    kind: str
    old: Row | None
    new: Row | None


class Replica:
    """Holds every record, and a `state` that follows them.

    The engine takes in each record that has changed. The ledger decides the recorded events again,
    and the result is compared with its records. If they differ, or a record is of a kind that
    seldom changes and cannot be followed, the state is built anew.
    """

    def __init__(self, config: Config, news: News, clock: Clock) -> None:
        self._clock = clock
        self._rows = news.rows
        self._in_step, self._looks_to_wait = True, 0
        self._build(config)

    def take(self, config: Config, news: News) -> None:
        """Take the next news. Once that brings the lock, `state` is exactly what is stored."""
        if news.complete:
            self._rows = {}
        changes = [self._store(*item) for item in news.rows.items() if self._differs(*item)]
        can_advance = self._in_step and not news.complete and config is self._config
        self._in_step = False  # Until it is known to be, whatever is raised on the way.
        self._in_step = can_advance and self._advance(news.events, changes)
        self._looks_to_wait -= 1
        if not self._in_step and (news.locked or self._looks_to_wait < 0):
            self._build(config)

    def _build(self, config: Config) -> None:
        self.state = State(config, self._rows, self._clock)
        self._config, self._in_step = config, True
        self._looks_to_wait = len(self._rows) // RECORDS_FOR_A_LOOK

    def _differs(self, key: str, row: Row | None) -> bool:
        return row != self._rows.get(key)

    def _store(self, key: str, row: Row | None) -> _Change:
        old = self._rows.get(key)
        if row:
            self._rows[key] = row
        else:
            del self._rows[key]
        kind, _ = row or old or ("", "")
        return _Change(key, kind, old, row)

    def _advance(self, events: list[str], changes: list[_Change]) -> bool:
        """Bring the state up to date, and say whether it now agrees with the records."""
        if not (events or changes):
            return True
        if not all(change.kind in _FOLLOWED for change in changes):
            return False
        state, decoded = self.state, list(map(decode_event, events))
        try:
            for event in decoded:
                state.ledger.apply(event)
            for kind, values in _engine_records(change.old for change in changes).items():
                for value in values:
                    state.engine.forget(kind, value)
            state.engine.restore(_engine_records(change.new for change in changes))
        except (LookupError, ValueError):  # An event that follows a gap in the recording.
            return False
        self._clock.carry_on_from(state.ledger.now)
        output = state.engine.take_output()
        output.events += decoded
        ours = encode_rows(state.changes(output))
        missed = (each.key not in ours for each in changes if each.kind in ledger_records.KINDS)
        return not any(missed) and not any(self._differs(*item) for item in ours.items())


def _engine_records(rows: Iterable[Row | None]) -> Records:
    return decode_records(_ENGINE_KINDS, filter(None, rows))
