"""Traces of requests, and of background load, as CSV."""

from __future__ import annotations

import csv
import re
import sqlite3
import weakref
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from functools import lru_cache, partial
from pathlib import Path
from typing import IO, Any, NamedTuple

from densecast.evaluation.topology import Topology
from densecast.inputs import units
from densecast.inputs.errors import InputError, quoted
from densecast.inputs.table import as_text, open_table

DEFAULT_RATE_BPS = 1_000_000
_ISO_8601 = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)(?:[T ](\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"\s*(Z|UTC|([+-])(\d\d):?(\d\d)?)?",
    re.IGNORECASE,
)


class Row(NamedTuple):
    """One request. With no `duration` it never leaves."""

    time: float
    node: int
    group: str
    source: int
    rate: int = DEFAULT_RATE_BPS
    revenue: float = 1.0
    duration: float | None = None
    priority: int = 0
    vlan: int = 0


class Load(NamedTuple):
    """Unicast between two switches, which the controller is not told about."""

    time: float
    sender: int
    receiver: int
    rate: int
    duration: float | None = None


class Trace:
    """Rows in order of time. They are kept on disk, so a long trace takes no more memory."""

    def __init__(self, path: Path, topology: Topology) -> None:
        self._store = sqlite3.connect("")
        weakref.finalize(self, self._store.close)
        self._store.execute(
            "CREATE TABLE rows (line, time, node, grp, source, rate, revenue, stay, priority, vlan)"
        )
        clock = _Clock()
        rows = _read(path, topology, clock, Row._fields[:4], Row._fields[4:])
        self._store.executemany(
            "INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
            ((line, *Row(**cells)) for line, cells in rows),
        )
        if clock.dated:
            self._store.execute(
                "UPDATE rows SET time = round(time - (SELECT min(time) FROM rows), 6)"
            )
        self._length: int = self._store.execute("SELECT count(*) FROM rows").fetchone()[0]
        if not self._length:
            raise InputError.at(path, None, "has a header but no requests")
        self._check_rates(path)

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Row]:
        for _, *cells in self._store.execute("SELECT * FROM rows ORDER BY time, line"):
            yield Row(*cells)

    def _check_rates(self, path: Path) -> None:
        conflict = self._store.execute(
            "SELECT line, grp, first FROM (SELECT *, first_value(rate) OVER w AS first_rate,"
            " first_value(line) OVER w AS first FROM rows"
            " WINDOW w AS (PARTITION BY source, grp ORDER BY line))"
            " WHERE rate != first_rate ORDER BY line LIMIT 1"
        ).fetchone()
        if conflict:
            line, group, first = conflict
            cause = f"rate: differs from line {first}; one source sends {group} at one rate"
            raise InputError.at(path, line, cause)


def read_background(path: Path, topology: Topology) -> list[Load]:
    clock = _Clock()
    rows = _read(path, topology, clock, ("time", "from", "to", "rate"), ("duration",))
    loads = [Load(c["time"], c["from"], c["to"], c["rate"], c.get("duration")) for _, c in rows]
    if clock.dated:
        raise InputError.at(path, None, "time: write seconds from the trace's start, not dates")
    return loads


def write_trace(file: IO[str], rows: Iterable[Row], label: Callable[[int], str]) -> None:
    writer = csv.writer(file, lineterminator="\n")
    writer.writerow(Row._fields[:7])
    for time, node, group, source, rate, revenue, duration, *_ in rows:
        places = as_text(label(node)), group, as_text(label(source))
        stay = "" if duration is None else round(duration, 6)
        writer.writerow((round(time, 6), *places, units.format_rate(rate), f"{revenue:.15g}", stay))


def _read(
    path: Path, topology: Topology, clock: _Clock, required: Any, optional: Any
) -> Iterator[tuple[int, dict[str, Any]]]:
    with open_table(path, required, optional) as (rows, mark):
        parsers: dict[str, Callable[[str], Any]] = {
            "time": partial(clock.read, decimal_mark=mark),
            "group": lru_cache(4096)(units.group_address),
            "rate": lru_cache(256)(partial(units.rate_bps, decimal_mark=mark)),
            "revenue": partial(_revenue, decimal_mark=mark),
            "priority": int,
            "vlan": int,
            "duration": partial(units.seconds, decimal_mark=mark),
        }
        for line, row in rows:
            cells = {}
            for column in (*required, *optional):
                if column in row:
                    try:
                        cells[column] = parsers.get(column, topology.switch)(row[column])
                    except ValueError as error:
                        raise InputError.at(path, line, f"{column}: {error}") from None
            yield line, cells


def _revenue(text: str, decimal_mark: str | None) -> float:
    revenue = units.number(text, decimal_mark)
    if not 0 <= revenue <= 1e15:
        raise ValueError(f"{quoted(text)} must lie between 0 and 1e15")
    return revenue


class _Clock:
    """Reads times, all in one style: seconds, local dates, or dates with a zone."""

    def __init__(self) -> None:
        self._style: str | None = None
        self._origin: datetime | None = None

    @property
    def dated(self) -> bool:
        return self._origin is not None

    def read(self, text: str, decimal_mark: str | None) -> float:
        match = _ISO_8601.fullmatch(text)
        style = "a date with a zone" if match and match[7] else "a date" if match else "seconds"
        self._style = self._style or style
        if not match and re.match(r"\d+[/.-]\d+[/.-]\d+", text):
            raise ValueError(f"{quoted(text)} is ambiguous; write ISO 8601, as in 2024-02-01T12:00")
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
