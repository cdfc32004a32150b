"""The foreign entries that were taken out of switches, for a command that puts them back."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from densecast.config import Config
from densecast.engine.records import SwitchRecord
from densecast.openflow.sync.foreign import Removed
from densecast.service.state import key_of, key_of_row
from densecast.store import backends, schema
from densecast.store.codec import Kinds, decode_records, encode_rows
from densecast.store.database import Database
from densecast.store.writer import Writer


class SavedEntries:
    """What a state holds for backing out. With no `database` there is nothing.

    `entries` are in the order in which they were saved. `switches` has those that it knows of.
    """

    def __init__(self, database: Database | None) -> None:
        self._database = database
        rows = schema.present_rows(database) if database else {}
        kinds: Kinds = {"removed": Removed, "switch": SwitchRecord}
        records = decode_records(kinds, filter(None, rows.values()))
        self.exists = bool(rows)
        self.entries: list[Removed] = records["removed"]
        self.switches: set[int] = {each.switch for kind in kinds for each in records[kind]}

    def forget(self, entries: Iterable[Removed]) -> None:
        gone = encode_rows(("removed", key_of("removed", entry), None) for entry in entries)
        if gone and self._database:
            self._database.prepare(key_of_row)
            Writer(self._database).delete(gone)


@contextmanager
def removed_entries(config: Config) -> Iterator[SavedEntries]:
    """Lock the state, or raise InputError if a controller runs on it. It creates no state."""
    if isinstance(config.state, Path) and not config.state.exists():
        yield SavedEntries(None)
        return
    with backends.opened(config.state, locked=True) as database:
        yield SavedEntries(database)
