"""A controller's history, read from its state by another process, whether it runs or not.

Run as a program, this draws up one bill for the controller that started it.
"""

from __future__ import annotations

import gc
import pickle
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import msgspec

from densecast.config import Config, Switch
from densecast.engine.engine import Engine
from densecast.engine.topology.hosts import Host
from densecast.inputs.errors import InputError
from densecast.inputs.locations import Location
from densecast.ledger.events import Decision
from densecast.ledger.ledger import Ledger
from densecast.ledger.records import LedgerRecord, LinkRecord
from densecast.ledger.rules import Rules
from densecast.service.clock import Clock, Era
from densecast.store.archive import Archive, open_archive
from densecast.views.controller import Json
from densecast.views.history import log
from densecast.views.history.scope import Scope
from densecast.views.history.usage import usage

_KINDS = {"ledger": LedgerRecord, "link": LinkRecord, "host": Host, "eras": list[Era]}


class StoredClock(Clock):
    """The clock of a stored state, which only converts times."""

    def __init__(self, eras: list[Era]) -> None:
        super().__init__(steady=float, time_of_day=float)
        self.eras = eras

    def engine_time(self, time_of_day: float) -> float:
        """Return the engine's time when the machine's clock last reached a time of day."""
        following = float("inf")
        for since, ahead in reversed(self.eras):
            if time_of_day + ahead > since:
                return min(time_of_day + ahead, following)
            following = since
        return min(time_of_day, following)


class Past:
    """Answers as the routes `/decisions` and `/usage` do.

    Channels get their names from `config`. So do switches, and else from the state.
    """

    def __init__(self, archive: Archive, config: Config) -> None:
        records = archive.records(_KINDS)
        self._archive, self._hosts = archive, records["host"]
        self._clock = StoredClock(next(iter(records["eras"]), []))
        names = {
            port.switch: Switch.model_construct(switch=port.switch, name=name)
            for link in records["link"]
            for port, name in zip((link.tail, link.head), link.names or ())
        }
        config = config.model_copy(update={"switches": [*names.values(), *config.switches]})
        empty = Ledger(Rules(accounts=records["ledger"][0].rules.accounts))
        self._view = Engine(config, empty, probe_key=b"", now=0.0).view

    def decisions(self, cursor: log.Cursor, scope: Scope) -> Json:
        return log.page(self._view, self._hosts, self._read, cursor, scope)

    def usage(self, scope: Scope, now: float = 0.0) -> Json:
        """Draw up the bill. With no `now`, running stays are counted up to the last event."""
        with self._archive.database.snapshot():
            return usage(self._archive, self._view, self._clock, scope, now)

    def _read(
        self, after: int | None, before: int | None, limit: int
    ) -> list[tuple[int, Decision]]:
        return [
            (id, decision._replace(time=self._clock.time_of_day(decision.time)))
            for id, decision in self._archive.page(after, before, limit)
        ]


@contextmanager
def open_past(place: str | Location, config: Config) -> Iterator[Past]:
    """Open a state file or a PostgreSQL URL. Any failure to read it raises InputError."""
    with open_archive(place) as archive:
        yield Past(archive, config)


def _answer_controller() -> int:
    """Read a question from standard input. Write the bill, or else the cause and return 2."""
    gc.disable()
    config, scope, now = pickle.load(sys.stdin.buffer)
    try:
        with open_past(config.state, config) as past:
            answer, status = msgspec.json.encode(past.usage(scope, now)), 0
    except InputError as error:
        answer, status = str(error).encode(), 2
    sys.stdout.buffer.write(answer)
    return status


if __name__ == "__main__":
    sys.exit(_answer_controller())
