"""Reads a point in time: a date, a time of day, an age, or seconds since 1970."""

from __future__ import annotations

import re
from contextlib import suppress
from datetime import datetime

from densecast.inputs import units
from densecast.inputs.errors import quoted

LATEST = 1e11
"""A later time, in seconds since 1970, was probably meant as milliseconds."""

_DAYS = re.compile(r"(\d+(?:\.\d+)?) ?d(?:ays?)?")


def read_moment(value: object, now: float) -> float:
    """Give the seconds since 1970. A date or a time is local, unless it has a zone.

    >>> [read_moment(text, now=90_000) for text in ("1970-01-02T00:00Z", "1h", "1d", "500")]
    [86400.0, 86400.0, 3600.0, 500.0]
    """
    text = str(value).strip()
    with suppress(ValueError, OverflowError):
        if abs(moment := _seconds(text, now)) < LATEST:
            return moment
    raise ValueError(
        f"{quoted(value)} is not a time; write 2026-03-01, 2026-03-01T18:30, 18:30, an age such"
        " as 2h or 7d, or seconds since 1970"
    )


def _seconds(text: str, now: float) -> float:
    if re.fullmatch(r"\d\d?:\d\d(:\d\d)?", text):
        text = f"{datetime.fromtimestamp(now).date()}T{'0' * (text[1] == ':')}{text}"
    if re.match(r"\d{4}-\d\d-\d\d", text):
        return datetime.fromisoformat(text.replace("Z", "+00:00")).timestamp()
    if days := _DAYS.fullmatch(text):
        return now - float(days[1]) * 86_400
    return now - units.seconds(text) if text[-1:].isalpha() else float(text)
