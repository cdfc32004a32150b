"""The scenarios that come with densecast. A command takes one as `example:NAME`."""

from __future__ import annotations

from pathlib import Path

from densecast.inputs.errors import InputError, quoted

PREFIX = "example:"


def files() -> dict[str, Path]:
    """Each example's file, by its name. A file's first line says what it shows."""
    return {file.stem: file for file in sorted(Path(__file__).parent.glob("*.yaml"))}


def file_of(name: str) -> Path:
    if file := files().get(name.removeprefix(PREFIX).lower()):
        return file
    raise InputError(f"{quoted(name)} is no example; there are {', '.join(files())}")


def resolved(path: Path) -> Path:
    """The example's file if `path` names one, and otherwise `path` itself."""
    return file_of(str(path)) if str(path).startswith(PREFIX) and not path.exists() else path
