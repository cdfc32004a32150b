"""The back end that keeps the state in PostgreSQL, where several controllers can share it.

The one that holds an advisory lock writes. The server ends its session, and so frees the lock, when
it falls silent. The others follow a table in which a trigger lists the keys that have changed.
"""

from __future__ import annotations

import re
import secrets
import socket
import time
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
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

STUCK_SECONDS = 5
"""A commit that has waited this long for a replica is not just slow."""

_DEFAULTS = {
    "connect_timeout": "3",
    "tcp_user_timeout": "10000",
    "keepalives_idle": "3",
    "keepalives_interval": "1",
}
_WRONG_URL = re.compile(
    "password|authentication|pg_hba|does not exist|no such (database|user)|permission denied"
    "|not permitted|invalid |certificate|does not support|service not known|could not match"
)
"""The failures to connect that waiting cannot mend. libpq gives them no code, only words."""

_NAME_PREFIX = "densecast "
_LONGEST_NAME = 63 - len(_NAME_PREFIX)
"""The server cuts a session's name. The stamp of its commits has the whole of it."""

_HOLDER = (
    f"pg_locks JOIN pg_stat_activity USING (pid) WHERE locktype = 'advisory' AND granted"
    f" AND objid = {APPLICATION_ID} AND datname = current_database()"
)
_IS_STUCK = "coalesce(wait_event = 'SyncRep' AND query_start < now() - interval '{} s', false)"
_CREATE_STAMP = "CREATE TABLE last_commit AS SELECT '' AS stamp"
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

    `name` is how the other controllers will name this one. A session that is `to_lock` passes over
    the URL's read-only hosts, since a replica would grant the lock too.
    """

    location: DatabaseUrl

    def __init__(self, url: DatabaseUrl, name: str, to_lock: bool) -> None:
        self.location, self._name = url, name
        self.stamps: tuple[str, ...] = ()
        writable = {"target_session_attrs": "read-write"} if to_lock else {}
        settings: dict[str, Any] = {**_DEFAULTS, **writable, **_read(url)}
        settings.update(client_encoding="UTF8", application_name=_NAME_PREFIX + name)
        self._connection = _connect(url, settings)
        self._cursor = psycopg.ClientCursor(self._connection)
        self._socket = socket.socket(fileno=socket.dup(self._connection.fileno()))
        self._position: int | None = None
        try:
            if self._connection.info.server_version < OLDEST_SERVER * 10_000:
                raise InputError.at(url, None, f"needs PostgreSQL {OLDEST_SERVER} or later")
            if to_lock and self._shares_its_session(settings):
                cause = "leads to a pooler in transaction mode, through which no lock can be held"
                raise InputError.at(url, None, f"{cause}; connect directly, or in session mode")
            self._run("SET search_path = densecast")
        except BaseException:
            self.close()
            raise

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
        version, statements = self.format(), []
        # An administrator may have made the schema for a user who is not allowed to.
        if self.value("SELECT to_regnamespace('densecast') IS NULL"):
            statements.append("CREATE SCHEMA densecast")
        if not version:
            statements += _CREATE
        elif version < FORMAT_VERSION:
            statements.append(f"UPDATE format SET version = {FORMAT_VERSION}")
        self.stamps = (self.last_stamp(),)
        if self.stamps == ("",):
            statements.append(_CREATE_STAMP)
        if statements:
            self.commit(map(Statement, statements))

    def commit(self, statements: Iterable[Statement]) -> int:
        """Send the whole transaction as one message, so that the server never waits within it."""
        stamp = f"{secrets.token_hex(8)} {self._name}"
        stamping = Statement("UPDATE last_commit SET stamp = {rows}", [(stamp,)])
        self.stamps = (*self.stamps[:1], stamp)
        cursor = self._run(";".join(map(self._with_rows, [*statements, stamping])))
        self.stamps, counts = (stamp,), [cursor.rowcount]
        while cursor.nextset():
            counts.append(cursor.rowcount)
        return sum(max(0, count) for count in counts[:-1])  # The last is the stamp's.

    def last_stamp(self) -> str:
        has_table = self.value("SELECT to_regclass('last_commit') IS NOT NULL")
        return self.value("SELECT stamp FROM last_commit") if has_table else ""

    def tidy(self) -> None:
        self._run(f"DELETE FROM changes WHERE id < (SELECT max(id) - {CHANGES_KEPT} FROM changes)")

    def next_term(self, least: int) -> int:
        """Do not wait for a replica: if the number is lost, the switches still show it."""
        ((term, _),) = self.query(
            f"SELECT setval('generation', greatest(nextval('generation'), {least})),"
            " set_config('synchronous_commit', 'local', true)"
        )
        return int(term)

    def close(self) -> None:
        self._connection.close()
        self._socket.close()

    def expect_word_within(self, seconds: float) -> None:
        limit = round(1000 * seconds)
        self._run(
            f"SET idle_session_timeout = {limit}; SET idle_in_transaction_session_timeout = {limit}"
        )

    def lock_holder(self) -> str | None:
        query = f"SELECT application_name FROM {_HOLDER} AND NOT {_IS_STUCK.format(STUCK_SECONDS)}"
        if not (rows := self.query(query)):
            return None
        name: str = rows[0][0].removeprefix(_NAME_PREFIX)
        whole = self.last_stamp().partition(" ")[2] if len(name) == _LONGEST_NAME else ""
        return whole if whole.startswith(name) else name

    def evict_stuck_holder(self) -> None:
        """Such a session is not idle, so the server never ends it, even if its client has died."""
        is_stuck = _IS_STUCK.format(STUCK_SECONDS)
        self._run(f"SELECT pg_terminate_backend(pid) FROM {_HOLDER} AND {is_stuck}")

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

    def _shares_its_session(self, settings: dict[str, Any]) -> bool:
        """Whether a pooler lends this session to another client, or gives this client another."""
        query, info = "SELECT pg_backend_pid()", self._connection.info
        if (session := self.value(query)) == info.backend_pid:
            return False  # A pooler would have made up the second number.
        here = {"host": info.host, "hostaddr": info.hostaddr, "port": info.port}
        settings = {**settings, **here, "target_session_attrs": "any"}
        with self._translated(), closing(_connect(self.location, settings)) as other:
            client, deadline = other.pgconn, time.monotonic() + 1
            client.send_query(query.encode())
            while client.is_busy() and time.monotonic() < deadline:  # The pool may have no more.
                time.sleep(0.01)
                client.consume_input()
            answer = None if client.is_busy() else client.get_result()
            is_lent = answer and answer.ntuples and answer.get_value(0, 0) == b"%d" % session
            # Twice, since a pool of two that are lent in turn is now back at the first.
            return bool(is_lent) or any(self.value(query) != session for _ in range(2))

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


def _connect(url: DatabaseUrl, settings: dict[str, Any]) -> psycopg.Connection[tuple[Any, ...]]:
    """Open a session. Raises `Disconnected` if waiting may help, and else InputError."""
    try:
        return psycopg.connect(autocommit=True, **settings)
    except (psycopg.Error, UnicodeError) as error:
        # Each host that was tried has a line, which ends with its cause.
        lines = str(error).splitlines() or [""]
        causes = [line.rpartition("failed: ")[2].removeprefix("FATAL:").strip() for line in lines]
        wrong = [cause for cause in causes if _WRONG_URL.search(cause)]
        if isinstance(error, psycopg.OperationalError) and not wrong:
            raise Disconnected(f"cannot connect ({causes[0]})") from error
        cause = f"cannot connect ({(wrong or causes)[0]}); check the URL"
        raise InputError.at(url, None, cause) from error


def _read(url: DatabaseUrl) -> dict[str, Any]:
    try:
        return conninfo_to_dict(url.in_full)
    except (psycopg.Error, UnicodeError) as error:
        # What the message goes on to quote may be a part of the password.
        cause = _first_line(error).partition(":")[0]
        raise InputError.at(url, None, f"is not a valid URL ({cause}); write {URL_FORM}") from None


def _first_line(error: Exception) -> str:
    return str(error).partition("\n")[0]
