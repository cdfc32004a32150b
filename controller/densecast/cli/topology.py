"""The command that shows how a topology was read."""

import sys
from collections import Counter
from collections.abc import Callable, Collection
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import print_json, warn
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.link_options import LinkFlags
from densecast.inputs.errors import InputError, counted, printable
from densecast.inputs.units import format_delay, format_rate

if TYPE_CHECKING:
    from densecast.formats.topology import Topology

MOST_SHOWN = 8


@with_flag_groups
def topology(
    flags: LinkFlags,
    file: Annotated[
        Optional[str],
        Argument(help=options.TOPOLOGY_HELP),
    ] = None,
    picture: Annotated[
        Optional[Path], Option(metavar="FILE", help="Draw it, as .pdf, .svg or .png.")
    ] = None,
    ports: Annotated[
        bool, Option("--ports", help="Print the links.ports that match it, for densecast run.")
    ] = False,
    built_in: Annotated[bool, Option("--list", help="List the built-in topologies' keys.")] = False,
    json: options.Json = False,
) -> None:
    """Show how a topology is read: its switches, hosts, capacities, costs and delays.

    A file named .py is run, as by mn --custom. Write net.py:ring,6 for mn's --topo ring,6.
    If a file's format is guessed wrongly, name it, as in edges:net.txt or matrix:net.txt.
    """
    links = flags.parse()
    if built_in:
        if file or any(links) or picture or ports:
            raise InputError("--list takes no topology, and no option but --json")
        _list_keys(json)
        return
    if file is None:
        raise InputError("give a topology, as in sndlib/geant or links.csv, or give --list")
    network = links.load(file)
    warn(network.warnings)
    if picture:
        from densecast.report.page import write_picture

        write_picture(network, picture)
        warn([f"picture: {picture}"])
    if ports:
        _print_settings(network, json)
    elif json:
        print_json(_summary(network))
    else:
        _print_summary(network)


def _print_settings(network: "Topology", as_json: bool) -> None:
    from densecast.formats.settings import port_entries, switch_entries, write_yaml

    network.check_datapath_ids()
    if network.cables and not network.port_numbers:
        warn([f"{network.name}: gives no port numbers, so ports count from 1 in the file's order"])
    if unknown := sum(cable.capacity_bps is None for cable in network.cables):
        warn([f"{network.name}: no speed on {counted(unknown, 'link')}; give --default-capacity"])
    settings = {
        "links": {"ports": port_entries(network, network.datapath_id)},
        "switches": switch_entries(network, network.datapath_id),
    }
    if as_json:
        print_json(settings)
    else:
        write_yaml(settings, sys.stdout.buffer)


def _print_summary(network: "Topology") -> None:
    summary = _summary(network)
    lines = {key: summary[key] for key in ("format", "switches", "links", "components")}
    lines["capacities"] = _capacities(summary["cables"])
    lines["costs"] = _range(network.costs.values(), "{:g}".format)
    lines["delays"] = _range(network.delays.values(), format_delay)
    lines["names"] = _first(summary["names"])
    lines["hosts"] = _first([f"{host['name']} at {host['switch']}" for host in summary["hosts"]])
    lines["not read"] = _first(network.unused)
    for title, value in lines.items():
        if value != "":
            print(f"{title:<12}{printable(str(value))}")


def _first(names: list[str]) -> str:
    return ", ".join(names[:MOST_SHOWN]) + ", …" * (len(names) > MOST_SHOWN)


def _range(values: Collection[float], show: Callable[[float], str]) -> str:
    """The least and the most, as in "2ms to 5ms", or "" for no values."""
    return " to ".join(dict.fromkeys(map(show, (min(values), max(values))))) if values else ""


def _list_keys(as_json: bool) -> None:
    from densecast.formats.families import FAMILIES
    from densecast.formats.topologies import topohub_files

    keys = [*(example for _, example in FAMILIES.values()), *topohub_files()]
    if as_json:
        print_json(keys)
    else:
        print(*keys, sep="\n")


def _summary(network: "Topology") -> dict[str, Any]:
    return {
        "format": network.format,
        "switches": len(network.sites),
        "links": len(network.cables),
        "components": len(set(network.components().values())),
        "warnings": network.warnings,
        "names": [network.label(switch) for switch in network.switches],
        "hosts": [
            {"name": host.name, "switch": network.label(host.port.switch)} for host in network.hosts
        ],
        "cables": [
            {
                "from": network.label(a.switch),
                "to": network.label(b.switch),
                "capacity_bps": capacity_bps or None,
                "return_bps": network.return_bps.get(index, capacity_bps or None),
                "cost": network.costs.get(a),
                "return_cost": network.costs.get(b),
                "delay_ms": _milliseconds(network.delays.get(a)),
                "return_delay_ms": _milliseconds(network.delays.get(b)),
            }
            for index, (a, b, capacity_bps) in enumerate(network.wiring())
        ],
        "not_read": network.unused,
    }


def _milliseconds(delay: Optional[float]) -> Optional[float]:
    return None if delay is None else round(1000 * delay, 6)


def _capacities(cables: list[dict[str, Any]]) -> str:
    """The commonest capacities, as in "10Mbit on 4, 5Mbit/1Mbit on 1, unknown on 1"."""
    counts: Counter[str] = Counter()
    for cable in cables:
        both = dict.fromkeys((cable["capacity_bps"], cable["return_bps"]))
        counts["/".join(format_rate(bps) if bps else "unknown" for bps in both)] += 1
    unknown = counts.pop("unknown", 0)
    shown = counts.most_common(MOST_SHOWN)
    others = sum(counts.values()) - sum(count for _, count in shown)
    shown += [("others", others), ("unknown", unknown)]
    return ", ".join(f"{name} on {count}" for name, count in shown if count) or "none"
