"""Splits the lines of a list or table into cells, after working out what separates them."""

from __future__ import annotations

import csv
import re
from itertools import chain, islice
from typing import NamedTuple

from densecast.formats.graphs.drawing import BadGraph, check_size, numbered_lines

SAMPLE = 200
_COMMENT = re.compile(r"\s*(#|%|//|```)")
_WORD = re.compile(r'"([^"]*)"|(\S+)')
_OPEN_QUOTE = re.compile(r'(^|[,;\t])"[^"]*$')
_DRESSING = re.compile(r"[{#|–→↔]| [<-]")
_ARROW = re.compile(r"(?<=\S) (?:<?-+>|--|[–→↔]) (?=\S)")
_VALUE_AFTER = re.compile(r"(?i)(.+?) +(\d[\d.,]*)( ?[kmg]?(?:bits?(?:/s)?|bps|b/s))?")
_DECIMAL_COMMA = re.compile(r"\s*[^,\s]+ +[^,\s]+( +[^,\s]+)* +\d+,\d+ ?[a-zA-Z/]*( .*)?")
_UNIT = re.compile(r"(?i)([kmg]?(bits?|b)(/s|/sec|ps)|[kmg](bits?|b|be)|km|ms|us)|[(\[].*[)\]]")


class Line(NamedTuple):
    """`braces` is what networkx writes after an edge: its attributes, as a Python dict."""

    number: int
    cells: list[str]
    braces: str = ""


class Rows(NamedTuple):
    """`separator` is None for spaces. `comment` is the last one above the first row."""

    lines: list[Line]
    separator: str | None
    comment: Line | None


def split_rows(text: str) -> Rows:
    """Split every line that is neither blank nor a comment."""
    lines, first, comment = numbered_lines(text), [], None
    for number, line in lines:
        if not _COMMENT.match(line) and not re.fullmatch(r'"?sep=."?', line.strip()):
            first.append((number, line))
            break
        comment = number, line.lstrip("#%/ \t")[:1000]
    body = (each for each in chain(first, lines) if not _COMMENT.match(each[1]))
    sample = list(islice(body, SAMPLE))
    separator = _separator([_bare(line[:2000])[0] for _, line in sample])
    rows: list[Line] = []
    paired: set[str] = set()
    cells = 0
    rest = chain(sample, body)
    for number, line in rest:
        check_size(edges=len(rows) - SAMPLE, values=max(cells, len(line)))
        while separator and line.count('"') % 2 and _OPEN_QUOTE.search(line):
            if (more := next(rest, None)) is None or len(line) > 10_000:
                raise BadGraph("a quotation mark is never closed", number)
            line += f" {more[1]}"
        row = _split(number, line, separator)
        cells += len(row.cells)
        if len(row.cells) == 2:  # Two nodes. The count is halved, for names spelt in two ways.
            paired.update(row.cells)
            check_size(nodes=len(paired) // 2)
        if any(cell.strip("-=:+") for cell in row.cells):
            rows.append(row)
    if any(_ARROW.search(line) for _, line in sample):
        _part_values(rows)
    return Rows(rows, separator, _split(*comment, separator) if comment else None)


def _part_values(rows: list[Line]) -> None:
    """Split a cell such as "B 10Mbit" into a node and a value. "Site 2" stays one name."""
    tails = {row.cells[0] for row in rows}
    found = [(row, _VALUE_AFTER.fullmatch(row.cells[1])) for row in rows if len(row.cells) == 2]
    weighted = all(match and match[0] not in tails for _, match in found) and any(
        match and match[1] in tails for _, match in found
    )
    for row, match in found:
        if match and (match[3] or weighted):
            row.cells[1:] = match[1], match[2] + (match[3] or "")


def _bare(line: str) -> tuple[str, str]:
    """Strip a line of its comment, arrow and outer bars. Returns it, and its {…} part apart."""
    if not _DRESSING.search(line):
        return line, ""
    line, brace, rest = line.partition("{")
    line = _ARROW.sub("\t", re.split(r"\s#\s|(?<=\s\s)#|(?<=\t)#\D|(?<= )#(?=[^\d\s])", line)[0], 1)
    if line.lstrip().startswith("|") and line.rstrip().endswith("|"):
        line = line.strip()[1:-1]
    return line.removesuffix('"') if brace and line.count('"') % 2 else line, brace + rest


def _separator(lines: list[str]) -> str | None:
    """Find the mark that splits most lines, or None for spaces. Lines of one word are ignored."""
    lines = [line for line in lines if re.search(r"[\s,;|]", line.strip())] or lines

    def on_most(mark: str, lines: list[str]) -> bool:
        parts = (re.sub(r'"[^"]*"', "x", line).strip().rstrip(";").split(mark) for line in lines)
        return 2 * sum(len(cells) > 1 for cells in parts) >= max(1, len(lines[2:]) or 1)

    if on_most("\t", lines):
        # Tabs and spaces may be mixed, as in "Kiel Bonn<tab>2.5".
        mixed = all(re.fullmatch(r"\S+ \S+\t+\d\S*\s*", line) for line in lines)
        return None if mixed and not all(re.match(r"\d+\t", line) for line in lines) else "\t"
    # Rocketfuel's names hold commas, as in San+Jose,+CA4062.
    commas = [line for line in lines if not _DECIMAL_COMMA.fullmatch(line) and ",+" not in line]
    for mark, candidates in ((";", lines), ("|", lines), (",", commas)):
        if on_most(mark, candidates) and 2 * len(candidates) >= len(lines):
            return mark
    aligned = [re.split(r" {2,}", line.strip()) for line in lines]
    if aligned and all(len(cells) == len(aligned[0]) > 1 for cells in aligned):
        spaced = sum(" " in cells[0] for cells in aligned)
        if 0 < spaced < len(aligned) or not any(re.match(r"\d", cells[1]) for cells in aligned):
            return "  "
    return None


def _split(number: int, line: str, separator: str | None) -> Line:
    line, braces = _bare(line)
    if separator == "\t" and "\t" not in line and len(line.split()) > 1:
        separator = None
    if separator is None:
        cells = _words(line.strip().rstrip(";"))
    elif separator == "  ":
        cells = [cell.strip('"') for cell in re.split(r" {2,}", line.strip())]
    else:
        try:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
        except csv.Error as error:
            raise BadGraph(str(error), number) from None
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Line(number, cells, braces)


def _words(line: str) -> list[str]:
    """Split at spaces, but keep a quoted name whole, and a unit with what it follows."""
    if '"' not in line and len(words := line.split()) < 4:
        return words
    words = []
    for in_quotes, word in _WORD.findall(line):
        if (
            len(words) > 2
            and _UNIT.fullmatch(word)
            and (word[0] in "([" or words[-1][-1:].isdigit())
        ):
            words[-1] += f" {word}"
        else:
            words.append(in_quotes or word)
    return words
