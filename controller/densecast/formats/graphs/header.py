"""Finds the header of a table of links, and the two columns that hold each link's ends."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import NamedTuple

from densecast.formats.graphs.rows import Line, Rows
from densecast.inputs.errors import quoted
from densecast.inputs.headings import heading, is_bare_number
from densecast.inputs.names import folded

_WITHIN = 30
_THING = "(?:node|switch|router|site|vertex|city|pop|device|host|endpoint|end|location|name|id)"
_TAIL = re.compile(rf"{_THING}*(source|src|from|origin|start|tail|local|von|quelle){_THING}*")
_HEAD_WORD = "target|tgt|dst|dest|destination|to|end|head|sink|remote|neighbou?r|peer|nach|ziel"
_HEAD = re.compile(rf"{_THING}*({_HEAD_WORD}){_THING}*")
_FIRST = re.compile(rf"{_THING}+[a1uix]?|a{_THING}+")
_SECOND = re.compile(rf"{_THING}+[bz2vjy]?|[bz]{_THING}+")
_SHORT = {"a": "bz", "u": "v", "i": "j", "s": "td", "x": "y"}
_SPLIT_HEADING = re.compile(rf"(?i)\b({_THING}) ([abz12])\b|\b(source|target|from|to) ({_THING})\b")


class Header(NamedTuple):
    """`place` is the header's place among the rows, or -1 if it is a comment above them."""

    place: int
    names: list[str]
    ends: tuple[int, int]
    warning: str = ""


def ends_of(headings: Sequence[str], short: bool = False) -> tuple[int, int] | None:
    """The columns of a link's two ends. `short` allows names such as u and v."""
    names = [heading(str(text)).name for text in headings]
    for first, second in ((_TAIL, _HEAD), (_FIRST, _SECOND), (_FIRST, _HEAD)):
        tails = [
            i
            for i, name in enumerate(names)
            if first.fullmatch(name) and name not in ("id", "name")
        ]
        heads = [
            i
            for i, name in enumerate(names)
            if second.fullmatch(name) and name not in ("id", "name")
        ]
        for tail in tails:
            if others := [head for head in heads if head != tail]:
                return tail, others[0]
    for letter, partners in _SHORT.items() if short else ():
        for partner in partners:
            if letter in names and partner in names:
                return names.index(letter), names.index(partner)
    return None


def find_header(rows: Rows) -> Header | None:
    """The first row that names the two ends, or that differs from the rest as a header does."""
    lines = rows.lines
    candidates = lines[: _title_length(lines) + 1]
    for index, line in enumerate(candidates):
        names = _headings(line, rows.separator)
        ends = None if line.braces else ends_of(names)
        if ends and _names_no_nodes([names[end] for end in ends], lines, index, ends):
            return Header(index, names, ends)
    if rows.comment and lines:
        names = _headings(rows.comment, rows.separator)
        widest = max(len(line.cells) for line in lines)
        if len(names) == widest and (ends := ends_of(names, short=True)):
            return Header(-1, names, ends)
    for index, line in enumerate(candidates[: len(lines) - 1]):
        if max(len(row.cells) for row in lines[index + 1 : 1000]) == len(line.cells) > 1:
            return _by_contrast(lines, index)
    return None


def _title_length(lines: list[Line]) -> int:
    """Count the rows at the top that could be a title.

    The first link is the first row that shares a node with a later row of the same width.
    """
    for index, line in enumerate(lines[:_WITHIN]):
        names = {folded(cell) for cell in line.cells[:2] if cell}
        alike = (row for row in lines[index + 1 : 1000] if len(row.cells) == len(line.cells))
        if any(names.intersection(map(folded, row.cells[:2])) for row in alike):
            return index
    return _WITHIN


def _headings(line: Line, separator: str | None) -> list[str]:
    """A row's cells as headings. Where spaces separate them, "Node A" is still one."""
    if separator or not _SPLIT_HEADING.search(text := " ".join(line.cells[:50])):
        return line.cells
    joined = _SPLIT_HEADING.sub(lambda match: match[0].replace(" ", "_"), text)
    return re.split(r" (?![(\[])", joined)


def _names_no_nodes(names: list[str], lines: list[Line], index: int, ends: Sequence[int]) -> bool:
    """Whether these are headings, and not nodes that happen to be called node1 and node2."""
    others = (line for line in lines[index : index + 1000] if line.cells != lines[index].cells)
    cells = {
        folded(line.cells[end]) for line in others for end in (0, *ends) if end < len(line.cells)
    }
    if _TAIL.fullmatch(heading(names[0]).name):
        return cells.isdisjoint(map(folded, names))
    stems = {folded(name)[:-1] for name in names}
    return bool(cells) and not any(re.sub(r"(\d+|\D)$", "", cell) in stems for cell in cells)


def _by_contrast(lines: list[Line], index: int) -> Header | None:
    """Spot a header in unknown words: text above numbers, or a pair such as Stadt1, Stadt2."""
    names, below = lines[index].cells, lines[index + 1 :]
    words = {folded(name) for name in names}
    if (
        len(below[0].cells) < 2
        or any(is_bare_number(name) or not name for name in names[:2])
        or lines[index].braces
    ):
        return None
    if any(folded(cell) in words for line in below for cell in line.cells[:2]):
        return None
    ends = ends_of(names, short=True)
    paired = ends or (len(names[0]) > 1 and names[0][:-1] == names[1][:-1])
    above_numbers = any(
        not re.match(r"[+-]?\d", name)
        and all(re.match(r"[+-]?\d|$", "".join(line.cells[column : column + 1])) for line in below)
        and below[0].cells[column : column + 1]
        for column, name in enumerate(names[:50])
    )
    ends = ends or (0, 1)
    if above_numbers or (paired and _names_no_nodes([names[e] for e in ends], lines, index, ends)):
        shown = " and ".join(quoted(names[end]) for end in ends)
        warning = f"read line {lines[index].number} as a header, with a link's ends under {shown}"
        return Header(index, names, ends, warning)
    return None
