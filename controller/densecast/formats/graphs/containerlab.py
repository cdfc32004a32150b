"""Reads a containerlab topology. A Linux container with one link is a host."""

from __future__ import annotations

from collections import Counter
from typing import Any

from densecast.formats.graphs.drawing import Attributes, BadGraph, Drawing
from densecast.inputs.document import Document
from densecast.inputs.errors import quoted

_HOST_KINDS = ("linux", "ext-container", "host")
_OUTSIDE = ("host", "macvlan", "mgmt-net")
"""What a link's end is called when it leads out of the lab."""


def read(document: Document) -> Drawing:
    try:
        return _drawing(document)
    except (LookupError, TypeError, AttributeError):
        cause = "has a topology, but not containerlab's nodes, and links with two endpoints"
        raise BadGraph(cause) from None


def _drawing(document: Document) -> Drawing:
    topology, drawing = document.content["topology"], Drawing("containerlab")
    nodes = {name: node or {} for name, node in topology["nodes"].items()}
    links = []
    for index, link in enumerate(topology.get("links") or ()):
        line = document.lines.get(("topology", "links", index))
        ends = [_node_of(end) for end in link.get("endpoints", ())]
        if len(ends) == 2 and not any(end in _OUTSIDE and end not in nodes for end in ends):
            links.append((ends, {**(link.get("labels") or {}), **(link.get("vars") or {})}, line))
        else:
            drawing.warnings.append(f"left out the link on line {line}: it does not join two nodes")
    degrees = Counter(end for ends, _, _ in links for end in ends)
    for name, node in nodes.items():
        is_linux = _kind(node, topology) in _HOST_KINDS
        drawing.declare(name, {"type": "host"} if is_linux and degrees[name] < 2 else {})
        if is_linux and degrees[name] > 1:
            drawing.warnings.append(f"read {quoted(name)} as a switch, since it has several links")
    for (a, b), attributes, line in links:
        drawing.connect(a, b, attributes, line, back=attributes)
    drawing.warn_of_unread(topology, known=("nodes", "links", "kinds", "defaults", "groups"))
    return drawing


def _node_of(end: Any) -> str:
    """The node of an endpoint, written as "s1:eth1" or as a mapping."""
    return str(end["node"] if isinstance(end, dict) else end.partition(":")[0])


def _kind(node: Attributes, topology: Attributes) -> Any:
    group = (topology.get("groups") or {}).get(node.get("group")) or {}
    return node.get("kind") or group.get("kind") or (topology.get("defaults") or {}).get("kind")
