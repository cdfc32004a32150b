"""Finds the rows above an edge list that are not links: a title, or counts."""

from __future__ import annotations

import re

from densecast.formats.graphs.drawing import Drawing
from densecast.formats.graphs.rows import Line
from densecast.inputs.headings import is_bare_number
from densecast.inputs.names import folded


def without_preamble(lines: list[Line], drawing: Drawing) -> list[Line]:
    """Drop the rows of a title or of counts, and tell `drawing` of each guess."""
    (number, first, braces), rest = lines[0], lines[1:]
    if len(rest) < 2 or braces or all(line.cells[0].endswith(":") for line in lines):
        return lines
    nodes = {folded(cell) for line in rest for cell in line.cells[:2]}
    widths = {len(line.cells) for line in rest}
    if min(widths) < 2:
        return lines
    if all(cell.isdecimal() for cell in first):
        size, length = str(len(nodes)), str(len(rest))
        true = first in ([size], [length], [size, length], [size, size, length])
        odd_width = len(first) not in widths
        found = f"the other lines have {size} nodes and {length} links"
        is_new = not nodes.issuperset(first[:2])
        if (true and (odd_width or is_new)) or (len(first) == 1 and is_new):
            drawing.warnings.append(f"read line {number} as counts" + f", but {found}" * (not true))
            return rest
        stands_out = odd_width or (first[0] == size and is_new)
        if true or (len(first) > 1 and len(widths) == 1 and stands_out):
            drawing.warnings.append(
                f"read line {number} as a link; remove it if it counts: {found}"
            )
    elif _is_title(first, nodes):
        drawing.warnings.append(f"read line {number} as a title")
        return without_preamble(rest, drawing) if number < 10 else rest
    return lines


def _is_title(cells: list[str], nodes: set[str]) -> bool:
    """Whether a row is a title: it names no known node, and does not look like a link."""
    if any(folded(cell) in nodes for cell in cells):
        return False
    if len(cells) == 2:
        return all(map(is_bare_number, nodes)) and not cells[0].isdigit()
    return len(cells) == 1 or any(not re.match(r"\d", cell) for cell in cells[2:])
