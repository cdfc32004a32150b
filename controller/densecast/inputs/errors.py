"""Defines the error that a user is shown without a traceback, and words its messages."""

from __future__ import annotations

import difflib
from collections.abc import Iterable


class PolicyFailed(RuntimeError):
    """A policy raised in a run. A controller carries on, but an experiment would mislead."""


class InputError(Exception):
    """Bad input or a missing prerequisite. The message says where, what, and what to do."""

    @classmethod
    def at(cls, file: object, line: int | None, cause: object) -> InputError:
        return cls(f"{file}:{line}: {cause}" if line else f"{file}: {cause}")


def suggestion(word: str, known: Iterable[str], cutoff: float = 0.5) -> str:
    """The end of a message that names the nearest known word, if one is near.

    >>> suggestion("capcity", ["capacity", "pricing"])
    '; did you mean "capacity"?'
    """
    spellings = {name.casefold(): name for name in known}
    near = difflib.get_close_matches(word[:200].casefold(), spellings, 1, cutoff)
    return f'; did you mean "{spellings[near[0]]}"?' if near else ""


def counted(number: int, noun: str) -> str:
    """A number with its noun.

    >>> counted(1, "link"), counted(1200, "link")
    ('1 link', '1,200 links')
    """
    return f"{number:,} {noun}{'s' * (number != 1)}"


def quoted(value: object) -> str:
    """Quote a value for a message, shortened and with its control characters escaped."""
    text = str(value)
    return '"' + printable(text[:60]) + ('…"' if len(text) > 60 else '"')


def printable(text: str) -> str:
    """Escape control characters, so that the text cannot steer a terminal."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
