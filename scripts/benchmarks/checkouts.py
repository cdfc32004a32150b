"""This checkout of densecast and another, so that one run can measure both."""

from __future__ import annotations

import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from benchmarks.inputs import REPOSITORY
from densecast.inputs.errors import InputError

RELEASE = "cac2884"
"""The commit that the speed targets are set against."""


class Checkout(NamedTuple):
    """A folder with densecast's sources. They run on this environment's libraries."""

    name: str
    folder: Path

    def python(self, *arguments: object) -> list[str]:
        """The command that runs Python with this checkout as `densecast`.

        It keeps its bytecode, as an installed copy does.
        """
        path = f"PYTHONPATH={self.folder / 'controller'}:{REPOSITORY / 'scripts'}:{REPOSITORY}"
        return ["env", "-u", "PYTHONDONTWRITEBYTECODE", path, sys.executable, *map(str, arguments)]


THIS = Checkout("densecast", REPOSITORY)


@contextmanager
def checkout(folder_or_commit: str) -> Iterator[Checkout]:
    """The checkout in a folder, or else a commit of this repository, unpacked for the while."""
    if (given := Path(folder_or_commit).resolve()).joinpath("controller", "densecast").is_dir():
        yield Checkout(given.name, given)
        return
    command = ["git", "-C", REPOSITORY, "archive", "--", folder_or_commit, "controller"]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        raise InputError(
            f"--beside: {folder_or_commit!r} is neither a checkout of densecast nor a commit that"
            " git finds in this repository"
        ) from None
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield Checkout(folder_or_commit, Path(folder))
