"""The commands that copy a state: `backup`, `restore` and `move-state`."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument

from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.inputs.locations import Location
    from densecast.store.transfer import Transfer

_PLACE = "A state file, or postgresql://USER@HOST/DATABASE."


def backup(
    state: Annotated[str, Argument(metavar="STATE", help=_PLACE)],
    copy: Annotated[str, Argument(metavar="COPY", help="A new file.")],
) -> None:
    """Copy a state, with its log and recording, to one file. The controller may be running."""
    with _copying(state, copy) as (transfer, path):
        if not isinstance(path, Path):
            raise InputError.at(path, None, "is a database; name a new file for the backup")
        transfer.to_new_file(path)


def restore(
    copy: Annotated[str, Argument(metavar="COPY", help="A file that backup wrote.")],
    state: Annotated[str, Argument(metavar="STATE", help=_PLACE)],
) -> None:
    """Put a backup in place of a stopped controller's state, and keep that state in a file."""
    with _copying(copy, state) as (transfer, place):
        kept = transfer.to_state(place, replace=True)
    if kept:
        print(f"the state that was there is kept as {kept}")


def move_state(
    source: Annotated[str, Argument(metavar="FROM", help=_PLACE)],
    target: Annotated[str, Argument(metavar="TO", help="A new file, or an empty database.")],
) -> None:
    """Copy a stopped controller's state, log and recording between SQLite and PostgreSQL."""
    with _copying(source, target, locked=True) as (transfer, place):
        transfer.to_state(place)
    print("set `state` to it in the configuration; the old one is no longer needed")


@contextmanager
def _copying(
    source: str, target: str, locked: bool = False
) -> Iterator[tuple["Transfer", "Location"]]:
    """Open and check the source for a block that copies it, and then say what was copied."""
    from densecast.store import backends
    from densecast.store.transfer import Transfer

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # eventlet and os-ken announce their own deprecations.
        from densecast.service.state import key_of_row

    old, new = backends.locate(source), backends.locate(target)
    if isinstance(old, Path) and not old.is_file():
        raise InputError.at(old, None, "is not a file")
    if isinstance(old, Path) and not backends.is_state(old):
        raise InputError.at(old, None, "holds no state; name the file that `state` is set to")
    if os.path.realpath(source) == os.path.realpath(target):
        raise InputError.at(old, None, "is given twice; name another place to copy it to")
    with backends.opened(old, locked=locked) as database:
        yield (transfer := Transfer(database, key_of_row)), new
    records, decisions = transfer.counts["state"], transfer.counts["decisions"]
    print(f"copied {records} records and {decisions} decisions to {new}")
