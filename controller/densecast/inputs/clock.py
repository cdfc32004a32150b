"""Reads a column of times as seconds, whether it holds seconds or dates."""

from __future__ import annotations

import re
from datetime import datetime, timedelta

from densecast.inputs import units
from densecast.inputs.errors import quoted

_ISO_8601 = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"\s*(Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Clock:
    """Reads times, all in one style: seconds, local dates, or dates with a zone."""

    def __init__(self) -> None:
        self._style: str | None = None
        self._origin: datetime | None = None

    @property
    def dated(self) -> bool:
        return self._origin is not None

    def read(self, text: str, decimal_mark: str | None) -> float:
        """Seconds as given or, for a date, since the first date that was read."""
        match = _ISO_8601.fullmatch(text)
        style = "a date with a zone" if match and match[7] else "a date" if match else "seconds"
        self._style = self._style or style
        if not match and re.match(r"\d+[/.-]\d+[/.-]\d+", text):
            raise ValueError(f"{quoted(text)} is ambiguous; write ISO 8601, as in 2024-02-01T12:00")
        if len(text) > 12 and text.isdecimal():
            raise ValueError(f'{quoted(text)} is not seconds; head its column as in "time (ms)"')
        time = self._since_origin(match) if match else units.seconds(text, decimal_mark)
        if style != self._style:
            raise ValueError(f"{quoted(text)} is {style}, but the first row has {self._style}")
        return time

    def _since_origin(self, match: re.Match[str]) -> float:
        year, month, day, hour, minute = (int(part or 0) for part in match.groups()[:5])
        moment = datetime(year, month, day, hour, minute)
        self._origin = self._origin or moment
        zone = timedelta(hours=int(match[9] or 0), minutes=int(match[10] or 0))
        elapsed = moment - self._origin - (-zone if match[8] == "-" else zone)
        return elapsed.total_seconds() + float((match[6] or "0").replace(",", "."))
