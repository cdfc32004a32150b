"""Reads a table of links whose header names its columns."""

from __future__ import annotations

import re
from collections import Counter

from densecast.formats.graphs.capacities import capacity_unit
from densecast.formats.graphs.drawing import (
    BadGraph,
    Drawing,
    is_missing,
)
from densecast.formats.graphs.header import Header
from densecast.formats.graphs.measures import kind_of
from densecast.formats.graphs.rows import Rows
from densecast.formats.graphs.values import braces_of, capacity_of
from densecast.inputs.errors import quoted
from densecast.inputs.headings import with_unit

_RATE = re.compile(r"(?i)[\d.,]+\s*[kmgt]?(bits?(/s)?|bps|b/s)")


def read(rows: Rows, header: Header) -> Drawing:
    drawing = Drawing("table with a header", warnings=[header.warning] if header.warning else [])
    names = header.names
    others = {column: name for column, name in enumerate(names) if column not in header.ends}
    speeds = {c: unit for c, name in others.items() if (unit := capacity_unit(name)) is not None}
    if len(speeds) > 1:
        shown = " and ".join(quoted(names[column]) for column in speeds)
        raise BadGraph(f"{shown} both give a capacity; keep one", rows.lines[header.place].number)
    for name, times in Counter(others.values()).items():
        if times > 1 and kind_of(name) in ("cost", "delay"):
            cause = f"the column {quoted(name)} appears twice; keep one"
            raise BadGraph(cause, rows.lines[header.place].number)
    lines = [line for line in rows.lines[header.place + 1 :] if line.cells != names]
    for column in others if lines and not speeds else ():
        # Whatever its heading, a column of rates holds the capacities.
        values = {cell for line in lines for cell in line.cells[column : column + 1] if cell}
        if values and not speeds and all(map(_RATE.fullmatch, values)):
            speeds[column] = ""
    commas = any(re.search(r"\d,\d\d?(?!\d)", cell) for line in lines[:2000] for cell in line.cells)
    drawing.decimal_mark = "," if commas else None
    drawing.columns = [name for column, name in others.items() if column not in speeds and name]
    for line in lines:
        cells = line.cells + [""] * (len(names) - len(line.cells))
        if len(cells) > len(names) and (rows.separator == "," or len(names) > 2):
            cause = (
                f"{len(cells)} cells under {len(names)} columns; quote any that hold a separator"
            )
            raise BadGraph(cause, line.number)
        if not all(cells[end] for end in header.ends):
            raise BadGraph(f"{quoted(' '.join(line.cells))} lacks an end of the link", line.number)
        attributes = {name: cells[c] for c, name in others.items() if c not in speeds}
        attributes |= braces_of(line) | dict(zip(["label"], cells[len(names) :]))
        for column, unit in speeds.items():
            if not is_missing(cells[column]):
                attributes |= capacity_of(
                    with_unit(cells[column], unit), line, drawing.decimal_mark
                )
        a, b = (drawing.mention(cells[end]) for end in header.ends)
        drawing.connect(a, b, attributes, line.number)
    return drawing
