"""The nodes and edges of a graph file as it states them, and the limits on their number."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field
from io import StringIO
from typing import Any, ClassVar, NamedTuple

from densecast.inputs.errors import quoted
from densecast.inputs.names import bare, folded

MAX_SWITCHES = 10_000
MAX_CABLES = 100_000
MAX_VALUES = 4_000_000
"""The most cells, tags or lines in one file. It bounds the time and memory of parsing."""
MAX_CHARACTERS = 64_000_000
"""The most in all attributes. Like their number, it counts a default wherever that applies."""

Attributes = dict[str, Any]
_MISSING = ("", "-", "?", "na", "n/a", "nan", "none", "null", "unknown")


class BadGraph(ValueError):
    """A fault in a graph file, with its line if that is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.line = line


class UnknownFormat(BadGraph):
    """The file is in none of the formats that can be read."""


class StatedEdge(NamedTuple):
    """An edge as a file gives it. With `back`, the attributes from `b` to `a`, it is a cable."""

    a: str
    b: str
    attributes: Attributes
    line: int | None = None
    back: Attributes | None = None
    ports: tuple[int, int] | None = None


@dataclass
class Drawing:
    """Nodes by id, and edges in the file's order.

    With `arcs`, an edge and its reverse are the two directions of one link. Otherwise they are
    parallel links, unless most edges have a reverse. `columns` are a table's headings, other than
    those of the ends and the capacity. `usual_delay_unit` is assumed for delays that have none.
    """

    DATAPATH_ID: ClassVar[str] = "Datapath id"
    """The key of a switch's datapath id. A file's own keys are in lower case, so none is this."""

    format: str
    arcs: bool = True
    nodes: dict[str, Attributes] = field(default_factory=dict)
    edges: list[StatedEdge] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    decimal_mark: str | None = None
    usual_delay_unit: str = ""
    _values: int = 0
    _characters: int = 0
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
        self.count(attributes)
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
        self,
        a: object,
        b: object,
        attributes: Mapping[Any, Any],
        line: int | None = None,
        *,
        back: Attributes | None = None,
        ports: tuple[int, int] | None = None,
    ) -> None:
        """Add an edge between two nodes that are already there."""
        ends = []
        for end in (a, b):
            if (id := self._find(str(end))) is None:
                raise BadGraph(f"an edge names the unknown node {quoted(end)}", line)
            ends.append(id)
        self.count(attributes)
        self.edges.append(
            StatedEdge(ends[0], ends[1], dict(attributes), line, back=back, ports=ports)
        )
        check_size(edges=len(self.edges))

    def count(self, attributes: Mapping[Any, Any]) -> None:
        """Count one use of these attributes towards the limits."""
        self._values += len(attributes)
        texts = [text for text in (*attributes, *attributes.values()) if isinstance(text, str)]
        self._characters += sum(map(len, texts))
        if self._values > MAX_VALUES or self._characters > MAX_CHARACTERS:
            raise BadGraph(
                f"exceeds the limit of {MAX_VALUES:,} attributes, or {MAX_CHARACTERS:,} characters"
                " in them, with defaults filled in"
            )

    def is_host(self, id: str) -> bool:
        """Whether the file marks a node as a host, by its type, kind or role."""
        node = self.nodes[id]
        return any(str(node.get(key)).lower() == "host" for key in ("type", "kind", "role"))

    def check_counts(self, nodes: int | str | None = None, edges: int | str | None = None) -> None:
        """Warn if the file has fewer or more than it says, as when it was cut short."""
        for what, stated, found in (("nodes", nodes, self.nodes), ("edges", edges, self.edges)):
            if stated is not None and str(stated).lstrip("0") != str(len(found)).lstrip("0"):
                self.warnings.append(f"says it has {stated} {what}, but lists {len(found)}")

    def warn_of_unread(self, parts: Mapping[str, Any], known: Collection[str]) -> None:
        """Warn of the lists and mappings in a file that its reader does not know."""
        unread = [
            k for k, v in parts.items() if k not in known and v and isinstance(v, (list, dict))
        ]
        if unread:
            self.warnings.append(f"ignored what is under {', '.join(map(quoted, unread[:20]))}")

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
        raise BadGraph(f"exceeds the limit of {MAX_VALUES:,} cells, tags, words or lines")


def is_missing(value: object) -> bool:
    """Whether a value is one of the ways to write that there is none."""
    return str(value).strip().lower() in _MISSING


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
