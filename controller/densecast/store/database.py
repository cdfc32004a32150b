"""What the store asks of a database. `sqlite` and `postgres` each provide it."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from typing import Any, NamedTuple, Optional

from densecast.inputs.errors import InputError
from densecast.inputs.locations import Location

Row = tuple[str, str]
"""A record's kind, and its value as JSON."""

Rows = dict[str, Optional[Row]]
"""Records by their stored keys. None stands for one that is gone."""

KeyOfRow = Callable[[str, str], str]
"""Gives the stored key of a record, from its kind and its JSON."""


class DatabaseError(Exception):
    """The database refused a statement, or could not carry it out."""


class Disconnected(DatabaseError):
    """There is no connection to the server, and so no lock. A later attempt may succeed."""


class Overdue(DatabaseError):
    """The server has not answered a call in time. It may yet carry it out."""


class Superseded(Exception):
    """The stored state is not as this controller left it, so it must not write to it again."""


class Forbidden(DatabaseError):
    """The database's user lacks a privilege."""


class Statement(NamedTuple):
    """SQL that both back ends understand. In it, `{rows}` stands for the tuples in `rows`."""

    sql: str
    rows: Sequence[Sequence[object]] = ()


class Database(ABC):
    """One connection, for one thread at a time. A failure raises `DatabaseError`."""

    location: Location

    @abstractmethod
    def format(self) -> int:
        """Return the format of the tables, or 0 if there are none yet."""

    @abstractmethod
    def query(self, sql: str) -> list[tuple[Any, ...]]:
        """Read rows."""

    @abstractmethod
    def snapshot(self) -> AbstractContextManager[None]:
        """Make all queries within the block see the same moment."""

    @abstractmethod
    def lock(self) -> bool:
        """Try to become the only writer. The lock lasts as long as the connection."""

    @abstractmethod
    def prepare(self, key_of_row: KeyOfRow) -> None:
        """Get ready to write: create the tables, or migrate those of an earlier format."""

    @abstractmethod
    def commit(self, statements: Iterable[Statement]) -> int:
        """Carry out the statements in one transaction, and count the rows that they changed."""

    @abstractmethod
    def tidy(self) -> None:
        """Do the housekeeping that is left out of commits to keep them quick."""

    @abstractmethod
    def next_term(self, least: int) -> int:
        """Return a number from `least` up that is higher than any given before."""

    @abstractmethod
    def close(self) -> None:
        """End the connection, and give up the lock."""

    def check(self) -> None:  # noqa: B027
        """Look for damage that reading the records would not show."""

    def value(self, sql: str) -> Any:
        """Read the one value that a query gives."""
        ((found,),) = self.query(sql)
        return found


class SharedDatabase(Database):
    """A database on a server, which standbys follow while the holder of the lock writes.

    Each commit leaves a stamp of its own. `stamps` has those that this session may have left: that
    of its last commit, and that of a later one whose answer never came.
    """

    stamps: tuple[str, ...]

    @abstractmethod
    def last_stamp(self) -> str:
        """Read the stamp of the last commit, whoever made it. It is empty if there is none."""

    @abstractmethod
    def expect_word_within(self, seconds: float) -> None:
        """Have the server end this session if it is ever silent for so long."""

    @abstractmethod
    def lock_holder(self) -> str | None:
        """Return the name of the controller that holds the lock, unless its session is stuck."""

    @abstractmethod
    def evict_stuck_holder(self) -> None:
        """End the session that holds the lock, if it is stuck: long waiting for a replica."""

    @abstractmethod
    def changed_rows(self) -> Rows | None:
        """Read the records that have changed since the last call. None if all must be read."""

    @abstractmethod
    def interrupt(self) -> None:
        """Break the connection, to end a call that is waiting on another thread."""


@contextmanager
def reporting_damage(location: Location) -> Iterator[None]:
    """Raise InputError for whatever fails to be read, decoded or fitted together in the block."""
    try:
        yield
    except (Disconnected, Overdue) as error:
        cure = "check the URL, and that the server is running"
        raise InputError.at(location, None, f"{error}; {cure}") from error
    except Forbidden as error:
        cure = "connect as the database's owner"
        raise InputError.at(location, None, f"{error}; {cure}") from error
    except (DatabaseError, ValueError, LookupError) as error:
        detail = str(error).partition("\n")[0]
        cause = f"is damaged ({detail}); it is untouched. Restore a copy, or move it away"
        raise InputError.at(location, None, cause) from error
