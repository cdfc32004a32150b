"""GraphML, GML, node-link JSON and edge lists, each read into the same plain form."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, ParseError

from densecast.inputs import units
from densecast.inputs.errors import InputError, quoted
from densecast.inputs.text import MIB, open_bytes, read_text

MAX_BYTES = 32 * MIB
Attributes = dict[str, Any]


class Drawing(NamedTuple):
    """Nodes by id, and edges as in the file. Attribute names are in lower case."""

    nodes: dict[str, Attributes]
    edges: list[tuple[str, str, Attributes]]
    directed: bool


def read_drawing(path: Path) -> Drawing:
    readers: dict[str, Callable[[Path], Drawing]] = {
        ".graphml": _graphml,
        ".xml": _graphml,
        ".gml": _gml,
        ".json": _json,
    }
    try:
        return readers.get(path.suffix.lower(), _edge_list)(path)
    except RecursionError:
        raise InputError.at(path, None, "is nested too deeply") from None
    except ValueError as error:
        raise InputError.at(path, None, error) from error


def node_link(data: Any) -> Drawing:
    try:
        data = _lower(data)
        nodes = [_lower(node) for node in data["nodes"]]
        edges = [_lower(edge) for edge in data["edges" if "edges" in data else "links"]]
        return Drawing(
            _unique([(str(node["id"]).strip(), node) for node in nodes]),
            [(str(edge["source"]).strip(), str(edge["target"]).strip(), edge) for edge in edges],
            str(data.get("directed")).lower() in ("true", "1"),
        )
    except (KeyError, TypeError, AttributeError):
        raise ValueError(
            'is not node-link JSON: it needs "nodes" with ids, and "edges" with source and target'
        ) from None


def _json(path: Path) -> Drawing:
    try:
        return node_link(json.loads(read_text(path, MAX_BYTES)))
    except json.JSONDecodeError as error:
        raise InputError.at(path, error.lineno, f"not valid JSON: {error.msg}") from error


def _graphml(path: Path) -> Drawing:
    root = _xml(path)
    graph = root.find("{*}graph")
    if graph is None:
        raise ValueError("is not GraphML: it has no <graph>")
    names = {key.get("id"): key.get("attr.name", "") for key in root.iterfind("{*}key")}

    def attributes(element: Element) -> Attributes:
        found: Attributes = {}
        for data in element.iterfind("{*}data"):
            # yEd keeps labels and places in its own drawing elements.
            for label in (*data.iterfind(".//{*}NodeLabel"), *data.iterfind(".//{*}EdgeLabel")):
                if text := (label.text or "").strip():
                    found.setdefault("label", text)
            for box in data.iterfind(".//{*}Geometry"):
                found["pos"] = (box.get("x"), -units.number(box.get("y", 0)))
            if text := (data.text or "").strip():
                found[names.get(data.get("key"), "").lower()] = text
        return found

    edges = graph.iterfind(".//{*}edge")
    return Drawing(
        _unique([(node.get("id", ""), attributes(node)) for node in graph.iterfind(".//{*}node")]),
        [(edge.get("source", ""), edge.get("target", ""), attributes(edge)) for edge in edges],
        graph.get("edgedefault") == "directed",
    )


def _xml(path: Path) -> Element:
    from defusedxml import DefusedXmlException, ElementTree

    with open_bytes(path, MAX_BYTES) as file:
        content: bytes | str = file.read()
        file.seek(0)
        declared = re.match(rb"<\?xml[^>]*encoding=.(?!utf)", file.read(100), re.IGNORECASE)
    if not declared:
        content = read_text(path, MAX_BYTES).lstrip()
    try:
        root: Element = ElementTree.fromstring(content)
    except DefusedXmlException:
        raise ValueError("declares XML entities, which are not allowed") from None
    except LookupError as error:
        raise ValueError(str(error)) from None
    except ParseError as error:
        cause = str(error).rpartition(": line")[0]
        raise InputError.at(path, error.position[0], f"not valid XML: {cause}") from error
    return root


def _gml(path: Path) -> Drawing:
    import networkx

    # Files from the Topology Zoo have parallel edges and do not say so.
    text = re.sub(r"\bmultigraph\s+[01]", "", read_text(path, MAX_BYTES))
    text = re.sub(r"\bgraph\s*\[", r"\g<0> multigraph 1 ", text, count=1)
    try:
        graph = networkx.parse_gml(text, label="id")
    except (networkx.NetworkXError, TypeError, AttributeError, IndexError) as error:
        raise ValueError(f"not valid GML: {error}") from error
    return Drawing(
        {str(node): _lower(data) for node, data in graph.nodes(data=True)},
        [(str(a), str(b), _lower(data)) for a, b, data in graph.edges(data=True)],
        graph.is_directed(),
    )


def _edge_list(path: Path) -> Drawing:
    drawing = Drawing({}, [], directed=False)
    for number, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1):
        # networkx writes each edge's attributes in braces.
        line = line.partition("#")[0].partition("{")[0].strip()
        separator = next((mark for mark in ";\t," if mark in line), None)
        if separator == "," and re.fullmatch(r"[^,\s]+ +[^,\s]+ +\d+,\d.*", line):
            separator = None
        cells = [cell.strip().strip('"') for cell in line.split(separator, 2)]
        header = [cell.lower() for cell in cells[:2]] in (["source", "target"], ["from", "to"])
        if not any(cells) or (header and not drawing.edges):
            continue
        if len(cells) < 2 or not all(cells[:2]):
            raise InputError.at(path, number, f"{quoted(line)} is not NODE NODE [CAPACITY]")
        attributes = {}
        if cells[2:] and not re.fullmatch(r"[\d.,eE+-]*", cells[2]):  # A bare number is a weight.
            try:
                attributes["capacity"] = units.format_rate(units.rate_bps(cells[2]))
            except ValueError as error:
                raise InputError.at(path, number, f"capacity: {error}") from None
        drawing.nodes.update({cell: {} for cell in cells[:2]})
        drawing.edges.append((cells[0], cells[1], attributes))
    return drawing


def _lower(attributes: Attributes) -> Attributes:
    return {key.strip().lower(): value for key, value in attributes.items()}


def _unique(nodes: list[tuple[str, Attributes]]) -> dict[str, Attributes]:
    by_id: dict[str, Attributes] = {}
    for id, attributes in nodes:
        if by_id.setdefault(id, attributes) is not attributes:
            raise ValueError(f"two nodes have the id {quoted(id)}")
    return by_id
