"""Reads CSV as spreadsheets save it, and guards text that a spreadsheet will open."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple

from densecast.inputs.columns import Choices, Layout, Match, check, match
from densecast.inputs.errors import InputError
from densecast.inputs.headings import heading
from densecast.inputs.text import MIB, open_text

MAX_BYTES = 1024 * MIB
MAX_LINE = 10_000
MAX_EMPTY_ROWS = 2_000_000
"""A spreadsheet may save all of its million rows."""

_HEADER_WITHIN = 30
_SAMPLE = 2000
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class TableFile(NamedTuple):
    """`rows` gives each line's number and its cells by column. Empty cells are left out."""

    rows: Iterator[tuple[int, dict[str, str]]]
    decimal_mark: str | None
    units: dict[str, str]
    warnings: list[str]


class _Header(NamedTuple):
    line: int
    delimiter: str
    titles: list[str]
    found: Match

    def take_units(self, line: str) -> bool:
        """If the line below the header holds only units, give them to their columns."""
        raw = next(csv.reader([line], delimiter=self.delimiter, skipinitialspace=True), [])
        cells = [cell.strip(" ()[]\n") for cell in raw]
        if re.search(r"\d", line) or not any(heading(f"x {cell}").unit for cell in cells):
            return False
        for column, (place, unit) in self.found.columns.items():
            self.found.columns[column] = place, unit or "".join(cells[place : place + 1])
        return True


@contextmanager
def open_table(path: Path, layout: Layout, choices: Choices = ()) -> Iterator[TableFile]:
    """Open a table whose header may come below a title, and name its columns in other words."""
    with open_text(path, MAX_BYTES) as file:
        lines = _lines(path, file)
        header = _header(path, lines, layout, choices)
        try:
            warnings = check(header.titles, header.found, layout, choices)
        except ValueError as error:
            raise InputError.at(path, header.line, error) from None
        below = next(lines, "")
        if header.take_units(below):
            below = ""
        rows = _rows(path, chain([below], lines), header, layout.required)
        sample = list(islice(rows, _SAMPLE))
        commas = r"\d+,\d+" if header.delimiter == ";" else r"0,\d+|\d+,(\d\d?|\d{4,})"
        pattern = re.compile(rf"({commas})\s*[a-zA-Z/€]*")
        uses_commas = any(pattern.fullmatch(cell) for _, row in sample for cell in row.values())
        yield TableFile(
            chain(sample, rows),
            "," if uses_commas else None,
            {column: unit for column, (_, unit) in header.found.columns.items()},
            [f"{path}:{header.line}: {warning}" for warning in warnings],
        )


def as_text(cell: str) -> str:
    """Mark a name so that a spreadsheet will not run it as a formula. Reading undoes this.

    >>> as_text("=1+1"), as_text("Kiel")
    ("'=1+1", 'Kiel')
    """
    return f"'{cell}" if cell.startswith(_FORMULA) else cell


def _lines(path: Path, file: IO[str]) -> Iterator[str]:
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE + 1), ""), 1):
        if len(line) > MAX_LINE:
            raise InputError.at(path, number, f"the line is longer than {MAX_LINE:,} characters")
        if "\0" in line:
            raise InputError.at(path, number, "this is not CSV text")
        yield line.rstrip("\x1a")


def _header(path: Path, lines: Iterator[str], layout: Layout, choices: Choices) -> _Header:
    """The first line that names every required column or, failing that, the nearest to it."""
    candidates = []
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
        for delimiter in ",;\t| ":
            text = re.sub(r" (?=[(\[])", "", line.lstrip("# ")) if delimiter == " " else line
            cells = next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
            titles = [cell.strip() for cell in cells]
            header = _Header(number, delimiter, titles, match(titles, layout, choices))
            prose = delimiter == " " and re.search("[,;:]", line)
            if len(header.found.columns) > 1 and not prose:
                if all(column in header.found.columns for column in layout.required):
                    return header
                candidates.append(header)
    if not candidates:
        cause = f"no header found; it needs the columns {','.join(layout.required)}"
        raise InputError.at(path, 1, cause)
    return max(candidates, key=lambda header: len(header.found.columns))


def _is_comment(cells: list[str]) -> bool:
    """Whether a row opens with #, other than for a spreadsheet's error such as #VALUE!."""
    if not cells[0].startswith("#"):
        return False
    return not (re.fullmatch(r"#{2,}|#[A-Z/0]+[!?]?|#\d+", cells[0]) and any(cells[1:]))


def _rows(
    path: Path, lines: Iterator[str], header: _Header, required: Sequence[str]
) -> Iterator[tuple[int, dict[str, str]]]:
    reader = csv.reader(lines, delimiter=header.delimiter, skipinitialspace=True)
    places = [(column, place) for column, (place, _) in header.found.columns.items()]
    width, skipped = len(header.titles), 0
    try:
        for raw in reader:
            line = header.line + reader.line_num
            cells = [cell.strip() for cell in raw]
            if not any(cells) or _is_comment(cells) or cells == header.titles:
                if (skipped := skipped + 1) > MAX_EMPTY_ROWS:
                    raise InputError.at(path, line, f"more than {MAX_EMPTY_ROWS:,} rows are empty")
                continue
            if any(cells[width:]):
                cause = f"{len(cells)} cells under {width} columns; quote decimal commas"
                raise InputError.at(path, line, cause)
            row = {
                column: cell[1:] if cell[0] == "'" and cell[1:].startswith(_FORMULA) else cell
                for column, place in places
                if place < len(cells) and (cell := cells[place])
            }
            for name in required:
                if name not in row:
                    raise InputError.at(path, line, f"{name}: is empty")
            yield line, row
    except csv.Error as error:
        raise InputError.at(path, header.line + reader.line_num, error) from error
