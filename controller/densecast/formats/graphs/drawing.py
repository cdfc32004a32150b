"""The nodes and edges of a graph file as it states them, and the limits on their number."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from io import StringIO
from typing import Any, NamedTuple

from densecast.inputs.errors import quoted
from densecast.inputs.names import bare, folded

MAX_SWITCHES = 10_000
MAX_CABLES = 100_000
MAX_VALUES = 4_000_000
"""The most cells, tags or lines in one file. It bounds the time and memory of parsing."""

Attributes = dict[str, Any]


class BadGraph(ValueError):
    """A fault in a graph file, with its line if that is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class UnknownFormat(BadGraph):
    """The file is in none of the formats that can be read."""


class Edge(NamedTuple):
    a: str
    b: str
    attributes: Attributes


@dataclass
class Drawing:
    """Nodes by id, and edges in the file's order.

    With `arcs`, an edge and its reverse are the two directions of one link. Otherwise they are
    parallel links, unless most edges have a reverse.
    """

    format: str
    arcs: bool = True
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[Edge] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    _ids: dict[str, str] = field(default_factory=dict)
    _bare_names: dict[str, str] = field(default_factory=dict)
    _respelt: dict[str, str] = field(default_factory=dict)

    def declare(self, id: object, attributes: Mapping[Any, Any], line: int | None = None) -> None:
        """Add a node from the file's list of nodes."""
        name = str(id).strip()
        if name in self.nodes:
            raise BadGraph(f"two nodes have the id {quoted(name)}", line)
        if (other := self._ids.setdefault(folded(name), name)) != name:
            self.warnings.append(f"{quoted(other)} and {quoted(name)} are declared as two nodes")
        self.nodes[name] = lowered(attributes)
        check_size(nodes=len(self.nodes))

    def mention(self, name: str) -> str:
        """Add a node at its first mention, and return its id. Letter case makes no new node."""
        if (id := self._find(name)) is None:
            self.declare(name, {})
            if (other := self._bare_names.setdefault(bare(name), name)) != name:
                self.warnings.append(f"read {quoted(other)} and {quoted(name)} as two nodes")
        return name.strip() if id is None else id

    def connect(
        self, a: object, b: object, attributes: Mapping[Any, Any], line: int | None = None
    ) -> None:
        """Add an edge between two nodes that are already there."""
        ends = []
        for end in (a, b):
            if (id := self._find(str(end))) is None:
                raise BadGraph(f"an edge names the unknown node {quoted(end)}", line)
            ends.append(id)
        self.edges.append(Edge(ends[0], ends[1], dict(attributes)))
        check_size(edges=len(self.edges))

    def _find(self, name: str) -> str | None:
        name = name.strip()
        if name in self.nodes:
            return name
        if name not in self._respelt and (id := self._ids.get(folded(name))) is not None:
            self._respelt[name] = id
            self.warnings.append(f"read {quoted(name)} as the node {quoted(id)}")
        return self._respelt.get(name)


def check_size(nodes: int = 0, edges: int = 0, values: int = 0) -> None:
    """Refuse a graph that is too large. A link may be listed once in each direction."""
    if nodes > MAX_SWITCHES or edges > 2 * MAX_CABLES:
        raise BadGraph(f"exceeds the limit of {MAX_SWITCHES:,} nodes or {MAX_CABLES:,} links")
    if values > MAX_VALUES:
        raise BadGraph(f"exceeds the limit of {MAX_VALUES:,} cells, tags or lines")


def lowered(attributes: Mapping[Any, Any]) -> Attributes:
    """The same attributes, with their names in lower case."""
    return {str(key).strip().lower(): value for key, value in attributes.items()}


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Each line that is not blank, with its number."""
    for number, line in enumerate(StringIO(text), 1):
        if number > MAX_VALUES:
            check_size(values=number)
        if not line.isspace():
            yield number, line.rstrip("\n")
