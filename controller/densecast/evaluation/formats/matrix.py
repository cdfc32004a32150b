"""Reads an adjacency matrix, with or without names above and beside it."""

from __future__ import annotations

import re
from functools import lru_cache

from densecast.evaluation.formats.drawing import BadGraph, Drawing
from densecast.evaluation.formats.rows import Line
from densecast.inputs.headings import is_bare_number
from densecast.inputs.names import folded

_TITLE_LINES = 5
_NO_LINK = re.compile(r"(?i)0*([.,]0*)?(e[+-]?0+)?|-1?|inf(inity)?|nan?|false|∞")


def read(lines: list[Line]) -> Drawing | None:
    """The matrix, or None if these rows are not one. Its numbers are weights, not capacities."""
    for title in range(min(_TITLE_LINES, len(lines) - 1)):
        if found := _square([line.cells for line in lines[title:]]):
            return _drawing(*found)
        if len(lines[title].cells) > 1 and all(map(is_bare_number, lines[title].cells)):
            break
    if len(lines) > 1 and all(row.cells[3:] and {*row.cells} <= {"0", "1"} for row in lines):
        odd = next((line for line in lines if len(line.cells) != len(lines)), lines[0])
        cause = f"the matrix is not square: {len(lines)} rows, and {len(odd.cells)} cells here"
        raise BadGraph(cause, odd.number)
    return None


def _square(rows: list[list[str]]) -> tuple[list[str], list[list[str]]] | None:
    """The names and the cells, if the rows make a square."""
    top, below = rows[0], rows[1:]
    beside = [row[0] for row in below]
    above = top[1:] if len(top) == len(rows) and not is_bare_number(top[0]) else top
    if len(set(beside)) == len(beside) > 1 and [*map(folded, above)] == [*map(folded, beside)]:
        cells = [row[1:] for row in below]
        if _is_matrix(cells, padded=not top[0] or not is_bare_number(top[-1])):
            return beside, cells
    if _is_matrix(rows):
        return [str(index) for index in range(len(rows))], rows
    if len(set(top)) == len(top) == len(below) > 2 and _is_matrix(below):
        return top, below
    if len(rows) > 2 and len({row[0] for row in rows}) == len(rows) == len(top) - 1:
        cells = [row[1:] for row in rows]
        if _is_matrix(cells):
            return [row[0] for row in rows], cells
    return None


def _is_matrix(rows: list[list[str]], padded: bool = False) -> bool:
    """Whether the cells are a square of values. A short edge list with weights can be one too."""
    size = len(rows)
    if size < 2 or not all(len(row) == size or (padded and len(row) < size) for row in rows):
        return False
    values = {cell for row in rows for cell in row}
    if not values or not all(
        _is_empty(cell) or re.match(r"(?i)[+-]?\.?\d|true$|x$", cell) for cell in values
    ):
        return False
    if padded or values <= {"0", "1"}:
        return True
    if not all(_is_empty(row[index]) for index, row in enumerate(rows)):
        return size > 3 and len({row[index] for index, row in enumerate(rows)}) == 1
    return size > 3 or all(
        _is_empty(rows[a][b]) == _is_empty(rows[b][a]) for a in range(size) for b in range(a)
    )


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
                drawing.connect(name, other, {"label": cell})
    return drawing
