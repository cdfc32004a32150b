"""Reads and writes traces of requests, and reads background load, as CSV."""

from __future__ import annotations

import csv
import sqlite3
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator, Mapping
from ipaddress import IPv4Network
from itertools import chain
from pathlib import Path
from typing import IO, Any, NamedTuple

from densecast.formats.cells import (
    BACKGROUND,
    TRACE,
    UNIX_TIMES_FROM,
    ChannelName,
    read_cells,
    read_timed_cells,
)
from densecast.formats.topology import Topology
from densecast.inputs import units
from densecast.inputs.clock import TimeReader
from densecast.inputs.columns import Choices
from densecast.inputs.errors import InputError, counted
from densecast.inputs.names import folded
from densecast.inputs.table import as_text, open_table

DEFAULT_RATE_BPS = 1_000_000
NAMED_GROUPS = IPv4Network("239.192.0.0/10")
"""Channels that a trace gives by name get addresses from here."""

Defaults = Callable[[str, int], Mapping[str, Any]]
"""Gives the values of a row's empty cells, by its group or its channel's name, and its VLAN."""


class Row(NamedTuple):
    """One request. With no `duration` it never leaves. `name` is its channel's, if it has one."""

    time: float
    node: int
    group: str
    source: int
    rate: int = DEFAULT_RATE_BPS
    revenue: float = 1.0
    duration: float | None = None
    priority: int = 0
    vlan: int = 0
    name: str = ""


COLUMNS = Row._fields[:-1]
_ALWAYS_WRITTEN = 7


class Load(NamedTuple):
    """Unicast between two switches, which the controller is not told about."""

    time: float
    sender: int
    receiver: int
    rate: int
    duration: float | None = None


class Trace:
    """A file's rows in order of time. They are kept on disk, so a long one takes no more memory."""

    def __init__(
        self,
        path: Path,
        topology: Topology,
        choices: Choices = (),
        defaults: Defaults = lambda group, vlan: {},
    ) -> None:
        self._store = sqlite3.connect("")
        weakref.finalize(self, self._store.close)
        self._store.execute(
            "CREATE TABLE rows"
            " (line, time, node, grp, source, rate, revenue, stay, priority, vlan, name)"
        )
        clock = TimeReader()
        with open_table(path, TRACE, choices) as table:
            self.warnings = table.warnings
            self.columns = set(table.units)
            self._store.executemany(
                "INSERT INTO rows VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
                (
                    (line, *_row(cells, defaults))
                    for line, cells in read_cells(path, table, topology, clock)
                ),
            )
        self._fill_gaps(path)
        length, start = self._store.execute("SELECT count(*), min(time) FROM rows").fetchone()
        self._length: int = length
        if not length:
            raise InputError.at(path, None, "has a header but no requests")
        if clock.dated or start >= UNIX_TIMES_FROM:
            self._store.execute("UPDATE rows SET time = round(time - ?, 6)", (start,))
        (end,) = self._store.execute("SELECT max(time) FROM rows").fetchone()
        if not clock.dated and 36_526 < start < end < min(start + 31, 55_000):  # 2000 to 2050.
            self.warnings.append(
                f"{path}: read times such as {start:g} as seconds;"
                " if they are a spreadsheet's dates, save them as ISO 8601"
            )
        self._check_rates(path)
        self._address_named_channels()

    def __len__(self) -> int:
        return self._length

    def __iter__(self) -> Iterator[Row]:
        for _, *cells in self._store.execute("SELECT * FROM rows ORDER BY time, line"):
            yield Row(*cells)

    def _fill_gaps(self, path: Path) -> None:
        """Give a row with no rate its channel's, and warn of empty cells that get a default."""
        if "rate" in self.columns:
            self._store.executescript(
                "CREATE TABLE rates AS SELECT source, grp, vlan, max(rate) AS rate FROM rows"
                " GROUP BY source, grp, vlan;"
                "CREATE INDEX channels ON rates (source, grp, vlan);"
                "UPDATE rows SET rate = (SELECT rate FROM rates WHERE (source, grp, vlan)"
                " = (rows.source, rows.grp, rows.vlan)) WHERE rate IS NULL"
            )
        for column, show in (("rate", units.format_rate), ("revenue", "{:g}".format)):
            default = Row._field_defaults[column]
            query = f"SELECT count(*), min(line) FROM rows WHERE {column} IS NULL"
            empty, line = self._store.execute(query).fetchone()
            self._store.execute(f"UPDATE rows SET {column} = ? WHERE {column} IS NULL", (default,))
            if empty and column in self.columns:
                others = f", and in {counted(empty - 1, 'more row')}" * (empty > 1)
                self.warnings.append(
                    f"{path}:{line}: {column}: is empty here{others}; read as {show(default)}"
                )

    def _check_rates(self, path: Path) -> None:
        conflict = self._store.execute(
            "SELECT line, coalesce(nullif(name, ''), grp), first FROM (SELECT *,"
            " first_value(rate) OVER w AS first_rate, first_value(line) OVER w AS first FROM rows"
            " WINDOW w AS (PARTITION BY source, grp, vlan ORDER BY line))"
            " WHERE rate != first_rate ORDER BY line LIMIT 1"
        ).fetchone()
        if conflict:
            line, group, first = conflict
            cause = f"rate: differs from line {first}; one source sends {group} at one rate"
            raise InputError.at(path, line, cause)

    def _address_named_channels(self) -> None:
        """Give each name an address that no row uses, in the order of first mention."""
        query = "SELECT grp FROM rows WHERE name {} '' GROUP BY grp ORDER BY min(line)"
        if names := [name for (name,) in self._store.execute(query.format("!="))]:
            taken = {group for (group,) in self._store.execute(query.format("="))}
            free = (group for group in map(str, NAMED_GROUPS.hosts()) if group not in taken)
            self._store.create_function("address", 1, dict(zip(names, free)).get)
            self._store.execute("UPDATE rows SET grp = address(grp) WHERE name != ''")


def read_background(path: Path, topology: Topology) -> tuple[list[Load], list[str]]:
    """The loads in a file, and warnings about it."""
    rows, warnings = read_timed_cells(path, BACKGROUND, topology)
    loads = [Load(c["time"], c["from"], c["to"], c["rate"], c.get("duration")) for _, c in rows]
    return loads, warnings


def write_trace(file: IO[str], rows: Iterable[Row], label: Callable[[int], str]) -> None:
    """Write rows as CSV, with columns for priority and VLAN only if some row has one."""
    with tempfile.TemporaryFile("w+", encoding="utf-8", newline="") as spool:
        spooler, width = csv.writer(spool), _ALWAYS_WRITTEN
        for row in rows:
            spooler.writerow(cells_of(row, label))
            width = len(COLUMNS) if row.priority or row.vlan else width
        spool.seek(0)
        lines = chain([COLUMNS], csv.reader(spool))
        csv.writer(file, lineterminator="\n").writerows(cells[:width] for cells in lines)


def cells_of(row: Row, label: Callable[[int], str]) -> tuple[object, ...]:
    """A row's cells under `COLUMNS`, safe to open in a spreadsheet."""
    names = map(as_text, (label(row.node), row.name or row.group, label(row.source)))
    stay = "" if row.duration is None else round(row.duration, 6)
    terms = units.format_rate(row.rate), f"{row.revenue:.15g}", stay, row.priority, row.vlan
    return round(row.time, 6), *names, *terms


def _row(cells: dict[str, Any], defaults: Defaults) -> Row:
    """A row, with None for a rate or a revenue that neither it nor `defaults` gives."""
    group = cells["group"]
    values = {"rate": None, "revenue": None, **defaults(str(group), cells.get("vlan", 0)), **cells}
    if isinstance(group, ChannelName):
        values |= {"group": folded(group), "name": str(group)}
    return Row(**values)
