"""Reads the networks of Mininet and the tools built on it: MiniEdit and the P4 tutorials."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from itertools import count
from typing import Any, NamedTuple

from densecast.formats.graphs.drawing import Attributes, BadGraph, Drawing
from densecast.inputs.errors import counted, quoted
from densecast.inputs.names import natural

MOST_PORT = 0xFEFF
"""The highest number that Open vSwitch gives a port."""

_IMPAIRMENTS = ("loss", "jitter", "max_queue_size", "speedup")


class MininetLink(NamedTuple):
    """The arguments of Mininet's `addLink`. A port of None is its node's next."""

    a: str
    b: str
    options: Mapping[str, Any]
    ports: tuple[int | None, int | None] = (None, None)


def mininet_drawing(
    format: str,
    *,
    switches: Mapping[str, Mapping[str, Any]],
    hosts: Iterable[str],
    links: Iterable[MininetLink],
) -> Drawing:
    """The network that Mininet would build, with the datapath ids and ports that it would give."""
    drawing = Drawing(format)
    ids = {name: _datapath_id(name, options.get("dpid")) for name, options in switches.items()}
    stated = set(ids.values())
    free = (id for id in count(len(ids) + 1) if id not in stated)
    for name in sorted(switches, key=natural):
        if ids[name] == 0:
            ids[name] = next(free)
            drawing.warnings.append(
                f"{quoted(name)} gets the datapath id {ids[name]}, since Open vSwitch replaces 0"
                f' by one of its own; under plain Mininet, give it dpid="{ids[name]:x}"'
            )
        options = switches[name]
        place = {"pos": options["pos"]} if "pos" in options else {}
        drawing.declare(name, place)
        drawing.nodes[name.strip()][Drawing.DATAPATH_ID] = ids[name]
    for name in sorted(hosts, key=natural):
        drawing.declare(name, {"type": "host"})
    taken = {name: _Ports(name) for name in switches}
    ignored: Counter[str] = Counter()
    for a, b, options, ports in links:
        there, back = ({**(options.get(f"params{end}") or {}), **options} for end in (1, 2))
        first, second = (taken[n].take(port) if n in taken else 0 for n, port in zip((a, b), ports))
        drawing.connect(a, b, _attributes(there), back=_attributes(back), ports=(first, second))
        ignored.update(key for key in _IMPAIRMENTS if there.get(key) or back.get(key))
    drawing.warnings += [f"ignored {key} on {counted(n, 'link')}" for key, n in ignored.items()]
    return drawing


def recognises(data: Attributes) -> bool:
    """Whether parsed JSON lists switches, and links in the way of MiniEdit or a P4 tutorial."""
    links = data.get("links")
    if "switches" not in data or "nodes" in data or not isinstance(links, list):
        return False
    by_names = (isinstance(link, list) and link and isinstance(link[0], str) for link in links)
    return "application" in data or "controllers" in data or all(by_names)


def read_json(data: Attributes) -> Drawing:
    """Read a MiniEdit or P4 file: JSON that lists "switches", "hosts" and "links"."""
    by_miniedit = "application" in data or "controllers" in data
    try:
        drawing = mininet_drawing(
            "MiniEdit" if by_miniedit else "P4 tutorial",
            switches=_nodes(data["switches"]),
            hosts=_nodes(data.get("hosts") or ()),
            links=map(_link, data["links"]),
        )
    except (LookupError, TypeError, AttributeError):
        cause = 'has "switches", but is not laid out as MiniEdit or the P4 tutorials lay it out'
        raise BadGraph(cause) from None
    drawing.warn_of_unread(data, known=("switches", "hosts", "links", "application", "controllers"))
    return drawing


def _nodes(listed: Any) -> dict[str, Attributes]:
    """Nodes by name, from a mapping, a list of names, or MiniEdit's list of widgets."""
    nodes: dict[str, Attributes] = {}
    for node in listed:
        if isinstance(node, str):
            name, options = node, {}
        else:
            name = str(node["opts"]["hostname"])
            options = {**node["opts"], "pos": (node.get("x"), f"-{node.get('y')}")}
        if nodes.setdefault(name, options) is not options:
            raise BadGraph(f"two nodes have the name {quoted(name)}")
    return nodes


def _link(link: Any) -> MininetLink:
    """MiniEdit's link, or a P4 tutorial's: two ends such as s1-p3, milliseconds and Mbit/s."""
    if isinstance(link, dict):
        return MininetLink(str(link["src"]), str(link["dest"]), link.get("opts") or {})
    (a, a_port), (b, b_port) = map(_p4_end, link[:2])
    if link[2:] and isinstance(link[2], dict):
        return MininetLink(a, b, link[2], (a_port, b_port))
    if link[4:]:
        raise BadGraph(f"{quoted(link)} is not [NODE, NODE, DELAY, BANDWIDTH]")
    options = dict(zip(("delay", "bw"), link[2:]))
    if isinstance(options.get("delay"), (int, float)):
        options["delay"] = f"{options['delay']}ms"
    return MininetLink(a, b, options, (a_port, b_port))


def _p4_end(end: str) -> tuple[str, int | None]:
    match = re.fullmatch(r"(.+)-p(\d{1,9})", end)
    return (match[1], int(match[2])) if match else (end, None)


def _attributes(options: Mapping[str, Any]) -> Attributes:
    """A link's options with their units. Mininet hands a bare delay to tc, as microseconds."""
    titles = {"bw": "bw", "delay": "delay (us)", "cost": "cost"}
    titles |= {key: key for key in ("length", "weight", "metric")}
    return {title: options[key] for key, title in titles.items() if options.get(key) is not None}


def _datapath_id(name: str, stated: object) -> int | None:
    """The `dpid` in hexadecimal, or else the first number in the name."""
    if not stated:
        number = re.search(r"\d{1,18}", name)
        return int(number[0]) if number else None
    if not re.fullmatch(r"(0x)?[0-9a-fA-F]{1,16}", digits := str(stated).replace(":", "")):
        raise BadGraph(f"the dpid of {quoted(name)}, {quoted(stated)}, is not hexadecimal")
    return int(digits, 16)


class _Ports:
    """The ports that a switch's links have taken."""

    def __init__(self, switch: str) -> None:
        self._switch, self._highest = switch, 0
        self._taken: set[int] = set()

    def take(self, stated: int | None) -> int:
        """Take the stated port, or else the one after the highest."""
        port = self._highest + 1 if stated is None else stated
        if not (isinstance(port, int) and 1 <= port <= MOST_PORT):
            cause = f"has a port {quoted(port)}; write 1 to {MOST_PORT}"
            raise BadGraph(f"{quoted(self._switch)} {cause}")
        if port in self._taken:
            raise BadGraph(f"two links use port {port} of {quoted(self._switch)}")
        self._taken.add(port)
        self._highest = max(self._highest, port)
        return port
