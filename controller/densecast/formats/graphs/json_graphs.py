"""Reads JSON graphs: node-link as networkx, D3 and Cytoscape write it, and plain lists."""

from __future__ import annotations

import json
from typing import Any

from densecast.formats.graphs import emulators, lists
from densecast.formats.graphs.drawing import (
    Attributes,
    BadGraph,
    Drawing,
    UnknownFormat,
    check_size,
    lowered,
)
from densecast.formats.graphs.header import ends_of
from densecast.inputs.errors import quoted

_NEEDS = 'this JSON is not node-link: it needs "nodes" with ids, and "edges" with source and target'
_OTHER_PARTS = ("hosts", "adjacency", "elements", "graph", "data")


def read(text: str) -> Drawing:
    check_size(edges=(text.count("{") + text.count("[")) // 4, values=text.count(","))
    try:
        data = json.loads(text)
    except ValueError as error:
        line = getattr(error, "lineno", None)
        raise BadGraph(f"not valid JSON: {getattr(error, 'msg', error)}", line) from error
    if isinstance(data, list) and data and all(isinstance(row, list) for row in data):
        return lists.read("\n".join("\t".join(map(str, row)) for row in data))
    if isinstance(data, dict):
        inner = data["topology"] if isinstance(data.get("topology"), dict) else data
        if emulators.recognises(inner):
            return emulators.read_json(inner)
    return node_link({"edges": data} if isinstance(data, list) else data)


def node_link(data: Any) -> Drawing:
    """Read parsed JSON. Nodes with no id are numbered from 0, as in D3."""
    try:
        data = lowered(data)
        data |= lowered(data.get("elements") or {})
        drawing = Drawing("node-link JSON", str(data.get("directed")).lower() not in ("false", "0"))
        for index, node in enumerate(_nodes(data.get("nodes") or data.get("switches"))):
            drawing.declare(node.get("id", node.get("name") if "switches" in data else index), node)
        declared = bool(drawing.nodes)
        for host in _nodes(data.get("hosts")):
            id = str(host.get("id") or host["name"])
            drawing.nodes[drawing.mention(id)] |= {"type": "host"}
        labels = {node.get("name"): id for id, node in drawing.nodes.items() if "id" not in node}
        for a, b, attributes in _edges(data, drawing):
            ends = [labels.get(end, end) if isinstance(end, str) else end for end in (a, b)]
            if not declared:
                ends = [drawing.mention(str(end)) for end in ends]
            drawing.connect(ends[0], ends[1], attributes)
        read = "nodes" if data.get("nodes") else "switches", "edges" if "edges" in data else "links"
        drawing.warn_of_unread(data, known=(*read, *_OTHER_PARTS))
        return drawing
    except (LookupError, TypeError, AttributeError):
        raise UnknownFormat(_NEEDS) from None


def _nodes(listed: Any) -> list[Attributes]:
    """Each node's attributes, whether it is written as a mapping or as its id alone."""
    if not isinstance(listed, (list, dict)):
        return []
    return [lowered(_unwrapped(n)) if isinstance(n, dict) else {"id": n} for n in listed]


def _edges(data: Attributes, drawing: Drawing) -> list[tuple[Any, Any, Attributes]]:
    if "adjacency" in data:
        drawing.arcs = True
        rows = zip(drawing.nodes, data["adjacency"])
        return [(node, edge["id"], edge) for node, edges in rows for edge in edges]
    edges = []
    for edge in data["edges" if "edges" in data else "links"]:
        if isinstance(edge, list):
            named = next((each for each in edge if isinstance(each, dict)), None)
            if named is None and edge[3:]:
                raise BadGraph(f"{quoted(edge)} is not [NODE, NODE, WEIGHT]; name its values")
            weight = dict(zip(["weight"], edge[2:]))
            edges.append((edge[0], edge[1], weight if named is None else named))
            continue
        edge = _unwrapped(edge)
        keys = list(edge)
        if (ends := ends_of(keys, short=True)) is None:
            raise UnknownFormat(_NEEDS)
        edges.append((edge.pop(keys[ends[0]]), edge.pop(keys[ends[1]]), edge))
    return edges


def _unwrapped(element: Attributes) -> Attributes:
    """An element's attributes. Cytoscape keeps them under "data"."""
    return element | element["data"] if isinstance(element.get("data"), dict) else element
