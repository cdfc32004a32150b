"""Reads an adjacency matrix, with or without names above and beside it."""

from __future__ import annotations

import itertools
import re
from functools import lru_cache

from densecast.formats.graphs.drawing import BadGraph, Drawing
from densecast.formats.graphs.rows import Line
from densecast.inputs.errors import quoted
from densecast.inputs.headings import is_bare_number
from densecast.inputs.names import folded

_TITLE_LINES = 5
_VALUE = re.compile(r"(?i)[+-]?\.?\d[\d.,]*(e[+-]?\d+)? ?[a-z/]*|true|x")
_NO_LINK = re.compile(r"(?i)0*([.,]0*)?(e[+-]?0+)?|-1?|inf(inity)?|nan?|n/a|false|∞")


def read(lines: list[Line]) -> Drawing | None:
    """The matrix, or None if these rows are not one. Its numbers are weights, not capacities."""
    for title in range(min(_TITLE_LINES, len(lines) - 1)):
        rows = [line.cells for line in lines[title:]]
        if found := _named_twice(lines[title:]) or _square(rows):
            return _drawing(*found)
        if len(rows[0]) > 1 and (len(rows[0]) == len(rows[1]) or all(map(_is_value, rows[0]))):
            break
    if len(lines) > 1 and all(row.cells[3:] and {*row.cells} <= {"0", "1"} for row in lines):
        odd = next(line for line in lines if len(line.cells) != len(lines))
        cause = f"the matrix is not square: {len(lines)} rows, and {len(odd.cells)} cells here"
        raise BadGraph(cause, odd.number)
    return None


def read_bare(lines: list[Line]) -> Drawing:
    """The matrix, where the user has said that these rows are one."""
    for line in lines:
        if len(line.cells) != len(lines) or not all(map(_is_value, line.cells)):
            raise BadGraph(f"is not a row of a matrix, with {len(lines)} numbers", line.number)
    return _drawing([str(index) for index in range(len(lines))], [line.cells for line in lines])


def _named_twice(lines: list[Line]) -> tuple[list[str], list[list[str]]] | None:
    """The names and the cells of a matrix that has names both above it and beside it."""
    top, below = lines[0].cells, lines[1:]
    beside = [folded(line.cells[0]) for line in below]
    has_corner = not top[0] or (len(top) > len(below) and not is_bare_number(top[0]))
    above = {folded(name): place for place, name in enumerate(top[has_corner:], 1)}
    cells = [cell for line in below for cell in line.cells[1:]]
    if not cells or len(set(beside)) < len(beside) or len(above.keys() & beside) < 2:
        return None
    if len(above) < len(top) - has_corner:
        return None
    if not top[0] and (odd := sorted(above.keys() ^ set(beside))):
        cause = f"{quoted(odd[0])} is not both a row and a column of the matrix"
        raise BadGraph(cause, lines[0].number)
    for line in below if not top[0] else ():
        for cell in itertools.filterfalse(_is_value, line.cells[1:]):
            raise BadGraph(f"{quoted(cell)} in the matrix is not a number", line.number)
    full = not top[0] or all(len(line.cells) == len(above) + 1 for line in below)
    if not full or above.keys() != set(beside) or not all(map(_is_value, set(cells))):
        return None
    rows = [line.cells + [""] * len(top) for line in below]
    return [row[0] for row in rows], [[row[above[name]] for name in beside] for row in rows]


def _square(rows: list[list[str]]) -> tuple[list[str], list[list[str]]] | None:
    """The names and the cells of a matrix with names above it, beside it, or nowhere."""
    top, below = rows[0], rows[1:]
    if _is_matrix(rows):
        return [str(index) for index in range(len(rows))], rows
    if len(set(top)) == len(top) == len(below) > 2 and _is_matrix(below):
        return top, below
    if len(rows) > 2 and len({row[0] for row in rows}) == len(rows) == len(top) - 1:
        cells = [row[1:] for row in rows]
        if _is_matrix(cells):
            return [row[0] for row in rows], cells
    return None


def _is_matrix(rows: list[list[str]]) -> bool:
    """Whether the cells are a square of values. A short edge list with weights can be one too."""
    size = len(rows)
    if size < 2 or not all(len(row) == size for row in rows):
        return False
    values = {cell for row in rows for cell in row}
    if not all(map(_is_value, values)):
        return False
    if values <= {"0", "1"}:
        return True
    if not all(_is_empty(row[index]) for index, row in enumerate(rows)):
        return size > 3 and len({row[index] for index, row in enumerate(rows)}) == 1
    return size > 3 or all(
        _is_empty(rows[a][b]) == _is_empty(rows[b][a]) for a in range(size) for b in range(a)
    )


def _is_value(cell: str) -> bool:
    return _is_empty(cell) or bool(_VALUE.fullmatch(cell))


@lru_cache(256)
def _is_empty(cell: str) -> bool:
    return bool(_NO_LINK.fullmatch(cell))


def _drawing(names: list[str], rows: list[list[str]]) -> Drawing:
    drawing = Drawing("adjacency matrix")
    for name in names:
        drawing.declare(name, {})
    for name, row in zip(names, rows):
        for other, cell in zip(names, row):
            if not _is_empty(cell):
                drawing.connect(name, other, {"weight" if is_bare_number(cell) else "label": cell})
    return drawing
