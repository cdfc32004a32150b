"""Reads graphs written as rows: a table with a header, an edge list, or an adjacency list."""

from __future__ import annotations

import ast
import re
from collections import Counter

from densecast.formats.graphs import counted, matrix
from densecast.formats.graphs.capacities import capacity_unit
from densecast.formats.graphs.drawing import (
    Attributes,
    BadGraph,
    Drawing,
    UnknownFormat,
    is_missing,
)
from densecast.formats.graphs.header import Header, ends_of, find_header
from densecast.formats.graphs.measures import kind_of
from densecast.formats.graphs.rows import Line, Rows, split_rows
from densecast.inputs import units
from densecast.inputs.errors import quoted
from densecast.inputs.headings import is_bare_number, with_unit
from densecast.inputs.names import folded

_UNITS = {"length": "km|mi|(?-i:m)", "delay": "ms|us|µs|ns|s", "loss": "%"}
_RATE = re.compile(r"(?i)[\d.,]+\s*[kmgt]?(bits?(/s)?|bps|b/s)")
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


def read(text: str) -> Drawing:
    rows = split_rows(text)
    if not rows.lines:
        raise BadGraph("has no nodes")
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
        return _table(rows, header)
    drawing = Drawing("edge list")
    lines = rows.lines[header.place + 1 :] if header else _without_title(rows.lines, drawing)
    if _is_adjacency(lines):
        drawing.format = "adjacency list"
        for line in lines:
            node, *neighbours = (drawing.mention(cell.rstrip(":,")) for cell in line.cells if cell)
            for neighbour in neighbours:
                drawing.connect(node, neighbour, {})
    else:
        _add_edges(drawing, lines, spaced=rows.separator is None)
    if stated := re.search(r"(?im)^#\s*nodes:\s*(\d+)\s+edges:\s*(\d+)", text[:10_000]):  # SNAP
        drawing.check_counts(nodes=stated[1], edges=stated[2])
    return drawing


def _multiline_adjacency(lines: list[Line]) -> Drawing:
    """networkx's form: a node and its degree, and then a line for each neighbour."""
    drawing, node = Drawing("adjacency list"), None
    for line in lines:
        if len(line.cells) == 2 and line.cells[1].isdecimal() and not line.braces:
            node = drawing.mention(line.cells[0])
        elif node is not None and len(line.cells) == 1:
            drawing.connect(node, drawing.mention(line.cells[0]), _braces(line))
        else:
            cause = f"{quoted(' '.join(line.cells))} is not NODE NODE [CAPACITY]"
            raise UnknownFormat(cause, line.number)
    return drawing


def _table(rows: Rows, header: Header) -> Drawing:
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
        attributes |= _braces(line) | dict(zip(["label"], cells[len(names) :]))
        for column, unit in speeds.items():
            if not is_missing(cells[column]):
                attributes |= _capacity(with_unit(cells[column], unit), line, drawing.decimal_mark)
        a, b = (drawing.mention(cells[end]) for end in header.ends)
        drawing.connect(a, b, attributes, line.number)
    return drawing


def _add_edges(drawing: Drawing, lines: list[Line], spaced: bool) -> None:
    """Each row is two nodes and, in any order, a capacity, a delay, a length and a bare weight."""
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
        values = {_title(cell): cell for cell in reversed(rest) if cell not in words}
        if len(values) < len(rest) or "loss" in values:
            ignored.append(line.number)
        if "capacity" in values:
            values |= _capacity(values.pop("capacity"), line, None)
        a, b = (drawing.mention(cell) for cell in line.cells[:2])
        drawing.connect(a, b, _braces(line) | values, line.number)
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


def _title(cell: str) -> str:
    """What a number in an edge list is, by its unit."""
    for title, pattern in _UNITS.items():
        if re.fullmatch(rf"(?i)[\d.,]+\s*({pattern})", cell):
            return title
    return "weight" if is_bare_number(cell) else "capacity"


def _capacity(text: str, line: Line, decimal_mark: str | None) -> Attributes:
    try:
        if is_bare_number(text):
            return {"capacity": repr(units.number(text, decimal_mark))}
        if re.fullmatch(r"0+([.,]0*)?\s*[a-zA-Z/]+", text):
            return {}
        return {"capacity": units.format_rate(units.rate_bps(text, decimal_mark))}
    except ValueError as error:
        raise BadGraph(f"capacity: {error}", line.number) from None


def _braces(line: Line) -> Attributes:
    if len(line.braces) < 3:
        return {}
    text = _NUMPY_SCALAR.sub(r"\1", line.braces[: line.braces.rfind("}") + 1][:10_000])
    try:
        return dict(ast.literal_eval(re.sub(r"(?<=: )(inf|nan)\b", "None", text)))
    except (ValueError, SyntaxError, TypeError, MemoryError):
        cause = f"{quoted(line.braces)} is not a dict of attributes"
        raise UnknownFormat(cause, line.number) from None


def _without_title(lines: list[Line], drawing: Drawing) -> list[Line]:
    """Drop a first row that counts the nodes and edges, or whose words are plainly a title."""
    first, rest = lines[0].cells, lines[1:]
    if len(rest) < 2 or lines[0].braces or all(line.cells[0].endswith(":") for line in lines):
        return lines
    nodes = {folded(cell) for line in rest for cell in line.cells[:2]}
    size, length = str(len(nodes)), str(len(rest))
    widths = {len(line.cells) for line in rest}
    counts = first in ([size], [length], [size, length], [size, size, length]) and min(widths) > 1
    if counts and (len(first) not in widths or not nodes.issuperset(first[:2])):
        drawing.warnings.append(f"read line {lines[0].number} as counts of nodes and links")
        return rest
    numbers = len(first) > 1 and all(cell.isdecimal() for cell in first)
    stands_out = len(first) not in widths or (first[0] == size and not nodes.issuperset(first))
    if counts or (numbers and stands_out and min(widths) > 1 and len(widths) == 1):
        drawing.warnings.append(
            f"read line {lines[0].number} as a link; if it counts the nodes and links, remove it."
            f" The other lines have {size} and {length}"
        )
    unrelated = not any(folded(cell) in nodes for cell in first) and min(widths) > 1
    prose = len(first) == 1 or any(not re.match(r"\d", cell) for cell in first[2:])
    bare = (
        len(first) == 2 and all(is_bare_number(node) for node in nodes) and not first[0].isdigit()
    )
    if len(first) == 1 and first[0].isdecimal() and unrelated:
        drawing.warnings.append(
            f"ignored the number on line {lines[0].number}, which counts neither the {size} nodes"
            f" nor the {length} links"
        )
        return rest
    if unrelated and (prose or bare):
        drawing.warnings.append(f"read line {lines[0].number} as a title")
        return _without_title(rest, drawing) if lines[0].number < 10 else rest
    return lines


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
        # Any two sentences share a word, so many of these must be known as nodes.
        known = bool(named & listed.keys()) or 3 * len(later & ends) >= len(later)
        return (
            known and bool(later & ends) and not any(re.match(r"\d", name) for name in later - ends)
        )
    pairs = {(node, name) for node, neighbours in listed.items() for name in neighbours}
    mirrored = all((name, node) in pairs for node, name in pairs)
    return mirrored or (len(widths) > 2 and all(name.isdecimal() for name in named | ends))
