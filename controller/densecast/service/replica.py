"""A standby's copy of the leader's state, kept ready to take over with."""

from __future__ import annotations

from densecast.config import Config
from densecast.engine import records as engine_records
from densecast.ledger import records as ledger_records
from densecast.service.clock import Clock
from densecast.service.state import State
from densecast.store.codec import decode_event, decode_records, encode_rows
from densecast.store.connection import News
from densecast.store.database import Rows

RECORDS_FOR_A_LOOK = 500
"""For each so many records, one more look passes before the state is built anew again. That keeps
the time spent on building to a small share, however large the state."""

_ENGINE_KINDS = {kind: engine_records.KINDS[kind] for kind in engine_records.FOLLOWED_KINDS}
_FOLLOWED = {*ledger_records.KINDS, *_ENGINE_KINDS}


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

    def follow(self, config: Config, news: News) -> None:
        """Take the next news. Once that brings the lock, `state` is exactly what is stored."""
        if news.complete:
            self._rows = {}
        replaced = {key: self._rows.get(key) for key in news.rows}
        for key, row in news.rows.items():
            if row:
                self._rows[key] = row
            else:
                self._rows.pop(key, None)
        same_start = self._in_step and not news.complete and config is self._config
        self._in_step = False
        self._in_step = same_start and self._advance(news, replaced)
        self._looks_to_wait -= 1
        if not self._in_step and (news.locked or self._looks_to_wait < 0):
            self._build(config)

    def _build(self, config: Config) -> None:
        self.state = State(config, self._rows, self._clock)
        self._config, self._in_step = config, True
        self._looks_to_wait = len(self._rows) // RECORDS_FOR_A_LOOK

    def _advance(self, news: News, replaced: Rows) -> bool:
        """Bring the state up to the news, and say whether it now agrees with the records."""
        if not (news.rows or news.events):
            return True
        changed = {key: row for key, row in news.rows.items() if row != replaced[key]}
        old, new = [replaced[key] for key in changed], list(changed.values())
        if not {kind for kind, _ in filter(None, old + new)} <= _FOLLOWED:
            return False
        state, events = self.state, list(map(decode_event, news.events))
        try:
            for event in events:
                state.ledger.apply(event)
            for kind, values in decode_records(_ENGINE_KINDS, filter(None, old)).items():
                for value in values:
                    state.engine.forget(kind, value)
            state.engine.restore(decode_records(_ENGINE_KINDS, filter(None, new)))
        except (LookupError, ValueError):  # An event that follows a gap in the recording.
            return False
        self._clock.carry_on_from(state.ledger.now)
        output = state.engine.drain()
        output.events += events
        ours = encode_rows(state.changes(output))
        stored = {key: self._rows.get(key) for key in ours}
        of_the_ledger = [key for key, *rows in zip(changed, old, new) if _is_the_ledgers(rows)]
        return ours == stored and all(key in ours for key in of_the_ledger)


def _is_the_ledgers(rows: list[tuple[str, str] | None]) -> bool:
    return any(row and row[0] in ledger_records.KINDS for row in rows)
