"""Writes parts of a controller's configuration: a topology's ports and switches, and YAML."""

from __future__ import annotations

from collections.abc import Callable
from typing import IO, Any

import yaml

from densecast.formats.topology import Topology
from densecast.inputs.units import format_delay, format_rate
from densecast.network.links import Port

Entry = dict[str, Any]


def port_entries(topology: Topology, datapath_id: Callable[[int], int]) -> list[Entry]:
    """The entries of `links.ports`, for each port of which something is known."""

    def entry(port: Port, bps: int | None, cost: float | None, delay: float | None) -> Entry:
        values = {
            "switch": datapath_id(port.switch),
            "port": port.number,
            "capacity": format_rate(bps) if bps else None,
            "cost": cost,
            "delay": None if delay is None else format_delay(delay),
        }
        return {key: value for key, value in values.items() if value is not None}

    entries = [
        entry(tail, bps, cost=topology.costs.get(tail), delay=topology.delays.get(tail))
        for tail, _, bps in topology.links()
    ]
    entries += [
        entry(host.port, host.capacity_bps, cost=None, delay=None) for host in topology.hosts
    ]
    known = (entry for entry in entries if entry.keys() > {"switch", "port"})
    return sorted(known, key=lambda entry: (entry["switch"], entry["port"]))


def switch_entries(topology: Topology, datapath_id: Callable[[int], int]) -> list[Entry]:
    """The entries of `switches`: each one's name and, if it has one, its place."""
    return [
        {"switch": datapath_id(switch), "name": topology.label(switch)}
        | ({"position": list(site.position)} if site.position else {})
        for switch, site in enumerate(topology.sites, 1)
    ]


def write_yaml(settings: Entry, file: IO[bytes]) -> None:
    """Write settings in UTF-8, whatever the locale, with each entry of a list on one line."""
    layout: Entry = {"default_flow_style": None, "sort_keys": False, "width": 2000}
    yaml.safe_dump(settings, file, allow_unicode=True, encoding="utf-8", **layout)
