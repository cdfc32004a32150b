"""Copying a whole state, with its log and recording: to move it, back it up or restore it.

A copy shows the source at one moment, and leaves it as it is. It appears whole or not at all.
"""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from densecast.inputs.errors import InputError
from densecast.inputs.locations import Location
from densecast.store import backends, files, schema
from densecast.store.database import Database, DatabaseError, KeyOfRow, Statement, reporting_damage
from densecast.store.sqlite import Sqlite

ROWS_AT_ONCE = 5000


class Transfer:
    """Copies a state, once it has been found sound. `counts` has its records and decisions."""

    def __init__(self, source: Database, key_of_row: KeyOfRow) -> None:
        self._source, self._key_of_row = source, key_of_row
        with reporting_damage(source.location):
            self._format = schema.checked_format(source)
            if not self._format:
                raise InputError.at(source.location, None, "holds no state")
            source.check()
        self.counts: dict[str, int] = {}

    def to_new_file(self, path: Path) -> None:
        """Write one file, in the source's format, that only its owner can read."""
        if taken := files.files_of(path):
            raise InputError.at(taken[0], None, "exists already; name a new file")
        with self._draft_beside(path) as draft:
            draft.rename(path)

    def to_state(self, place: Location, replace: bool = False) -> Path | None:
        """Make the copy a controller's state, unless a controller is running on that.

        With `replace`, a state that is there already is kept in a file, whose name is returned.
        """
        if isinstance(place, Path):
            return self._to_state_file(place, replace)
        with backends.opened(place, locked=True) as target:
            kept = None
            if schema.present_rows(target):
                if not replace:
                    raise _occupied(place)
                kept = files.name_to_keep(Path("densecast.db"))
                Transfer(target, self._key_of_row).to_new_file(kept)
            with _writing(place):
                self._fill(target)
            return kept

    def _to_state_file(self, place: Path, replace: bool) -> Path | None:
        if files.is_text(place):
            raise InputError.at(place, None, "is text, not a state; name what `state` is set to")
        with files.keeping_owner(place), backends.opened(place, locked=True):
            if not replace:  # Or else it is never opened, as it may be damaged.
                with backends.opened(place) as target:
                    if schema.present_rows(target):
                        raise _occupied(place)
            with self._draft_beside(path := place.resolve()) as draft:
                kept = files.set_aside(path)
                draft.replace(path)
            return kept

    @contextmanager
    def _draft_beside(self, path: Path) -> Iterator[Path]:
        """Write the copy in a temporary folder, from which the block can rename it to `path`."""
        with _writing(path), TemporaryDirectory(dir=path.parent, prefix=".densecast-") as folder:
            draft = Path(folder, "copy.db")
            draft.touch(0o600)
            with closing(Sqlite(draft)) as copy:
                if isinstance(self._source, Sqlite):
                    self._source.copy_to(draft)
                    self._count(copy)
                else:
                    self._fill(copy)
                    copy.query(f"PRAGMA user_version = {self._format}")
                    copy.query("PRAGMA journal_mode = DELETE")
            files.sync(draft)
            yield draft
            files.sync(path.parent)

    def _fill(self, target: Database) -> None:
        """Replace all of a database's rows in one transaction."""
        with reporting_damage(self._source.location), self._migrated() as source, source.snapshot():
            tables = {table: _read(source, table) for table in schema.COLUMNS}
        target.prepare(self._key_of_row)
        # With no list of changes to follow, a standby that has just started reads all again.
        emptied = [*tables, *["changes"] * (not isinstance(target, Sqlite))]
        target.commit([*[Statement(f"DELETE FROM {t}") for t in emptied], *_insertions(tables)])
        target.tidy()
        self._count(target)

    @contextmanager
    def _migrated(self) -> Iterator[Database]:
        """The source or, if it has the tables of format 1, a copy of it with the present ones."""
        if self._format > 1 or not isinstance(self._source, Sqlite):
            yield self._source
            return
        with TemporaryDirectory() as folder, closing(Sqlite(Path(folder, "copy.db"))) as copy:
            self._source.copy_to(copy.location)
            copy.prepare(self._key_of_row)
            yield copy

    def _count(self, copy: Database) -> None:
        self.counts = {t: copy.value(f"SELECT count(*) FROM {t}") for t in ("state", "decisions")}


def _read(database: Database, table: str) -> list[tuple[object, ...]]:
    columns = schema.COLUMNS[table]
    order = "id" if columns.startswith("id,") else "rowid"
    return database.query(f"SELECT {columns} FROM {table} ORDER BY {order}")


def _insertions(tables: dict[str, list[tuple[object, ...]]]) -> Iterator[Statement]:
    for table, rows in tables.items():
        sql = f"INSERT INTO {table} ({schema.COLUMNS[table]}) VALUES {{rows}}"
        for first in range(0, len(rows), ROWS_AT_ONCE):
            yield Statement(sql, rows[first : first + ROWS_AT_ONCE])


def _occupied(place: Location) -> InputError:
    return InputError.at(
        place, None, "already holds a state; name a new file, or an empty database"
    )


@contextmanager
def _writing(place: Location) -> Iterator[None]:
    try:
        yield
    except (DatabaseError, OSError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InputError.at(place, None, f"cannot be written: {cause}") from error
