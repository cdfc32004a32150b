"""Tells a graph file's format from its content, and hands it to that format's reader."""

from __future__ import annotations

import re
from collections.abc import Callable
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
_READERS: list[tuple[str, Callable[[str], Drawing]]] = [
    (r"\A\s*<(\?xml|!|(\w+:)?(graphml|gexf|network)\b|\w[^<>]*>\s*<)", xml_graphs.read),
    (r'\A\s*(\{\s*["}]|\[\s*[\[{\]])', json_graphs.read),
    (
        r'(^|\*/)[ \t]*(strict\s+)?(di)?graph\b\s*("[^"\n]*"|[\w.]*)\s*\{(?![\'"}]\w+[\'"]:)',
        dot.read,
    ),
    (r"(^|\")[ \t]*graph\s*\[", gml.read),
    (r"^ ?(33d32945\b|section (graph|comments?) ?$)", sections.steinlib),
    (r"^[ \t]*\*vertices\b", sections.pajek),
    (r"^[ \t]*(\?sndlib|nodes[ \t]*\([ \t]*$)", sections.sndlib),
    (r"^[ \t]*(topology|nodes)[ \t]*:[ \t]*\(", sections.brite),
    (r"^[ \t]*nodes[ \t]+\d+\s+label\b", sections.repetita),
    (r"\A\s*(\d+( [^\d\n][^\n]*)?\n)+#\n\d+ \d+", sections.tgf),
    (r"^\d+ @\S+ .*\(\d+\).* -> ", sections.rocketfuel),
]


def read_drawing(path: Path) -> Drawing:
    """Read a graph file, whatever its name."""
    text = read_text(path, MAX_BYTES)
    start = re.sub(r"\s*\n\s*", "\n", re.sub(r"[ \t]+", " ", text[: MIB // 16]))[:20_000]
    flags = re.IGNORECASE | re.MULTILINE
    read = next((read for mark, read in _READERS if re.search(mark, start, flags)), lists.read)
    try:
        if read is lists.read and re.search(r"[\0-\x08]", start):
            raise UnknownFormat("it is not text")
        if re.search(r"^ ?(from|import) mininet\b", start, flags):
            raise BadGraph("looks like a Mininet script, which is run only if its name ends in .py")
        if read is lists.read and re.search(r"^topology: ?(#.*)?$", start, flags):
            return containerlab.read(parse_document(path, text, keep_case=True))
        if read is lists.read and re.search(r"^topology: \S+( #.*| )?$", start, flags):
            raise BadGraph("is a scenario; give the topology that it names")
        return read(text)
    except RecursionError:
        raise InputError.at(path, None, "is nested too deeply") from None
    except UnknownFormat as error:
        cause = f"unknown format: {error}. The known formats are: {KNOWN}"
        raise InputError.at(path, error.line, cause) from None
    except BadGraph as error:
        raise InputError.at(path, error.line, error) from None
