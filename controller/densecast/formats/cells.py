"""The columns of a trace and of the tables that go with it, and how their cells are read."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from densecast.formats.topology import Topology
from densecast.inputs import units
from densecast.inputs.clock import TimeReader
from densecast.inputs.columns import Layout
from densecast.inputs.errors import InputError, quoted
from densecast.inputs.headings import is_bare_number, with_unit
from densecast.inputs.streams import read_stream_url
from densecast.inputs.table import TableFile, open_table

_TIME = (
    "timestamp ts t arrival arrivaltime arrive arrived start starttime begin join jointime joined"
    " joinedat requesttime datetime"
)
_RATE = "bandwidth bitrate bw datarate streamrate throughput speed demand mbps kbps bps gbps"
_DURATION = (
    "stay holdingtime holdtime holding hold lifetime dur sessionlength sessionduration sessiontime"
    " staytime watchtime viewingtime servicetime dwell dwelltime length"
)
_END = "endtime leave leavetime left leftat departure departuretime stop stoptime finish until"
_NODE = (
    "receiver receivernode destination destinationnode dst dstnode dest nodeid nodename switch"
    " target sink to member subscriber client viewer user host site location"
)
_SOURCE = "src sourcenode srcnode sourceid sender origin root from server headend"
TRACE = Layout(
    {
        "time": _TIME + " date",
        "node": _NODE,
        "group": "groupaddress groupaddr groupip multicastgroup multicastaddress mcastgroup grp"
        " groupid groupname channel channelname channelid stream streamid content program",
        "source": _SOURCE,
        "rate": _RATE,
        "revenue": "price value profit prize reward payment fee bid income utility",
        "duration": _DURATION,
        "priority": "prio",
        "vlan": "vlanid vid",
        "end": _END,
        "date": "day",
        "event": "action eventtype",
    },
    required=("time", "node", "group", "source"),
)
BACKGROUND = Layout(
    {
        "time": _TIME,
        "from": f"source {_SOURCE}",
        "to": _NODE,
        "rate": _RATE,
        "duration": _DURATION,
        "end": _END,
    },
    required=("time", "from", "to", "rate"),
    can_choose=False,
)
FAILURES = Layout(
    {
        "time": f"{_TIME} down failed",
        "from": f"source {_SOURCE} a nodea node1",
        "to": f"{_NODE} b nodeb node2",
        "duration": f"{_DURATION} outage downtime",
        "end": f"{_END} up restored",
    },
    required=("time", "from", "to"),
    can_choose=False,
)
COSTS = Layout(
    {
        "time": _TIME,
        "from": f"source {_SOURCE} a nodea node1",
        "to": f"{_NODE} b nodeb node2",
        "cost": "price weight tariff newcost linkcost",
    },
    required=("time", "from", "to", "cost"),
    can_choose=False,
)
UNIX_TIMES_FROM = 1e9
_ABSENT = {"-", "na", "n/a", "nan", "none", "null"}
_FOR_EVER = {"inf", "infinity", "∞", "never", "forever", *_ABSENT}
_ADDRESS = re.compile(r"[\d.]*\.\d*\.[\d./]*|\[?[\da-fA-F]*:[\da-fA-F]*:\S*|#[A-Z/0]+[!?]?")


class ChannelName(str):
    """A group that a trace gives by name, and not by address."""


def read_cells(
    path: Path, table: TableFile, topology: Topology, clock: TimeReader
) -> Iterator[tuple[int, dict[str, Any]]]:
    """Each row's line and values. A date is folded into `time`, and an end into `duration`."""
    mark = table.decimal_mark
    parsers: dict[str, Callable[[str], Any]] = {
        "time": partial(clock.read, decimal_mark=mark),
        "end": lambda text: None if text.lower() in _FOR_EVER else clock.read(text, mark),
        "group": lru_cache(4096)(_group),
        "rate": lru_cache(256)(partial(_rate, decimal_mark=mark)),
        "revenue": lru_cache(256)(partial(_revenue, decimal_mark=mark)),
        "cost": partial(_revenue, decimal_mark=mark),
        "duration": lambda text: None if text.lower() in _FOR_EVER else units.seconds(text, mark),
        "priority": partial(_whole, least=-(10**9), most=10**9),
        "vlan": partial(_whole, least=0, most=4094),
        "event": _join,
    }
    switch = lru_cache(4096)(topology.switch)
    measured = {
        c: unit for c, unit in table.units.items() if c in ("time", "end", "rate", "duration")
    }
    for line, row in table.rows:
        if date := row.pop("date", None):
            row |= {
                c: f"{date} {row[c]}" for c in ("time", "end") if re.match(r"\d+:", row.get(c, ""))
            }
        cells = {}
        for column, text in row.items():
            try:
                text = with_unit(text, measured.get(column, ""))
                if (value := parsers.get(column, switch)(text)) is not None:
                    cells[column] = value
            except ValueError as error:
                raise InputError.at(path, line, f"{column}: {error}") from None
        if "end" in cells:
            stay = round(cells.pop("end") - cells["time"], 6)
            if stay < 0:
                raise InputError.at(path, line, "end: comes before the row's time")
            if abs(cells.setdefault("duration", stay) - stay) > 1:
                cause = f"duration: is not the {stay:g} s from its time to its end; keep one column"
                raise InputError.at(path, line, cause)
        yield line, cells


def read_timed_cells(
    path: Path, layout: Layout, topology: Topology
) -> tuple[list[tuple[int, dict[str, Any]]], list[str]]:
    """The rows of a table that goes with a trace and counts from its start, and warnings."""
    clock = TimeReader()
    with open_table(path, layout) as table:
        rows = list(read_cells(path, table, topology, clock))
    if clock.dated or any(cells["time"] >= UNIX_TIMES_FROM for _, cells in rows):
        raise InputError.at(path, None, "time: write seconds from the trace's start, not dates")
    return rows, table.warnings


def _group(text: str) -> str:
    if stream := read_stream_url(text):
        return units.group_address(stream.group)
    return units.group_address(text) if _ADDRESS.fullmatch(text) else ChannelName(text)


def _rate(text: str, decimal_mark: str | None) -> int:
    if is_bare_number(text):
        raise ValueError(f'{quoted(text)} has no unit; write {text}Mbit, or head it "rate (Mbit)"')
    return units.rate_bps(text, decimal_mark)


def _revenue(text: str, decimal_mark: str | None) -> float:
    revenue = units.number(text.strip("$€£¥"), decimal_mark)
    if not 0 <= revenue <= 1e15:
        raise ValueError(f"{quoted(text)} must lie between 0 and 1e15")
    return revenue


def _whole(text: str, least: int, most: int) -> int | None:
    if text.lower() in _ABSENT:
        return None
    value = units.number(text)
    if not (value.is_integer() and least <= value <= most):
        raise ValueError(f"{quoted(text)} is not a whole number from {least:,} to {most:,}")
    return int(value)


def _join(text: str) -> None:
    """Refuse a log of events, whose leaves would otherwise count as requests."""
    if text.lower() not in ("join", "joined", "request", "start", "subscribe"):
        raise ValueError(
            f"{quoted(text)} is not a join; give each request one row, with its duration or end,"
            " or give --column ignore=HEADING"
        )
