"""The command that shows how a topology was read."""

from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import print_json, warn
from densecast.inputs.errors import InputError, printable
from densecast.inputs.units import format_rate

if TYPE_CHECKING:
    from densecast.formats.topology import Topology

MOST_CAPACITIES = 8


def topology(
    file: Annotated[
        Optional[str], Argument(help="A graph file, a topohub key, or a family such as ring:6.")
    ] = None,
    capacity_unit: options.CapacityUnit = None,
    picture: Annotated[
        Optional[Path], Option(metavar="FILE", help="Draw it, as .pdf, .svg or .png.")
    ] = None,
    built_in: Annotated[bool, Option("--list", help="List the built-in topologies' keys.")] = False,
    json: options.Json = False,
) -> None:
    """Show how a topology is read: its format, size, components and capacities."""
    from densecast.formats.topologies import load_topology

    if built_in:
        if file or capacity_unit or picture:
            raise InputError("--list takes no topology, and no option but --json")
        _list_keys(json)
        return
    if file is None:
        raise InputError("give a topology, as in sndlib/geant or links.csv, or give --list")
    network = load_topology(file, capacity_unit=options.rate_unit(capacity_unit))
    warn(network.warnings)
    if picture:
        from densecast.report.page import write_picture

        write_picture(network, picture)
        warn([f"picture: {picture}"])
    summary = _summary(network)
    if json:
        print_json(summary)
        return
    for key in ("format", "switches", "links", "components"):
        print(f"{key:<12}{summary[key]}")
    print(f"{'capacities':<12}{_capacities(summary['cables'])}")
    names = summary["names"]
    print(f"{'names':<12}{printable(', '.join(names[:8]))}{', …' * (len(names) > 8)}")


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
        "cables": [
            {
                "from": network.label(a),
                "to": network.label(b),
                "capacity_bps": capacity_bps,
                "return_bps": network.return_bps.get(index, capacity_bps),
            }
            for index, (a, b, capacity_bps) in enumerate(network.cables)
        ],
    }


def _capacities(cables: list[dict[str, Any]]) -> str:
    """The commonest capacities, as in "10Mbit on 4, 5Mbit/1Mbit on 1, unknown on 1"."""
    counts: Counter[str] = Counter()
    for cable in cables:
        both = dict.fromkeys((cable["capacity_bps"], cable["return_bps"]))
        counts["/".join(format_rate(bps) if bps else "unknown" for bps in both)] += 1
    unknown = counts.pop("unknown", 0)
    shown = counts.most_common(MOST_CAPACITIES)
    others = sum(counts.values()) - sum(count for _, count in shown)
    shown += [("others", others), ("unknown", unknown)]
    return ", ".join(f"{name} on {count}" for name, count in shown if count) or "none"
