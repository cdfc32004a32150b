"""Reads GraphML, GEXF and SNDlib's XML. defusedxml parses them, so no entity is expanded."""

from __future__ import annotations

import re
from io import BytesIO
from xml.etree.ElementTree import Element, ParseError, tostring

from densecast.formats.graphs.drawing import (
    Attributes,
    BadGraph,
    Drawing,
    UnknownFormat,
    check_size,
)
from densecast.inputs.errors import quoted

MAX_DEPTH = 100

_SNDLIB = {
    "capacity (Mbit)": "preinstalledmodule/capacity",
    "installed cost": "preinstalledmodule/cost",
    "routing cost": "routingcost",
    "setup cost": "setupcost",
}


def read(text: str) -> Drawing:
    root = _parse(text)
    if root.tag == "network" and root.find(".//nodes") is not None:
        return _sndlib(root)
    graph = root.find("graph")
    if graph is None or root.tag not in ("graphml", "gexf"):
        raise UnknownFormat(f"this XML opens with {quoted(root.tag)}, and holds no known graph")
    drawing = _graphml(root, graph) if root.tag == "graphml" else _gexf(root, graph)
    if len(root.findall("graph")) > 1:
        drawing.warnings.append("holds several graphs; read the first")
    return drawing


def _parse(text: str) -> Element:
    """The document, with its tags in lower case and without namespaces."""
    from defusedxml import DefusedXmlException, ElementTree

    nodes, edges = (len(re.findall(rf"<{tag}[\s/>]", text)) for tag in ("node", "(?:edge|link)"))
    check_size(nodes, edges, 4 * (text.count("<") - text.count("</")))
    stripped = text.lstrip()
    try:
        root: Element = ElementTree.fromstring(stripped)
    except DefusedXmlException:
        raise BadGraph("declares XML entities, which are not allowed") from None
    except ParseError as error:
        line = error.position[0] + text.count("\n", 0, len(text) - len(stripped))
        raise BadGraph(f"not valid XML: {str(error).rpartition(': line')[0]}", line) from error
    level = [root]
    for _ in range(MAX_DEPTH):
        for element in level:
            element.tag = element.tag.rpartition("}")[2].lower()
        level = [child for element in level for child in element]
    if level:
        raise BadGraph(f"has tags nested more than {MAX_DEPTH} deep")
    return root


def _graphml(root: Element, graph: Element) -> Drawing:
    """Read GraphML. networkx's reader would accept a node that is declared twice, or never."""
    keys = root.findall("key")
    names = {key.get("id"): key.get("attr.name") or key.get("id", "") for key in keys}
    # yEd calls every drawing directed.
    drawn = any(key.get("yfiles.type") for key in keys)
    drawing = Drawing("GraphML", arcs=graph.get("edgedefault") == "directed" and not drawn)

    defaults = {
        tag: {
            names[key.get("id")]: default.strip()
            for key in keys
            if key.get("for") in (tag, "all") and (default := key.findtext("default"))
        }
        for tag in ("node", "edge")
    }

    def attributes(element: Element) -> Attributes:
        found: Attributes = dict(defaults[element.tag])
        for data in element.iterfind("data"):
            for label in (*data.iter("nodelabel"), *data.iter("edgelabel")):
                if text := (label.text or "").strip():
                    found.setdefault("label", text)
            for box in data.iter("geometry"):
                found["pos"] = (box.get("x"), f"-{box.get('y', '0')}".replace("--", ""))
            if text := (data.text or "").strip():
                found[names.get(data.get("key")) or data.get("key", "")] = text
        return found

    for node in graph.iter("node"):
        drawing.declare(node.get("id", ""), attributes(node))
    for edge in graph.iter("edge"):
        drawing.connect(edge.get("source", ""), edge.get("target", ""), attributes(edge))
    drawing.check_counts(nodes=graph.get("parse.nodes"), edges=graph.get("parse.edges"))
    if graph.find(".//hyperedge") is not None:
        drawing.warnings.append("ignored its hyperedges")
    return drawing


def _gexf(root: Element, graph: Element) -> Drawing:
    """Read through networkx, once the file has the one version and edge type that it accepts."""
    import networkx

    kinds = {edge.attrib.pop("type", graph.get("defaultedgetype")) for edge in graph.iter("edge")}
    drawing = Drawing("GEXF", arcs="directed" in kinds)
    places = {}
    for node in graph.iter("node"):
        drawing.declare(node.get("id", ""), {})
        places[node.get("id")] = next((place.attrib for place in node.iterfind("position")), {})
    for attribute in graph.iter("attribute"):
        attribute.set("type", "string")
    graph.attrib = {"defaultedgetype": "directed"}
    root.attrib = {"xmlns": "http://www.gexf.net/1.2draft"}
    try:
        parsed = networkx.read_gexf(BytesIO(tostring(root)))
    except (networkx.NetworkXError, LookupError, TypeError, ValueError) as error:
        raise BadGraph(f"not valid GEXF: {error}") from error
    for a, b, data in parsed.edges(data=True):
        drawing.connect(a, b, parsed.graph.get("edge_default", {}) | data)
    for id, data in parsed.nodes(data=True):
        if id in drawing.nodes:
            drawing.nodes[id] = {key.lower(): value for key, value in data.items() if key}
            drawing.nodes[id] |= places.get(id, {})
    counts = {part.tag: part.get("count") for part in graph}
    drawing.check_counts(nodes=counts.get("nodes"), edges=counts.get("edges"))
    return drawing


def _sndlib(root: Element) -> Drawing:
    """Read SNDlib's XML. Only a link's installed capacity counts, in Mbit/s."""
    drawing = Drawing("SNDlib XML")
    for node in root.iterfind(".//nodes/node"):
        drawing.declare(node.get("id", ""), {axis: node.findtext(f".//{axis}") for axis in "xy"})
    for link in root.iterfind(".//links/link"):
        values = {title: text for title, tag in _SNDLIB.items() if (text := link.findtext(tag))}
        drawing.connect(link.findtext("source", ""), link.findtext("target", ""), values)
    return drawing
