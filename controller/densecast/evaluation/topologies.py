"""Finding a topology by what the user wrote: a file, a family, or a topohub key."""

from __future__ import annotations

import contextlib
import json
import re
from collections import Counter
from importlib import resources
from itertools import islice
from pathlib import Path

from densecast.evaluation.families import FAMILIES
from densecast.evaluation.graph_files import Attributes, Drawing, node_link, read_drawing
from densecast.evaluation.topology import Cable, Site, Topology
from densecast.inputs import units
from densecast.inputs.errors import InputError, quoted, suggestion

MAX_SWITCHES = 10_000
MAX_CABLES = 100_000


def load_topology(name: str, folder: Path = Path()) -> Topology:
    """Files are looked for in `folder`."""
    family, colon, arguments = name.lower().partition(":")
    try:
        if colon and family in FAMILIES:
            drawing = _generated(family, arguments)
        elif (folder / name).exists():
            drawing = read_drawing(folder / name)
        else:
            drawing = _from_topohub(name)
        return _topology(name, drawing)
    except (ValueError, OSError) as error:
        raise InputError.at(name[:200], None, error) from error


def _generated(family: str, arguments: str) -> Drawing:
    generate, example = FAMILIES[family]
    sizes = [size.strip() for size in arguments.split(",")]
    if len(sizes) != example.count(",") + 1 or not all(s.isdecimal() and int(s) for s in sizes):
        raise ValueError(f"write it as in {example}, with whole numbers from 1")
    pairs = list(islice(generate(*map(int, sizes)), MAX_CABLES + 1))
    last = min(max(map(max, pairs), default=1), MAX_SWITCHES + 1)
    nodes = {str(switch): {"label": f"s{switch}"} for switch in range(1, last + 1)}
    return Drawing(nodes, [(str(a), str(b), {}) for a, b in pairs], directed=False)


def _from_topohub(name: str) -> Drawing:
    root = Path(str(resources.files("topohub"))) / "data"
    files = {f.relative_to(root).with_suffix("").as_posix(): f for f in root.rglob("*.json")}
    by_key = {key.lower(): file for key, file in files.items()}
    file = by_key.get(name.lower()) or by_key.get(f"{name.lower()}/0")
    if file is None:
        hint = suggestion(name, [*files, *(example for _, example in FAMILIES.values())], 0.6)
        raise ValueError(f"is not a file, a topohub key, or a family such as ring:6{hint}")
    return node_link(json.loads(file.read_text("utf-8")))


def _topology(name: str, drawing: Drawing) -> Topology:
    if len(drawing.nodes) > MAX_SWITCHES or len(drawing.edges) > MAX_CABLES:
        raise ValueError(f"exceeds the limit of {MAX_SWITCHES:,} nodes or {MAX_CABLES:,} links")
    if not drawing.nodes:
        raise ValueError("has no nodes")
    topology = Topology(name, [_site(id, node) for id, node in drawing.nodes.items()], [])
    switch_of = {id: switch for switch, id in enumerate(drawing.nodes, 1)}
    for a, b, attributes in drawing.edges:
        for end in (a, b):
            if end not in switch_of:
                raise ValueError(f"an edge names the unknown node {quoted(end)}")
        if a == b:
            label = quoted(topology.label(switch_of[a]))
            topology.warnings.append(f"{name}: dropped a self-loop at {label}")
        else:
            topology.cables.append(Cable(switch_of[a], switch_of[b], _speed(attributes)))
    directions = Counter(cable[:2] for cable in topology.cables)
    if drawing.directed and all(directions[b, a] == n for (a, b), n in directions.items()):
        topology.cables = [cable for cable in topology.cables if cable.a < cable.b]
    return topology


def _site(id: str, node: Attributes) -> Site:
    label = str(node.get("label") or node.get("name") or "").strip()
    for keys in (("longitude", "latitude"), ("x", "y"), ()):
        with contextlib.suppress(KeyError, TypeError, ValueError):
            x, y = [node[key] for key in keys] or node["pos"]
            return Site(id, label, (units.number(x), units.number(y)))
    return Site(id, label)


def _speed(edge: Attributes) -> int | None:
    """Prose, as in "Lit Fibre", is not a speed, and nor is a number with no unit."""
    spellings = [f"{edge.get('linkspeedraw')}bit", f"{edge.get('bw')}Mbit"]
    spellings += [str(edge.get(key)) for key in ("capacity", "bandwidth", "speed")]
    spellings += [re.sub(r"\s+", " ", str(edge.get(key))) for key in ("linklabel", "label")]
    for spelling in spellings:
        with contextlib.suppress(ValueError):
            return units.rate_bps(spelling)
    return None
