"""Tells a graph file's format from its content, and hands it to that format's reader."""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from densecast.formats.graphs import (
    containerlab,
    dot,
    gml,
    json_graphs,
    lists,
    sections,
    xml_graphs,
)
from densecast.formats.graphs.drawing import BadGraph, Drawing, UnknownFormat
from densecast.inputs.document import parse_document
from densecast.inputs.errors import InputError
from densecast.inputs.text import MIB, read_text

MAX_BYTES = 32 * MIB
KNOWN = (
    "edge list, CSV or TSV, adjacency list, adjacency matrix, GraphML, GEXF, GML, DOT, Pajek,"
    " node-link JSON, SNDlib native and XML, BRITE, REPETITA, TGF, Rocketfuel, SteinLib, Inet,"
    " MiniEdit, P4 tutorial, containerlab, and a Mininet script named .py"
)
READERS: dict[str, Callable[[str], Drawing]] = {
    **{form: partial(lists.read_as, form) for form in lists.FORMS},
    **dict.fromkeys(("graphml", "gexf", "xml"), xml_graphs.read),
    "json": json_graphs.read,
    "dot": dot.read,
    "gml": gml.read,
    "steinlib": sections.steinlib,
    "pajek": sections.pajek,
    "sndlib": sections.sndlib,
    "brite": sections.brite,
    "repetita": sections.repetita,
    "tgf": sections.tgf,
    "rocketfuel": sections.rocketfuel,
}
FORMATS = (*READERS, "containerlab")
"""The names by which a user can state a file's format."""
_MARKS = {
    "xml": r"\A\s*<(\?xml|!|(\w+:)?(graphml|gexf|network)\b|\w[^<>]*>\s*<)",
    "json": r'\A\s*(\{\s*["}]|\[\s*[\[{\]])',
    "dot": r'(^|\*/)[ \t]*(strict\s+)?(di)?graph\b\s*("[^"\n]*"|[\w.]*)\s*\{(?![\'"}]\w+[\'"]:)',
    "gml": r"(^|\")[ \t]*graph\s*\[",
    "steinlib": r"^ ?(33d32945\b|section (graph|comments?) ?$)",
    "pajek": r"^[ \t]*\*vertices\b",
    "sndlib": r"^[ \t]*(\?sndlib|nodes[ \t]*\([ \t]*$)",
    "brite": r"^[ \t]*(topology|nodes)[ \t]*:[ \t]*\(",
    "repetita": r"^[ \t]*nodes[ \t]+\d+\s+label\b",
    "tgf": r"\A\s*(\d+( [^\d\n][^\n]*)?\n)+#\n\d+ \d+",
    "rocketfuel": r"^\d+ @\S+ .*\(\d+\).* -> ",
    "containerlab": r"^topology: ?(#.*)?$",
}


def read_drawing(path: Path, format: str = "") -> Drawing:
    """Read a graph file in one of `FORMATS`, or else in the one that its content shows."""
    text = read_text(path, MAX_BYTES)
    try:
        format = format or _recognised(text)
        if format == "containerlab":
            return containerlab.read(parse_document(path, text, keep_case=True))
        return READERS.get(format, lists.read)(text)
    except RecursionError:
        raise InputError.at(path, None, "is nested too deeply") from None
    except UnknownFormat as error:
        cause = f"unknown format: {error}. The known formats are: {KNOWN}"
        hint = f"To name one, write it before the file, as in edges:{path.name}"
        raise InputError.at(path, error.line, f"{cause}. {hint}") from None
    except BadGraph as error:
        raise InputError.at(path, error.line, error) from None


def _recognised(text: str) -> str:
    """The format whose mark the text has, or "" for rows."""
    start = re.sub(r"\s*\n\s*", "\n", re.sub(r"[ \t]+", " ", text[: MIB // 16]))[:20_000]
    flags = re.IGNORECASE | re.MULTILINE
    format = next((name for name, mark in _MARKS.items() if re.search(mark, start, flags)), "")
    if not format and re.search(r"[\0-\x08]", start):
        raise UnknownFormat("it is not text")
    if re.search(r"^ ?(from|import) mininet\b", start, flags):
        raise BadGraph("looks like a Mininet script, which is run only if its name ends in .py")
    if not format and re.search(r"^topology: \S+( #.*| )?$", start, flags):
        raise BadGraph("is a scenario; give the topology that it names")
    return format
