"""Loads the topology that a user names: a file, a script, a state, a family or a topohub key."""

from __future__ import annotations

import json
import re
from collections.abc import Callable
from importlib import resources
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from densecast.formats.families import FAMILIES
from densecast.formats.graphs import mininet_script, stored
from densecast.formats.graphs.assembly import assemble
from densecast.formats.graphs.drawing import MAX_CABLES, Drawing
from densecast.formats.graphs.gml import from_networkx
from densecast.formats.graphs.json_graphs import node_link
from densecast.formats.graphs.recognition import FORMATS, read_drawing
from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError, suggestion
from densecast.inputs.locations import hide_password, is_url
from densecast.inputs.names import natural
from densecast.inputs.units import rate_bps, rate_unit
from densecast.store.backends import is_state, locate

Value = TypeVar("Value")
_SCRIPT = re.compile(r"(.*?\.py)(?::(.*))?")


class LinkOptions(NamedTuple):
    """What a user says of a topology's links, beyond the file."""

    capacity_bps: int | None = None
    default_capacity_bps: int | None = None
    capacity_unit: str = ""
    cost_from: str = ""
    delay_from: str = ""

    @classmethod
    def parse(
        cls,
        *,
        capacity: str | None = None,
        default_capacity: str | None = None,
        capacity_unit: str | None = None,
        cost_from: str | None = None,
        delay_from: str | None = None,
    ) -> LinkOptions:
        """Read the options' text, and refuse one that another leaves without effect."""
        if capacity is not None and (default_capacity, capacity_unit) != (None, None):
            flag = "--capacity-unit" if default_capacity is None else "--default-capacity"
            raise InputError(f"{flag} has no effect beside --capacity, which sets every link")
        return cls(
            capacity_bps=_parsed("--capacity", rate_bps, capacity),
            default_capacity_bps=_parsed("--default-capacity", rate_bps, default_capacity),
            capacity_unit=_parsed("--capacity-unit", rate_unit, capacity_unit) or "",
            cost_from=cost_from or "",
            delay_from=delay_from or "",
        )

    def load(self, source: Any, folder: Path = Path()) -> Topology:
        """Load a topology by its name, or from a networkx graph. Links may still lack a speed."""
        topology = load_topology(
            source,
            folder,
            capacity_unit=self.capacity_unit,
            cost_from=self.cost_from,
            delay_from=self.delay_from,
        )
        return topology.with_known_capacity(self.capacity_bps, self.default_capacity_bps)


def load_topology(
    source: Any,
    folder: Path = Path(),
    capacity_unit: str = "",
    *,
    cost_from: str = "",
    delay_from: str = "",
) -> Topology:
    """Load a topology by its name, or from a networkx graph. Files are looked for in `folder`.

    `capacity_unit` is for capacities that are numbers with no unit. `cost_from` and `delay_from`
    name the attribute to take each link's cost or delay from, such as "length".
    """
    is_graph = hasattr(source, "is_directed")
    name = (str(source.name) or "graph") if is_graph else str(source)
    family, colon, arguments = name.lower().partition(":")
    try:
        if is_graph:
            drawing = from_networkx(source, Drawing("networkx graph", arcs=source.is_directed()))
        elif colon and family in FAMILIES:
            drawing = _generated(family, arguments)
        elif colon and family in FORMATS and not (folder / name).exists():
            drawing = read_drawing(folder / name.partition(":")[2], format=family)
        elif script := _SCRIPT.fullmatch(name):
            drawing = mininet_script.read(folder / script[1], script[2] or "")
        elif name.startswith(("postgresql:", "postgres:")):
            url, name = locate(name), hide_password(name)
            drawing = stored.read(url)
        elif not is_url(name) and is_state(folder / name):
            drawing = stored.read(folder / name)
        else:
            path = folder / name
            drawing = read_drawing(path) if path.exists() else _from_topohub(name)
        return assemble(
            name, drawing, bare_unit=capacity_unit, cost_from=cost_from, delay_from=delay_from
        )
    except (ValueError, OSError) as error:
        raise InputError.at(name[:200], getattr(error, "line", None), error) from error


def topohub_files() -> dict[str, Path]:
    """The topologies that come with topohub, by key, in natural order."""
    root = Path(str(resources.files("topohub"))) / "data"
    files = {f.relative_to(root).with_suffix("").as_posix(): f for f in root.rglob("*.json")}
    return {key: files[key] for key in sorted(files, key=natural)}


def _parsed(flag: str, parse: Callable[[str], Value], text: str | None) -> Value | None:
    try:
        return None if text is None else parse(text)
    except ValueError as error:
        raise InputError(f"{flag}: {error}") from None


def _generated(family: str, arguments: str) -> Drawing:
    generate, example = FAMILIES[family]
    sizes = [size.strip() for size in arguments.split(",")]
    if len(sizes) != example.count(",") + 1 or not all(s.isdecimal() and int(s) for s in sizes):
        raise ValueError(f"write it as in {example}, with whole numbers from 1")
    pairs = list(islice(generate(*map(int, sizes)), MAX_CABLES + 1))
    drawing = Drawing("generated")
    for switch in range(1, max(map(max, pairs), default=1) + 1):
        drawing.declare(switch, {"label": f"s{switch}"})
    for a, b in pairs:
        drawing.connect(a, b, {}, back={})
    return drawing


def _from_topohub(name: str) -> Drawing:
    files = topohub_files()
    by_key = {key.lower(): file for key, file in files.items()}
    file = by_key.get(name.lower()) or by_key.get(f"{name.lower()}/0")
    if file is None:
        hint = suggestion(name, [*files, *(example for _, example in FAMILIES.values())], 0.6)
        if ":" in name and not hint:
            hint = f"; the formats that may precede a file are {', '.join(FORMATS)}"
        raise ValueError(f"is not a file, a topohub key, or a family such as ring:6{hint}")
    drawing = node_link(json.loads(file.read_text("utf-8")))
    drawing.format = "topohub"
    return drawing
