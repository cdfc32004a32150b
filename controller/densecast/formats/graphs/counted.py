"""Reads the lists that open with their own counts: Inet's, and those of ns-3's data centres."""

from __future__ import annotations

from densecast.formats.graphs.drawing import BadGraph, Drawing
from densecast.formats.graphs.rows import Line
from densecast.inputs.errors import counted, quoted
from densecast.inputs.headings import is_bare_number


def read(lines: list[Line]) -> Drawing | None:
    """The graph, or None if these rows are in neither form."""
    first, rest = lines[0].cells, lines[1:]
    if len(rest) < 2 or not all(cell.isdecimal() and len(cell) < 10 for cell in first):
        return None
    counts = [int(cell) for cell in first]
    if len(counts) == 2 and _is_inet(rest, nodes=counts[0], links=counts[1]):
        return _inet(rest, nodes=counts[0], links=counts[1])
    if len(counts) == 3 and _is_data_centre(rest, nodes=counts[0], switches=counts[1]):
        return _data_centre(rest, nodes=counts[0], links=counts[2])
    return None


def _is_inet(lines: list[Line], nodes: int, links: int) -> bool:
    """Whether the links are preceded by a row for each node, as in Inet's format."""
    if not 1 < nodes < len(lines) or len(lines) == links:
        return False  # There are too few rows for both the nodes and the links.
    if any(len(line.cells) != 3 for line in lines[:nodes]):
        return False
    ids = [line.cells[0] for line in lines[:nodes]]
    in_order = any(ids == [str(n + base) for n in range(nodes)] for base in (0, 1))
    known = set(ids)
    has_places = any(line.cells[1] not in known for line in lines[:nodes])
    return in_order and (has_places or len(lines) == nodes + links)


def _inet(lines: list[Line], nodes: int, links: int) -> Drawing:
    """Read a row for each node, with its place, and then one for each link, with its weight."""
    drawing = Drawing("Inet", arcs=False)
    for line in lines[:nodes]:
        drawing.declare(line.cells[0], dict(zip("xy", line.cells[1:])), line.number)
    for line in lines[nodes:]:
        _connect(drawing, line, ("weight",))
    drawing.check_counts(edges=links)
    return drawing


def _is_data_centre(lines: list[Line], nodes: int, switches: int) -> bool:
    """Whether a row of the switches' numbers comes first, and then links that have rates."""
    numbers, link = lines[0].cells, lines[1].cells
    if not all(cell.isdecimal() for cell in numbers) or not 0 < switches <= nodes:
        return False
    return len(link) > 3 and not is_bare_number(link[2])


def _data_centre(lines: list[Line], nodes: int, links: int) -> Drawing:
    """Read ns-3's list. Nodes count from 0, and those that the first row leaves out are hosts."""
    drawing, switches = Drawing("ns-3 list", arcs=False), set(lines[0].cells)
    for node in map(str, range(nodes)):
        drawing.declare(node, {} if node in switches else {"type": "host"})
    if unknown := switches - drawing.nodes.keys():
        cause = f"the switch {quoted(min(unknown))} is not a node from 0 to {nodes - 1}"
        raise BadGraph(cause, lines[0].number)
    for line in lines[1 : 1 + links]:
        _connect(drawing, line, ("capacity", "delay", "loss"))
    drawing.check_counts(edges=links)
    if spare := lines[1 + links :]:
        drawing.warnings.append(
            f"says it has {links} edges, so line {spare[0].number} and those after it are ignored"
        )
    if lossy := sum(bool(edge.attributes.get("loss", "").strip("0.")) for edge in drawing.edges):
        drawing.warnings.append(f"ignored loss on {counted(lossy, 'link')}")
    return drawing


def _connect(drawing: Drawing, line: Line, titles: tuple[str, ...]) -> None:
    if not 2 <= len(line.cells) <= 2 + len(titles):
        form = " ".join(("node", "node", *titles)).upper()
        raise BadGraph(f"{quoted(' '.join(line.cells))} is not {form}", line.number)
    a, b, *values = line.cells
    drawing.connect(a, b, dict(zip(titles, values)), line.number)
