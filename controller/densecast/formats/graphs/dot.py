"""Reads Graphviz's DOT, through pydot's parser."""

from __future__ import annotations

import re
import warnings
from collections.abc import Mapping
from itertools import accumulate, product
from typing import Any

from densecast.formats.graphs.drawing import Attributes, BadGraph, Drawing, check_size

MAX_DEPTH = 6
"""pydot's time doubles with each subgraph inside another."""

_STRING = r'"(?:[^"\\]|\\.)*"'
_NOT_STRUCTURE = re.compile(rf"{_STRING}|//.*|#.*|/\*(?s:.*?)(?:\*/|\Z)")


def read(text: str) -> Drawing:
    _check_size(text)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pydot calls pyparsing by deprecated names.
        from pydot.dot_parser import GraphParser
        from pyparsing import ParseBaseException

    try:
        graphs = GraphParser.parser.parse_string(text, parse_all=True)
    except ParseBaseException as error:
        raise BadGraph(f"not valid DOT: {error.msg[:80]}", error.lineno) from None
    if len(graphs) > 1:
        raise BadGraph(f"holds {len(graphs)} graphs; keep one")
    graph = graphs[0].obj_dict
    drawing = Drawing("DOT", arcs=graph["type"] == "digraph")
    _add_graph(drawing, graph, {})
    if graph["strict"]:
        ends = tuple if drawing.arcs else frozenset
        drawing.edges = list({ends(edge[:2]): edge for edge in drawing.edges}.values())
    return drawing


def _check_size(text: str) -> None:
    """Count roughly before parsing, which is slow."""
    check_size(values=text.count("\n"))
    names: set[str] = set()
    for edges, end in enumerate(re.finditer(rf"-[->]\s*({_STRING}|[\w.]+)", text), 1):
        names.add(end[1].strip('"'))
        check_size(len(names), edges)
    bare = _NOT_STRUCTURE.sub(lambda match: match[0] * (match[0][1:-1].isidentifier()), text)
    for name in re.finditer(r"\[[^\]]*\]?|[=:]\s*[\w.]+|\b([\w.]+)\b(?!\s*[={])", bare):
        names.add(name[1] or "")
        check_size(len(names) - 8)  # Keywords are among them.
    braces = (1 if brace == "{" else -1 for brace in re.findall("[{}]", bare))
    if max(accumulate(braces), default=0) > MAX_DEPTH:
        raise BadGraph(f"has subgraphs nested more than {MAX_DEPTH - 1} deep")


def _add_graph(drawing: Drawing, graph: Mapping[str, Any], defaults: Attributes) -> list[str]:
    """Add a graph's statements in order, and return the nodes that they name."""
    kinds = (graph[kind].values() for kind in ("nodes", "edges", "subgraphs"))
    statements = [statement for kind in kinds for same in kind for statement in same]
    named: list[str] = []
    for statement in sorted(statements, key=lambda statement: statement["sequence"]):
        attributes: Attributes = {k: _unquoted(v) for k, v in statement["attributes"].items()}
        if statement["type"] == "edge":
            tails, heads = (_add_end(drawing, end, defaults) for end in statement["points"])
            for tail, head in product(tails, heads):
                drawing.connect(tail, head, defaults | attributes)
            named += tails + heads
        elif statement["type"] != "node":
            named += _add_graph(drawing, statement, defaults)
        elif statement["name"].lower() == "edge":
            defaults = defaults | attributes
        elif statement["name"].lower() not in ("node", "graph"):
            named += _add_end(drawing, statement["name"], defaults)
            if "\\" in attributes.get("label", ""):
                del attributes["label"]
            if "pos" in attributes:
                attributes["pos"] = attributes["pos"].rstrip("!").split(",")[:2]
            drawing.nodes[named[-1]] |= attributes
    return list(dict.fromkeys(named))


def _add_end(drawing: Drawing, end: Any, defaults: Attributes) -> list[str]:
    """Add one end of an edge: a subgraph, or a node with or without a port."""
    if not isinstance(end, str):
        return _add_graph(drawing, end, defaults)
    name = re.match(rf"(?s){_STRING}|[^:]*", end)
    return [drawing.mention(_unquoted(name[0] if name else end))]


def _unquoted(value: object) -> str:
    text = str(value)
    return text[1:-1].replace('\\"', '"') if re.fullmatch(rf"(?s){_STRING}", text) else text
