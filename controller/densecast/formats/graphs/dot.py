"""Reads Graphviz's DOT in one pass, so that a file is refused as soon as it exceeds a limit."""

from __future__ import annotations

import re
from collections.abc import Iterator
from itertools import product

from densecast.formats.graphs.drawing import Attributes, BadGraph, Drawing, check_size
from densecast.inputs.errors import quoted

MAX_DEPTH = 50
MAX_STATEMENTS = 500_000

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<comment> //[^\n]* | \#[^\n]* | /\*.*?(?:\*/|\Z) )
      | (?P<keyword> (?:strict|graph|digraph|subgraph|node|edge)(?![\w.]) | -- | -> )
      | (?P<name> -?[\w.\xa1-\U0010ffff]+ )
      | "(?P<string> [^"\\]*(?:\\.[^"\\]*)* )"
      | (?P<mark> . | \Z )
    )""",
    re.VERBOSE | re.DOTALL | re.IGNORECASE,
)
_BRACKET = re.compile("[<>]")

Nodes = dict[str, None]


def read(text: str) -> Drawing:
    check_size(values=text.count("\\"))  # Each escape takes memory while a string is matched.
    tokens = _Tokens(text)
    strict, arcs = tokens.take("strict"), tokens.take("digraph")
    if not arcs:
        tokens.expect("graph")
    drawing = Drawing("DOT", arcs=arcs)
    _Parser(tokens, drawing).body({}, depth=0)
    tokens.take(";")
    if tokens.kind in ("strict", "graph", "digraph"):
        raise BadGraph("holds several graphs; keep one")
    if tokens.kind:
        raise tokens.unexpected("the end of the file")
    if strict:
        ends = tuple if drawing.arcs else frozenset
        drawing.edges = list({ends(edge[:2]): edge for edge in drawing.edges}.values())
    return drawing


class _Tokens:
    """Splits DOT into tokens. The next one's `kind` is "name", a keyword, a mark, or ""."""

    def __init__(self, text: str) -> None:
        self._text, self._end, self._count = text, 0, 0
        self._tokens = self._scan()
        self.kind, self._value = next(self._tokens)

    def take(self, kind: str) -> bool:
        """Pass the next token if it is of this kind."""
        if found := self.kind == kind:
            self.kind, self._value = next(self._tokens)
        return found

    def expect(self, kind: str) -> str:
        value = self._value
        if not self.take(kind):
            raise self.unexpected("a name" if kind == "name" else quoted(kind))
        return value

    def name(self) -> str:
        """A name, which may be written in parts, as in "New " + "York"."""
        parts = [self.expect("name")]
        while self.take("+"):
            parts.append(self.expect("name"))
        return "".join(parts)

    def unexpected(self, wanted: str) -> BadGraph:
        found = quoted(self._value) if self.kind else "the end"
        line = self._text.count("\n", 0, self._end) + 1
        return BadGraph(f"not valid DOT: expected {wanted}, and found {found}", line)

    def _scan(self) -> Iterator[tuple[str, str]]:
        while token := self._next(_TOKEN):
            group = token.lastgroup or ""
            value = token[group]
            if group == "name":
                yield "name", value
            elif group == "string":
                yield "name", value.replace('\\"', '"').replace("\\\n", "")
            elif value == "<":  # HTML, which ends at the matching bracket.
                start, depth = self._end - 1, 1
                while depth and (bracket := self._next(_BRACKET)):
                    depth += 1 if bracket[0] == "<" else -1
                yield "<" if depth else "name", self._text[start : self._end]
            elif group != "comment":
                yield value.lower(), value

    def _next(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        self._count += 1
        if not self._count % 1000:
            check_size(values=self._count)
        if match := pattern.search(self._text, self._end):
            self._end = match.end()
        return match


class _Parser:
    """Adds statements to a drawing. `defaults` are the attributes that edges have unless told."""

    def __init__(self, tokens: _Tokens, drawing: Drawing) -> None:
        self._tokens, self._drawing, self._statements = tokens, drawing, 0

    def body(self, defaults: Attributes, depth: int) -> Nodes:
        """Read a graph or a subgraph from its name on, and return the nodes that it mentions."""
        if depth > MAX_DEPTH:
            raise BadGraph(f"has subgraphs nested more than {MAX_DEPTH} deep")
        tokens = self._tokens
        named: Nodes = {}
        tokens.take("name")
        tokens.expect("{")
        while not tokens.take("}"):
            self._statements += 1
            if self._statements > MAX_STATEMENTS:
                raise BadGraph(f"exceeds the limit of {MAX_STATEMENTS:,} statements")
            if tokens.take("edge"):
                defaults = defaults | self._attributes()
                self._drawing.count(defaults)
            elif tokens.take("node") or tokens.take("graph"):
                self._attributes()
            elif not (tokens.take(";") or tokens.take(",")):
                named |= self._statement(defaults, depth)
                tokens.take(";")
        return named

    def _statement(self, defaults: Attributes, depth: int) -> Nodes:
        """Read a node, a subgraph, a chain of edges, or an attribute of the graph."""
        tokens, drawing = self._tokens, self._drawing
        is_node = tokens.kind == "name"
        ends = [self._end(defaults, depth)]
        while tokens.take("--") or tokens.take("->"):
            ends.append(self._end(defaults, depth))
        attributes = self._attributes()
        if is_node and len(ends) == 1:
            if "\\" in attributes.get("label", ""):
                del attributes["label"]
            if "pos" in attributes:
                attributes["pos"] = attributes["pos"].rstrip("!").split(",")[:2]
            for id in ends[0]:
                drawing.count(attributes)
                drawing.nodes[id] |= attributes
        for tails, heads in zip(ends, ends[1:]):
            check_size(edges=len(drawing.edges) + len(tails) * len(heads))
            for tail, head in product(tails, heads):
                drawing.connect(tail, head, defaults | attributes)
        return {id: None for end in ends for id in end}

    def _end(self, defaults: Attributes, depth: int) -> Nodes:
        """Read a subgraph, or nodes with commas between them. Each may have a port."""
        tokens = self._tokens
        if tokens.take("subgraph") or tokens.kind == "{":
            return self.body(defaults, depth + 1)
        nodes: Nodes = {}
        while not nodes or (tokens.take(",") and tokens.kind == "name"):
            name = tokens.name()
            if tokens.take("="):
                tokens.name()
                break
            while tokens.take(":"):
                tokens.name()
            nodes[self._drawing.mention(name)] = None
        return nodes

    def _attributes(self) -> Attributes:
        tokens = self._tokens
        attributes: Attributes = {}
        while tokens.take("["):
            while not tokens.take("]"):
                key = tokens.name()
                attributes[key] = tokens.name() if tokens.take("=") else "true"
                if not tokens.take(","):
                    tokens.take(";")
        return attributes
