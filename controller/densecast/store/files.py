"""Handles a state file together with the files that SQLite keeps beside it."""

from __future__ import annotations

import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

_ENDINGS = ("", "-wal", "-shm", "-journal")


def files_of(path: Path) -> list[Path]:
    """Those that exist of a database and its logs. SQLite applies a log to any file of its name."""
    return [Path(name) for ending in _ENDINGS if os.path.lexists(name := f"{path}{ending}")]


def is_text(path: Path) -> bool:
    """Whether a file starts with no zero byte, as a configuration does and no database."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as file:
                return bool(start := file.read(4096)) and 0 not in start
    return False


def name_to_keep(path: Path) -> Path:
    """A free name for a state that is being replaced."""
    stem = f"{path}.replaced-{time.strftime('%Y%m%d-%H%M%S')}"
    names = (Path(f"{stem}-{number}" if number > 1 else stem) for number in count(1))
    return next(name for name in names if not files_of(name))


def set_aside(path: Path) -> Path | None:
    """Rename a database with its logs, and return its new name. None if all of them were empty."""
    files = files_of(path)
    if not any(file.stat().st_size for file in files):
        return None
    kept = name_to_keep(path)
    for file in files:
        file.rename(f"{kept}{file.name.removeprefix(path.name)}")
    return kept


@contextmanager
def keeping_owner(path: Path) -> Iterator[None]:
    """Give the files that root makes for a state to the owner of that state, or of its folder."""
    path = path.resolve()
    owner = next(each for each in (path, *path.parents) if each.exists()).stat()
    try:
        yield
    finally:
        for file in (path, f"{path}.lock") if os.geteuid() == 0 else ():
            with suppress(FileNotFoundError):
                os.chown(file, owner.st_uid, owner.st_gid, follow_symlinks=False)


def sync(path: Path) -> None:
    """Wait until a file, or the names in a folder, are on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
