"""CSV as spreadsheets save it, and as it must be written for a spreadsheet to open safely."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import IO, NamedTuple

from densecast.inputs.errors import InputError, quoted, suggestion
from densecast.inputs.text import MIB, open_text

MAX_BYTES = 1024 * MIB
MAX_LINE = 10_000
_HEADER_WITHIN = 30
_SAMPLE = 2000
_FORMULA = ("=", "+", "-", "@", "\t", "\r")


class Table(NamedTuple):
    """`rows` gives each line's number and its cells by column. Empty cells are left out."""

    rows: Iterator[tuple[int, dict[str, str]]]
    decimal_mark: str | None


@contextmanager
def open_table(path: Path, required: Sequence[str], optional: Sequence[str]) -> Iterator[Table]:
    with open_text(path, MAX_BYTES) as file:
        lines = _lines(path, file)
        line, delimiter, columns = _header(path, lines, required, optional)
        rows = _rows(path, lines, line, delimiter, columns, required)
        sample = list(islice(rows, _SAMPLE))
        commas = r"\d+,\d+" if delimiter == ";" else r"0,\d+|\d+,(\d\d?|\d{4,})"
        pattern = re.compile(rf"({commas})\s*[a-zA-Z/]*")
        uses_commas = any(pattern.fullmatch(cell) for _, row in sample for cell in row.values())
        yield Table(chain(sample, rows), "," if uses_commas else None)


def as_text(cell: str) -> str:
    """A name that a spreadsheet will not run as a formula. Reading undoes this.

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


def _header(
    path: Path, lines: Iterator[str], required: Sequence[str], optional: Sequence[str]
) -> tuple[int, str, list[str]]:
    known = [*required, *optional]
    for number, line in enumerate(islice(lines, _HEADER_WITHIN), 1):
        for delimiter in ",;\t|":
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
            columns = [cell.strip().lower() for cell in cells]
            if sum(column in known for column in columns) < 2:
                continue
            missing = [name for name in known if name not in columns]
            for column in columns:
                if column in known and columns.count(column) > 1:
                    raise InputError.at(path, number, f"the column {quoted(column)} appears twice")
                # Other columns are ignored, but a misspelt one must not fall back to its default.
                if column not in known and (hint := suggestion(column, missing, 0.65)):
                    raise InputError.at(path, number, f"unknown column {quoted(column)}{hint}")
            for name in required:
                if name in missing:
                    raise InputError.at(path, number, f'the column "{name}" is missing')
            return number, delimiter, columns
    raise InputError.at(path, 1, f"no header found; it should be {','.join(known)}")


def _is_comment(cells: list[str]) -> bool:
    """A row that opens with a spreadsheet's error, such as #VALUE!, must not vanish."""
    error = re.fullmatch(r"#+|#[A-Z/0]+[!?]?", cells[0]) and any(cells[1:])
    return cells[0].startswith("#") and not error


def _rows(
    path: Path,
    lines: Iterator[str],
    header_line: int,
    delimiter: str,
    columns: list[str],
    required: Sequence[str],
) -> Iterator[tuple[int, dict[str, str]]]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for raw in reader:
            line = header_line + reader.line_num
            cells = [cell.strip() for cell in raw]
            if not any(cells) or _is_comment(cells) or [c.lower() for c in cells] == columns:
                continue
            if any(cells[len(columns) :]):
                cause = f"{len(cells)} cells under {len(columns)} columns; quote decimal commas"
                raise InputError.at(path, line, cause)
            row = {
                column: cell[1:] if cell[0] == "'" and cell[1:].startswith(_FORMULA) else cell
                for column, cell in zip(columns, cells)
                if cell
            }
            for name in required:
                if name not in row:
                    raise InputError.at(path, line, f"{name}: is empty")
            yield line, row
    except csv.Error as error:
        raise InputError.at(path, header_line + reader.line_num, error) from error
