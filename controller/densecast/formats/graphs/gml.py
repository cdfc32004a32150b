"""Reads a networkx graph, and GML by way of one."""

from __future__ import annotations

import re
from itertools import islice
from typing import Any

from densecast.formats.graphs.drawing import MAX_VALUES, BadGraph, Drawing, check_size

_TOKEN = re.compile(r'"[^"]*"|#.*|\b(?:multigraph\s+[01]|graph\s*\[|[a-z]+\b)', re.IGNORECASE)
_KEYWORDS = {"node", "edge", "id", "source", "target", "directed"}


def from_networkx(graph: Any, drawing: Drawing) -> Drawing:
    """Fill a drawing with a networkx graph's nodes and edges."""
    for node, data in graph.nodes(data=True):
        place = data.get("graphics")
        drawing.declare(node, {**place, **data} if isinstance(place, dict) else data)
    for a, b, data in graph.edges(data=True):
        drawing.connect(a, b, data)
    return drawing


def read(text: str) -> Drawing:
    import networkx

    nodes, edges = (len(re.findall(rf"(?i)\b{word}\s*\[", text)) for word in ("node", "edge"))
    check_size(nodes, edges, text.count("\n"))
    check_size(values=sum(1 for _ in islice(re.finditer(r"\S+", text), MAX_VALUES + 1)))
    try:
        graph = networkx.parse_gml(_TOKEN.sub(_as_networkx_needs, text), label="id")
    except (networkx.NetworkXError, TypeError, AttributeError, IndexError, ValueError) as error:
        raise BadGraph(f"not valid GML: {str(error)[:200]}") from error
    return from_networkx(graph, Drawing("GML", arcs=False))


def _as_networkx_needs(token: re.Match[str]) -> str:
    """Put keywords in lower case, and declare a multigraph: the Zoo's files do not."""
    word = token[0].lower()
    if word.startswith("multigraph"):
        return ""
    if word.startswith("graph") and word.endswith("["):
        return f"{word} multigraph 1 "
    return word if word in _KEYWORDS else token[0]
