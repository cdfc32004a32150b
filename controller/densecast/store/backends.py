"""Choosing the back end for a state's location, and opening a state for a command."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

from densecast.inputs.errors import InputError
from densecast.inputs.locations import Location, is_url, read_location
from densecast.store.database import Database, reporting_damage
from densecast.store.sqlite import MAGIC, Sqlite


def locate(place: str | Location) -> Location:
    """Read a command's argument as a file's name or a URL, or raise InputError."""
    try:
        return read_location(place)
    except ValueError as error:
        raise InputError(f"the state {error}") from None


def is_state(place: str | Path) -> bool:
    """Whether a command's argument is a database's URL or an SQLite file."""
    if is_url(str(place)):
        return True
    if not Path(place).is_file():
        return False
    with Path(place).open("rb") as file:
        return file.read(len(MAGIC)) == MAGIC


def connect(location: Location, name: str = "command", to_lock: bool = True) -> Database:
    """Connect to a file or a server. On a server, other controllers see this one by `name`.

    Without `to_lock`, a replica will do.
    """
    if isinstance(location, Path):
        return Sqlite(location)
    try:
        from densecast.store.postgres import Postgres
    except ImportError as error:
        cause = "needs psycopg, which cannot be loaded; run: pip install 'densecast[postgres]'"
        raise InputError.at(location, None, cause) from error
    return Postgres(location, name, to_lock)


def in_use(location: Location) -> InputError:
    """Make the error for a state whose lock another controller holds."""
    other = ", or set state to another file" if isinstance(location, Path) else ""
    return InputError.at(location, None, f"is in use by another controller; stop that one{other}")


@contextmanager
def opened(place: str | Location, locked: bool = False) -> Iterator[Database]:
    """Give a command the database. Any failure to use it raises InputError.

    With `locked`, no controller may be running on it, and none can start within the block.
    """
    location = locate(place)
    with reporting_damage(location), closing(connect(location, to_lock=locked)) as database:
        if locked and not database.lock():
            raise in_use(location)
        yield database
