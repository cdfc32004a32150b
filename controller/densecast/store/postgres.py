"""The back end that keeps the state in PostgreSQL, where several controllers can share it.

The one that holds an advisory lock writes. The server ends its session, and so frees the lock, when
it falls silent. The others follow a table in which a trigger lists the keys that have changed.
"""

from __future__ import annotations

import socket
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict
from psycopg.pq import Escaping

from densecast.inputs.errors import InputError
from densecast.inputs.locations import URL_FORM, DatabaseUrl
from densecast.store import schema
from densecast.store.database import (
    DatabaseError,
    Disconnected,
    Forbidden,
    KeyOfRow,
    Rows,
    SharedDatabase,
    Statement,
)
from densecast.store.schema import APPLICATION_ID, FORMAT_VERSION

OLDEST_SERVER = 14
"""The first version that can end an idle session."""

CHANGES_KEPT = 200_000
"""A standby that falls further behind than this reads all the records again."""

_DEFAULTS = {"connect_timeout": "3", "tcp_user_timeout": "10000"}
_NAME_PREFIX = "densecast "
_CREATE = [
    *schema.tables("BIGINT", ", rowid BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY").values(),
    f"CREATE TABLE format AS SELECT {FORMAT_VERSION} AS version",
    "CREATE SEQUENCE generation",
    "CREATE TABLE changes (id BIGINT GENERATED ALWAYS AS IDENTITY PRIMARY KEY, key TEXT NOT NULL)",
    "INSERT INTO changes (key) VALUES ('')",
    f"""CREATE FUNCTION changed() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
        IF {schema.IS_FROM_AN_EARLIER_SEGMENT} THEN {schema.KEEP_OLD_VALUE}; END IF;
        INSERT INTO changes (key) VALUES (coalesce(new.key, old.key));
        RETURN NULL;
    END $$""",
    "CREATE TRIGGER changed AFTER INSERT OR UPDATE OR DELETE ON state"
    " FOR EACH ROW EXECUTE FUNCTION changed()",
]


class Postgres(SharedDatabase):
    """A session with the server. The tables are in the schema `densecast`.

    `name` is how the other controllers will name this one.
    """

    def __init__(self, url: DatabaseUrl, name: str) -> None:
        self.location = url
        settings: dict[str, Any] = {**_DEFAULTS, **_read(url), "client_encoding": "UTF8"}
        settings["application_name"] = _NAME_PREFIX + name
        try:
            self._connection = psycopg.connect(autocommit=True, **settings)
        except (psycopg.Error, UnicodeError) as error:
            cause = _first_line(error).rpartition("failed: ")[2].removeprefix("FATAL: ").strip()
            raise Disconnected(f"cannot connect ({cause})") from error
        self._cursor = psycopg.ClientCursor(self._connection)
        self._socket = socket.socket(fileno=socket.dup(self._connection.fileno()))
        self._position: int | None = None
        if self._connection.info.server_version < OLDEST_SERVER * 10_000:
            self.close()
            raise InputError.at(url, None, f"needs PostgreSQL {OLDEST_SERVER} or later")
        self._run("SET search_path = densecast")

    def format(self) -> int:
        query = "SELECT tablename FROM pg_tables WHERE schemaname = 'densecast'"
        tables = {name for (name,) in self.query(query)}
        if tables and "format" not in tables:
            cause = 'its schema "densecast" has another program\'s tables; it is untouched'
            raise InputError.at(self.location, None, cause)
        return int(self.value("SELECT version FROM densecast.format")) if tables else 0

    def query(self, sql: str) -> list[tuple[Any, ...]]:
        return self._run(sql).fetchall()

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        self._run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        try:
            yield
        finally:
            with suppress(Disconnected):
                self._run("ROLLBACK")

    def lock(self) -> bool:
        return bool(self.value(f"SELECT pg_try_advisory_lock({APPLICATION_ID})"))

    def prepare(self, key_of_row: KeyOfRow) -> None:
        if (version := self.format()) and version < FORMAT_VERSION:
            self.commit([Statement(f"UPDATE format SET version = {FORMAT_VERSION}")])
        elif not version:
            # An administrator may have made the schema for a user who is not allowed to.
            has_schema = self.value("SELECT to_regnamespace('densecast') IS NOT NULL")
            self.commit(map(Statement, [*["CREATE SCHEMA densecast"] * (not has_schema), *_CREATE]))

    def commit(self, statements: Iterable[Statement]) -> int:
        """Send the whole transaction as one message, so that the server never waits within it."""
        cursor = self._run(";".join(map(self._with_rows, statements)))
        changed = max(0, cursor.rowcount)
        while cursor.nextset():
            changed += max(0, cursor.rowcount)
        return changed

    def tidy(self) -> None:
        self._run(f"DELETE FROM changes WHERE id < (SELECT max(id) - {CHANGES_KEPT} FROM changes)")

    def next_term(self, least: int) -> int:
        query = f"SELECT setval('generation', greatest(nextval('generation'), {least}))"
        return int(self.value(query))

    def close(self) -> None:
        self._connection.close()
        self._socket.close()

    def expect_word_within(self, seconds: float) -> None:
        limit = round(1000 * seconds)
        self._run(
            f"SET idle_session_timeout = {limit}; SET idle_in_transaction_session_timeout = {limit}"
        )

    def lock_holder(self) -> str | None:
        rows = self.query(
            "SELECT application_name FROM pg_locks JOIN pg_stat_activity USING (pid)"
            f" WHERE locktype = 'advisory' AND objid = {APPLICATION_ID} AND granted"
            " AND datname = current_database()"
        )
        return next((name.removeprefix(_NAME_PREFIX) for (name,) in rows), None)

    def changed_rows(self) -> Rows | None:
        position, self._position = self._position, None
        if position is not None:
            rows = list(
                self.query(
                    "SELECT id, key, kind, value FROM changes LEFT JOIN state USING (key)"
                    f" WHERE id >= {position} ORDER BY id"
                )
            )
            if rows and rows[0][0] == position:  # Or else some have been tidied away unread.
                self._position = rows[-1][0]
                return {key: kind and (kind, value) for _, key, kind, value in rows[1:]}
        if self.format():
            self._position = self.value("SELECT max(id) FROM changes")
        return None

    def interrupt(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)

    def _with_rows(self, statement: Statement) -> str:
        """Write a statement's rows into it. Binding them as parameters is several times slower."""
        escape = Escaping(self._connection.pgconn).escape_literal

        def literal(value: object) -> str:
            return escape(value.encode()).decode() if isinstance(value, str) else f"{value:d}"

        with self._translated():
            tuples = [f"({','.join(map(literal, row))})" for row in statement.rows]
        return statement.sql.replace("{rows}", ",".join(tuples))

    def _run(self, sql: str) -> psycopg.ClientCursor[tuple[Any, ...]]:
        with self._translated():
            return self._cursor.execute(sql)

    @contextmanager
    def _translated(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            if self._connection.closed:
                raise Disconnected(f"lost the connection ({_first_line(error)})") from error
            if isinstance(error, psycopg.errors.InsufficientPrivilege):
                raise Forbidden(_first_line(error)) from error
            raise DatabaseError(_first_line(error)) from error


def _read(url: DatabaseUrl) -> dict[str, Any]:
    try:
        return conninfo_to_dict(url.in_full)
    except (psycopg.Error, UnicodeError) as error:
        # What the message goes on to quote may be a part of the password.
        cause = _first_line(error).partition(":")[0]
        raise InputError.at(url, None, f"is not a valid URL ({cause}); write {URL_FORM}") from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
