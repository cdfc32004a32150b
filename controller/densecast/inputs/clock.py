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
_DAY_AND_MONTH = re.compile(
    r"(\d\d?)([./-])(\d\d?)\2(\d{4})(?:,? (\d\d?)(:[\d:.,]+) ?([AP]M)?)?(.*)", re.IGNORECASE
)


class TimeReader:
    """Reads times, all in one style: seconds, local dates, or dates with a zone."""

    def __init__(self) -> None:
        self._style: str | None = None
        self._origin: datetime | None = None
        self._day_first: bool | None = None

    @property
    def dated(self) -> bool:
        return self._origin is not None

    def read(self, text: str, decimal_mark: str | None) -> float:
        """Seconds as given or, for a date, since the first date that was read."""
        match = _ISO_8601.fullmatch(self._as_iso(text))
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

    def _as_iso(self, text: str) -> str:
        """Rewrite a date that ends in its year, once it is plain which number is the day."""
        if not (match := _DAY_AND_MONTH.fullmatch(text)):
            return text
        first, second, hour = int(match[1]), int(match[3]), int(match[5] or 0)
        if self._day_first is None and (match[2] == "." or max(first, second) > 12):
            self._day_first = second <= 12
        if self._day_first is None and first != second:
            return text
        day, month = (first, second) if self._day_first else (second, first)
        if match[7]:
            hour = hour % 12 + 12 * (match[7].upper() == "PM")
        return f"{match[4]}-{month:02}-{day:02}T{hour}{match[6] or ':00'}{match[8]}"

    def _since_origin(self, match: re.Match[str]) -> float:
        year, month, day, hour, minute = (int(part or 0) for part in match.groups()[:5])
        moment = datetime(year, month, day, hour, minute)
        self._origin = self._origin or moment
        zone = timedelta(hours=int(match[9] or 0), minutes=int(match[10] or 0))
        elapsed = moment - self._origin - (-zone if match[8] == "-" else zone)
        return elapsed.total_seconds() + float((match[6] or "0").replace(",", "."))
