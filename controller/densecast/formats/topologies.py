"""Loads the topology that a user names: a file, a generated family, or a topohub key."""

from __future__ import annotations

import contextlib
import json
import re
from importlib import resources
from itertools import islice
from pathlib import Path

from densecast.formats.families import FAMILIES
from densecast.formats.graphs.capacities import stated_capacity
from densecast.formats.graphs.drawing import MAX_CABLES, Attributes, Drawing, check_size
from densecast.formats.graphs.json_graphs import node_link
from densecast.formats.graphs.recognition import read_drawing
from densecast.formats.topology import Cable, Site, Topology
from densecast.inputs import units
from densecast.inputs.errors import InputError, quoted, suggestion
from densecast.inputs.headings import is_bare_number

MOST_WARNINGS = 20


def load_topology(name: str, folder: Path = Path(), capacity_unit: str = "") -> Topology:
    """Load a topology. Files are looked for in `folder`.

    `capacity_unit` is for a file whose capacities are numbers with no unit.
    """
    family, colon, arguments = name.lower().partition(":")
    try:
        if colon and family in FAMILIES:
            return _generated(name, family, arguments)
        drawing = read_drawing(folder / name) if (folder / name).exists() else _from_topohub(name)
        return _topology(name, drawing, capacity_unit)
    except (ValueError, OSError) as error:
        raise InputError.at(name[:200], None, error) from error


def topohub_files() -> dict[str, Path]:
    """The topologies that come with topohub, by key, in natural order."""
    root = Path(str(resources.files("topohub"))) / "data"
    files = {f.relative_to(root).with_suffix("").as_posix(): f for f in root.rglob("*.json")}
    order = sorted(files, key=lambda key: re.sub(r"\d+", lambda n: n[0].zfill(9), key.lower()))
    return {key: files[key] for key in order}


def _generated(name: str, family: str, arguments: str) -> Topology:
    generate, example = FAMILIES[family]
    sizes = [size.strip() for size in arguments.split(",")]
    if len(sizes) != example.count(",") + 1 or not all(s.isdecimal() and int(s) for s in sizes):
        raise ValueError(f"write it as in {example}, with whole numbers from 1")
    pairs = list(islice(generate(*map(int, sizes)), MAX_CABLES + 1))
    last = max(map(max, pairs), default=1)
    check_size(last, 2 * len(pairs))
    sites = [Site(str(switch), f"s{switch}") for switch in range(1, last + 1)]
    return Topology(name, sites, [Cable(a, b) for a, b in pairs], format="generated")


def _from_topohub(name: str) -> Drawing:
    files = topohub_files()
    by_key = {key.lower(): file for key, file in files.items()}
    file = by_key.get(name.lower()) or by_key.get(f"{name.lower()}/0")
    if file is None:
        hint = suggestion(name, [*files, *(example for _, example in FAMILIES.values())], 0.6)
        raise ValueError(f"is not a file, a topohub key, or a family such as ring:6{hint}")
    drawing = node_link(json.loads(file.read_text("utf-8")))
    drawing.format = "topohub"
    return drawing


def _topology(name: str, drawing: Drawing, capacity_unit: str) -> Topology:
    if not drawing.nodes:
        raise ValueError("has no nodes")
    sites = [_site(id, node) for id, node in drawing.nodes.items()]
    topology = Topology(name, sites, [], list(drawing.warnings), format=drawing.format)
    switch_of = {id: switch for switch, id in enumerate(drawing.nodes, 1)}
    unread = []
    for a, b, attributes in drawing.edges:
        if a == b:
            topology.warnings.append(
                f"dropped a self-loop at {quoted(topology.label(switch_of[a]))}"
            )
            continue
        stated = stated_capacity(attributes, capacity_unit)
        topology.cables.append(Cable(switch_of[a], switch_of[b], stated.capacity_bps))
        unread += [stated.unread] if stated.unread else []
    _join_directions(topology, drawing.arcs)
    check_size(edges=2 * len(topology.cables))
    if (spare := len(topology.warnings) - MOST_WARNINGS) > 1:
        topology.warnings[MOST_WARNINGS:] = [f"and {spare} more warnings"]
    if unread:
        fix = "; give --capacity-unit, as in Mbit" if is_bare_number(unread[0]) else ""
        lack = "have no unit" if fix else "are not rates"
        topology.warnings.append(
            f"ignored {len(unread)} capacities that {lack}, as {quoted(unread[0])}{fix}"
        )
    if capacity_unit and not any(stated_capacity(edge.attributes).unread for edge in drawing.edges):
        topology.warnings.append(
            "--capacity-unit has no effect: no capacity lacks a unit, and a weight is not one"
        )
    topology.warnings = [f"{name}: {warning}" for warning in topology.warnings]
    return topology


def _join_directions(topology: Topology, arcs: bool) -> None:
    """Make one cable of an edge and its reverse, where the file lists directions."""
    cables: list[Cable] = []
    return_bps: dict[int, int] = {}
    unanswered: dict[tuple[int, int], list[int]] = {}
    for a, b, capacity_bps in topology.cables:
        if waiting := unanswered.get((b, a)):
            alike = (index for index in waiting[:50] if cables[index].capacity_bps == capacity_bps)
            waiting.remove(index := next(alike, waiting[0]))
            if cables[index].capacity_bps is None:
                cables[index] = Cable(b, a, capacity_bps)
            elif capacity_bps not in (None, cables[index].capacity_bps):
                return_bps[index] = capacity_bps or 0
        else:
            unanswered.setdefault((a, b), []).append(len(cables))
            cables.append(Cable(a, b, capacity_bps))
    joined = len(topology.cables) - len(cables)
    if joined and (arcs or 4 * joined > len(topology.cables)):
        topology.cables, topology.return_bps = cables, return_bps
        if joined < len(cables):
            topology.warnings.append(
                f"{joined} of {len(cables)} links are listed in both directions; each is one link"
            )


def _site(id: str, node: Attributes) -> Site:
    label = str(node.get("label") or node.get("name") or "").strip()
    for keys in (("longitude", "latitude"), ("lon", "lat"), ("x", "y"), ()):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            x, y = [node[key] for key in keys] or node["pos"]
            return Site(id, label, (units.number(x), units.number(y)))
    return Site(id, label)
