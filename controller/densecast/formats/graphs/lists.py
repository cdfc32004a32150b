"""Reads graphs written as rows: a table with a header, an edge list, or an adjacency list."""

from __future__ import annotations

import re
from collections import Counter

from densecast.formats.graphs import counted, matrix, table
from densecast.formats.graphs.capacities import capacity_unit
from densecast.formats.graphs.drawing import (
    BadGraph,
    Drawing,
    UnknownFormat,
    is_missing,
)
from densecast.formats.graphs.header import Header, ends_of, find_header
from densecast.formats.graphs.preamble import without_preamble
from densecast.formats.graphs.rows import Line, Rows, split_rows
from densecast.formats.graphs.values import braces_of, capacity_of, title_of
from densecast.inputs.errors import quoted
from densecast.inputs.headings import is_bare_number
from densecast.inputs.names import folded

FORMS = ("edges", "table", "adjacency", "matrix")


def read(text: str) -> Drawing:
    """Read rows in the form that they seem to have."""
    rows = _rows(text)
    if re.search(r"(?m)^p \w+ \d+ \d+", text[:10_000]):
        raise UnknownFormat("it looks like DIMACS")
    if any(len(line.cells) == 1 and line.braces for line in rows.lines[:1000]):
        return _multiline_adjacency(rows.lines)
    if drawing := matrix.read(rows.lines) or counted.read(rows.lines):
        return drawing
    (_, first, _), *others = rows.lines[:2]
    if (
        not others
        and first[2:]
        and ends_of(first)
        and any(capacity_unit(c) is not None for c in first)
    ):
        raise BadGraph("has a header but no links")
    if {"time", "node", "group", "source"} <= {cell.lower() for cell in first}:
        raise BadGraph("is a trace of requests, and not a topology; name one with --topology")
    header = find_header(rows)
    if header and (rows.separator or not _is_adjacency(rows.lines[header.place + 1 :])):
        return table.read(rows, header)
    drawing = Drawing("edge list")
    lines = rows.lines[header.place + 1 :] if header else without_preamble(rows.lines, drawing)
    if _is_adjacency(lines):
        _add_neighbours(drawing, lines)
    else:
        _add_edges(drawing, lines, spaced=rows.separator is None)
    if stated := re.search(r"(?im)^#\s*nodes:\s*(\d+)\s+edges:\s*(\d+)", text[:10_000]):  # SNAP
        drawing.check_counts(nodes=stated[1], edges=stated[2])
    return drawing


def read_as(form: str, text: str) -> Drawing:
    """Read rows in one of `FORMS`, whatever they seem to be."""
    rows, drawing = _rows(text), Drawing("edge list")
    if form == "table":
        first = rows.lines[0]
        if not (header := find_header(rows)) and len(first.cells) < 2:
            raise BadGraph("is not a header with a column for each end of a link", first.number)
        return table.read(rows, header or Header(0, first.cells, ends=(0, 1)))
    if form == "matrix":
        return matrix.read(rows.lines) or matrix.read_bare(rows.lines)
    if form == "adjacency":
        _add_neighbours(drawing, rows.lines)
    else:
        _add_edges(drawing, rows.lines, spaced=False)
    return drawing


def _rows(text: str) -> Rows:
    rows = split_rows(text)
    if not rows.lines:
        raise BadGraph("has no nodes")
    return rows


def _add_neighbours(drawing: Drawing, lines: list[Line]) -> None:
    drawing.format = "adjacency list"
    for line in lines:
        node, *neighbours = (drawing.mention(cell.rstrip(":,")) for cell in line.cells if cell)
        for neighbour in neighbours:
            drawing.connect(node, neighbour, {})


def _multiline_adjacency(lines: list[Line]) -> Drawing:
    """Read networkx's form: a node and its degree, and then a line for each neighbour."""
    drawing, node = Drawing("adjacency list"), None
    for line in lines:
        if len(line.cells) == 2 and line.cells[1].isdecimal() and not line.braces:
            node = drawing.mention(line.cells[0])
        elif node is not None and len(line.cells) == 1:
            drawing.connect(node, drawing.mention(line.cells[0]), braces_of(line))
        else:
            cause = f"{quoted(' '.join(line.cells))} is not NODE NODE [CAPACITY]"
            raise UnknownFormat(cause, line.number)
    return drawing


def _add_edges(drawing: Drawing, lines: list[Line], spaced: bool) -> None:
    """Add an edge for each row: two nodes, then any of a capacity, delay, length and weight."""
    ignored: list[int] = []
    for line in lines:
        rest = [cell for cell in line.cells[2:] if not is_missing(cell)]
        words = [cell for cell in rest if not re.match(r"[+−-]?[.,]?\d", cell)]
        if (
            len(line.cells) < 2
            or not all(line.cells[:2])
            or (spaced and words[:1] == rest[:1] != [])
        ):
            cause = f"{quoted(' '.join(line.cells))} is not NODE NODE [CAPACITY]"
            raise UnknownFormat(cause, line.number)
        values = {title_of(cell): cell for cell in reversed(rest) if cell not in words}
        if len(values) < len(rest) or "loss" in values:
            ignored.append(line.number)
        if "capacity" in values:
            values |= capacity_of(values.pop("capacity"), line, None)
        a, b = (drawing.mention(cell) for cell in line.cells[:2])
        drawing.connect(a, b, braces_of(line) | values, line.number)
    if ignored:
        drawing.warnings.append(
            f"read the first two cells as nodes, and ignored others from line {ignored[0]} on;"
            " a header such as source,target,capacity says which is which"
        )
    if ends_of(lines[0].cells[:2]) and not lines[0].braces:
        drawing.warnings.append(f"read line {lines[0].number} as a link, and not as a header")
    uses = Counter(end for edge in drawing.edges for end in edge[:2])
    if len(lines) > 2 and uses[drawing.edges[0].a] == uses[drawing.edges[0].b] == 1:
        drawing.warnings.append(
            f"the link on line {lines[0].number} meets no other; if it is a title, put # before it"
        )


def _is_adjacency(lines: list[Line]) -> bool:
    """Whether each row is a node and its neighbours, and not an edge and its weight."""
    if not lines or any(line.braces for line in lines):
        return False
    if all(line.cells[0].endswith(":") for line in lines):
        return any(line.cells[1:] for line in lines)
    listed = {folded(line.cells[0]): [*map(folded, filter(None, line.cells[1:]))] for line in lines}
    widths = {len(neighbours) for neighbours in listed.values()}
    named = {name for neighbours in listed.values() for name in neighbours}
    if len(listed) < len(lines) or widths <= {1} or not named:
        return False
    if named <= listed.keys() and (0 in widths or len(widths) > 1):
        return True
    ends = listed.keys() | {neighbours[0] for neighbours in listed.values() if neighbours}
    later = {name for neighbours in listed.values() for name in neighbours[1:]}
    if not all(map(is_bare_number, later)):
        # One shared word could be chance, as in prose. So ask that many are known as nodes.
        known = bool(named & listed.keys()) or 3 * len(later & ends) >= len(later)
        return (
            known and bool(later & ends) and not any(re.match(r"\d", name) for name in later - ends)
        )
    pairs = {(node, name) for node, neighbours in listed.items() for name in neighbours}
    mirrored = all((name, node) in pairs for node, name in pairs)
    return mirrored or (len(widths) > 2 and all(name.isdecimal() for name in named | ends))
