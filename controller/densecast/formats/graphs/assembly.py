"""Turns what a file states into a topology: switches, the cables between them, and hosts."""

from __future__ import annotations

import contextlib
from collections import Counter

from densecast.formats.graphs.capacities import bears_on_capacity, capacity_unit, stated_capacity
from densecast.formats.graphs.directions import Direction, Pair, join_directions
from densecast.formats.graphs.drawing import Attributes, BadGraph, Drawing, StatedEdge, check_size
from densecast.formats.graphs.measures import MeasureReader, kind_of, may_give
from densecast.formats.topology import Cable, Site, StatedHost, Topology
from densecast.inputs import units
from densecast.inputs.errors import counted, quoted
from densecast.inputs.headings import is_bare_number
from densecast.network.links import Port

MOST_WARNINGS = 20
MOST_TITLES = 20


def assemble(
    name: str, drawing: Drawing, *, bare_unit: str, cost_from: str, delay_from: str
) -> Topology:
    """Build the topology, with warnings about whatever was guessed or left out.

    `bare_unit` is for capacities that have none. The other two name attributes, or are empty.
    """
    ids = [id for id in drawing.nodes if not drawing.is_host(id)]
    if not ids:
        raise BadGraph("has hosts but no switches" if drawing.nodes else "has no nodes")
    switch_of = {id: switch for switch, id in enumerate(ids, 1)}
    sites = [_site(id, drawing.nodes[id]) for id in ids]
    topology = Topology(name, sites, [], list(drawing.warnings), format=drawing.format)
    edges = []
    for edge in drawing.edges:
        if edge.a != edge.b:
            edges.append(edge)
        elif edge.a in switch_of:
            label = topology.label(switch_of[edge.a])
            topology.warnings.append(f"dropped a self-loop at {quoted(label)}")

    keys = {str(k): v for e in edges for k, v in e.attributes.items() if not isinstance(v, dict)}
    measures = MeasureReader(drawing, titles=keys)
    directed = edges + [edge._replace(attributes=edge.back) for edge in edges if edge.back]
    directed = _narrowed(directed, (cost_from or "cost", delay_from or "delay"))
    capacities, capacity_warnings = _capacities(directed, bare_unit)
    costs, delays = measures.costs(directed, cost_from), measures.delays(directed, delay_from)
    directions = [*map(Direction, capacities, costs, delays)]
    pairs, warnings = join_directions(_pairs(edges, directions), drawing.arcs)
    _add_cables(topology, [p for p in pairs if {p.a, p.b} <= switch_of.keys()], switch_of)
    topology.warnings += warnings
    _add_hosts(topology, drawing, pairs, switch_of)
    if (spare := len(topology.warnings) - MOST_WARNINGS) > 1:
        topology.warnings[MOST_WARNINGS:] = [f"and {spare} more warnings"]

    topology.unused = [k for k in keys if k not in measures.used and capacity_unit(k) is None]
    unused = set(topology.unused)
    topology.warnings += _ignored_columns([c for c in drawing.columns if c in unused])
    topology.warnings += measures.warnings + _gaps(topology, delays_wanted=bool(delay_from))
    topology.warnings = [f"{name}: {warning}" for warning in topology.warnings + capacity_warnings]
    return topology


def _narrowed(edges: list[StatedEdge], measures: tuple[str, str]) -> list[StatedEdge]:
    """The edges with only the attributes that may give a capacity or one of `measures`."""
    wanted = {
        key
        for key in {key for edge in edges for key in edge.attributes}
        if bears_on_capacity(str(key)) or any(may_give(str(key), each) for each in measures)
    }
    if len(wanted) > MOST_TITLES:
        raise BadGraph(f"exceeds the limit of {MOST_TITLES} names for capacities, costs and delays")
    return [
        edge
        if edge.attributes.keys() <= wanted
        else edge._replace(attributes={k: v for k, v in edge.attributes.items() if k in wanted})
        for edge in edges
    ]


def _capacities(edges: list[StatedEdge], bare_unit: str) -> tuple[list[int | None], list[str]]:
    """Each edge's capacity, and warnings of those that could not be read."""
    stated = [stated_capacity(edge.attributes, bare_unit) for edge in edges]
    warnings = []
    if unread := [each.unread for each in stated if each.unread]:
        fix = "; give --capacity-unit, as in Mbit" if is_bare_number(unread[0]) else ""
        lack = "have no unit" if fix else "are not rates"
        shown = quoted(unread[0])
        warnings.append(f"ignored {len(unread)} capacities that {lack}, as {shown}{fix}")
    if bare_unit and not any(stated_capacity(edge.attributes).unread for edge in edges):
        warnings.append(
            "--capacity-unit has no effect: no capacity lacks a unit, and a weight is not one"
        )
    return [each.capacity_bps for each in stated], warnings


def _pairs(edges: list[StatedEdge], directions: list[Direction]) -> list[Pair]:
    """Match edges with `directions`, which has all the ways there and then all the ways back."""
    backs = iter(directions[len(edges) :])
    pairs = []
    for edge, there in zip(edges, directions):
        back = None if edge.back is None else next(backs) if edge.back else Direction()
        pairs.append(Pair(edge.a, edge.b, there, back, edge.ports))
    return pairs


def _add_cables(topology: Topology, pairs: list[Pair], switch_of: dict[str, int]) -> None:
    check_size(edges=2 * len(pairs))
    for index, (a, b, there, back, ports) in enumerate(pairs):
        topology.cables.append(Cable(switch_of[a], switch_of[b], there.capacity_bps))
        if back and back.capacity_bps and back.capacity_bps != there.capacity_bps:
            topology.return_bps[index] = back.capacity_bps
        if ports:
            topology.port_numbers[index] = ports
    for pair, (first, second, _) in zip(pairs, topology.wiring()):
        for tail, direction in ((first, pair.there), (second, pair.back or pair.there)):
            if direction.cost is not None:
                topology.costs[tail] = direction.cost
            if direction.delay is not None:
                topology.delays[tail] = direction.delay


def _add_hosts(
    topology: Topology, drawing: Drawing, pairs: list[Pair], switch_of: dict[str, int]
) -> None:
    """Attach each host by its first link to a switch, at the stated port or after the cables."""
    attached: dict[str, StatedHost] = {}
    used = Counter(switch for cable in topology.cables for switch in cable[:2])
    for a, b, there, back, ports in pairs:
        if a in switch_of and b in switch_of:
            continue
        host, switch, down = (b, a, there) if a in switch_of else (a, b, back or there)
        if switch not in switch_of or host in attached:
            topology.warnings.append(
                f"left out the link from {quoted(a)} to {quoted(b)}: a host has one link, to a"
                " switch, and forwards nothing"
            )
            continue
        number = switch_of[switch]
        used[number] += 1
        port = Port(number, ports[switch == b] if ports else used[number])
        name = _site(host, drawing.nodes[host]).label or host
        attached[host] = StatedHost(name, port, down.capacity_bps, down.delay)
    for id in drawing.nodes:
        if id in attached:
            topology.hosts.append(attached[id])
        elif id not in switch_of:
            topology.warnings.append(f"left out the host {quoted(id)}, which has no switch")


def _ignored_columns(columns: list[str]) -> list[str]:
    if not columns:
        return []
    usable = [kind for kind in map(kind_of, columns) if kind in ("length", "metric")]
    fix = f"; --cost-from {usable[0]} makes a cost of one" if usable else ""
    return [f"ignored the columns {', '.join(map(quoted, columns[:20]))}{fix}"]


def _gaps(topology: Topology, delays_wanted: bool) -> list[str]:
    """Warn of cables that lack a cost which others have, or a delay that was asked for."""
    warnings = []
    for values, kind, outcome in (
        (topology.costs, "cost", "links.cost applies"),
        (topology.delays if delays_wanted else {}, "delay", "read as 0"),
    ):
        lacking = [(a, b) for a, b, _ in topology.wiring() if a not in values] if values else []
        if lacking:
            ends = " to ".join(quoted(topology.label(port.switch)) for port in lacking[0])
            warnings.append(
                f"no {kind} on {counted(len(lacking), 'link')}, as from {ends}; {outcome}"
            )
    return warnings


def _site(id: str, node: Attributes) -> Site:
    label = str(node.get("label") or node.get("name") or "").strip()
    site = Site(id, label, datapath_id=node.get(Drawing.DATAPATH_ID))
    for keys in (("longitude", "latitude"), ("lon", "lat"), ("x", "y"), ()):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            x, y = [node[key] for key in keys] or node["pos"]
            return site._replace(position=(units.number(x), units.number(y)))
    return site
