"""A standby's copy of the leader's state, kept ready to take over with."""

from __future__ import annotations

from densecast.config import Config
from densecast.ledger import records as ledger_records
from densecast.service.clock import Clock
from densecast.service.state import State
from densecast.store.codec import decode_event, encode_rows
from densecast.store.connection import News
from densecast.store.database import Rows

RECORDS_FOR_A_LOOK = 500
"""For each so many records, one more look passes before the state is built anew again. That keeps
the time spent on building to a small share, however large the state."""


class Replica:
    """Holds every record, and a `state` that follows them.

    The ledger follows by deciding the recorded events again, and the result is compared with the
    records. Where it differs, or a record cannot be followed, the state is built anew from them.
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
        rows = filter(None, [*news.rows.values(), *replaced.values()])
        if not {kind for kind, _ in rows} <= ledger_records.KINDS.keys():
            return False
        state, events = self.state, list(map(decode_event, news.events))
        try:
            for event in events:
                state.ledger.apply(event)
        except (LookupError, ValueError):  # An event that follows a gap in the recording.
            return False
        self._clock.carry_on_from(state.ledger.now)
        output = state.engine.drain()
        output.events += events
        ours = encode_rows(state.changes(output))
        changed = {key for key, row in news.rows.items() if row != replaced[key]}
        return changed <= ours.keys() and all(self._rows.get(k) == row for k, row in ours.items())
