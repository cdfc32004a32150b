"""Copying a whole state, with its log and recording, from one database to another."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.inputs.errors import InputError
from densecast.store import schema
from densecast.store.database import Database, DatabaseError, KeyOfRow, Statement, reporting_damage

ROWS_AT_ONCE = 5000


def transfer(source: Database, target: Database, key_of_row: KeyOfRow) -> dict[str, int]:
    """Fill an empty database from another in one transaction, and count each table's rows.

    Both must be locked. The source stays as it is, except that one of format 1 is migrated.
    """
    with reporting_damage(source.location):
        if not (version := schema.checked_format(source)):
            raise InputError.at(source.location, None, "holds no state")
        source.check()
        if version == 1:
            source.prepare(key_of_row)
        tables = {table: _read(source, table) for table in schema.COLUMNS}
    try:
        if schema.present_rows(target):
            cause = "already holds a state; name a new file, or an empty database"
            raise InputError.at(target.location, None, cause)
        target.prepare(key_of_row)
        target.commit(_insertions(tables))
        target.tidy()
    except DatabaseError as error:
        raise InputError.at(target.location, None, f"cannot be written: {error}") from error
    return {table: len(rows) for table, rows in tables.items()}


def _read(database: Database, table: str) -> list[tuple[object, ...]]:
    columns = schema.COLUMNS[table]
    order = "id" if columns.startswith("id,") else "rowid"
    return database.query(f"SELECT {columns} FROM {table} ORDER BY {order}")


def _insertions(tables: dict[str, list[tuple[object, ...]]]) -> Iterator[Statement]:
    for table, rows in tables.items():
        sql = f"INSERT INTO {table} ({schema.COLUMNS[table]}) VALUES {{rows}}"
        for first in range(0, len(rows), ROWS_AT_ONCE):
            yield Statement(sql, rows[first : first + ROWS_AT_ONCE])
