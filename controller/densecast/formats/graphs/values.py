"""Reads the values that follow a link's ends in a row."""

from __future__ import annotations

import ast
import re
from functools import lru_cache

from densecast.formats.graphs.drawing import (
    Attributes,
    BadGraph,
    UnknownFormat,
)
from densecast.formats.graphs.rows import Line
from densecast.inputs import units
from densecast.inputs.errors import quoted
from densecast.inputs.headings import is_bare_number

_UNITS = {"length": "km|mi|(?-i:m)", "delay": "ms|us|µs|ns|s", "loss": "%"}
_NUMPY_SCALAR = re.compile(r"np\.\w+\(([^()]*)\)")


@lru_cache(1024)
def title_of(cell: str) -> str:
    """What a number in an edge list is, by its unit."""
    for title, pattern in _UNITS.items():
        if re.fullmatch(rf"(?i)[\d.,]+\s*({pattern})", cell):
            return title
    return "weight" if is_bare_number(cell) else "capacity"


def capacity_of(text: str, line: Line, decimal_mark: str | None) -> Attributes:
    """A cell's capacity as an attribute, or none for a capacity of 0."""
    try:
        if is_bare_number(text):
            return {"capacity": repr(units.number(text, decimal_mark))}
        if re.fullmatch(r"0+([.,]0*)?\s*[a-zA-Z/]+", text):
            return {}
        return {"capacity": units.format_rate(units.rate_bps(text, decimal_mark))}
    except ValueError as error:
        raise BadGraph(f"capacity: {error}", line.number) from None


def braces_of(line: Line) -> Attributes:
    """The attributes that networkx writes after an edge, as a dict."""
    if len(line.braces) < 3:
        return {}
    text = _NUMPY_SCALAR.sub(r"\1", line.braces[: line.braces.rfind("}") + 1][:10_000])
    try:
        return dict(ast.literal_eval(re.sub(r"(?<=: )(inf|nan)\b", "None", text)))
    except (ValueError, SyntaxError, TypeError, MemoryError):
        cause = f"{quoted(line.braces)} is not a dict of attributes"
        raise UnknownFormat(cause, line.number) from None
