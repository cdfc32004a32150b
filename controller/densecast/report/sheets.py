"""Writes requests.csv and links.csv: a row for each request or link, under each policy."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from densecast.formats.topology import Topology
from densecast.formats.trace import COLUMNS, cells_of
from densecast.inputs.table import as_text
from densecast.simulation.details import Details

_REQUESTS = ("policy", *COLUMNS, "status", "waiting_time", "hops", "earned")
_LINKS = ("policy", "from", "from_port", "to", "to_port", "capacity_bps", "mean_bps", "peak_bps")


def write_sheets(folder: Path, topology: Topology, details: Mapping[str, Details]) -> None:
    """Write both files. No name from a user's file can open as a formula in a spreadsheet."""
    _write(folder / "requests.csv", _REQUESTS, _requests(topology, details))
    header = (*_LINKS, "mean_utilisation", "peak_utilisation")
    _write(folder / "links.csv", header, _links(topology, details))


def _requests(topology: Topology, details: Mapping[str, Details]) -> Iterator[Sequence[object]]:
    for policy, (requests, _) in details.items():
        for row, status, waited, hops, earned in requests:
            wait = None if waited is None else round(waited, 6)
            cells = cells_of(row, topology.label)
            yield as_text(policy), *cells, status, wait, hops, f"{earned:.15g}"


def _links(topology: Topology, details: Mapping[str, Details]) -> Iterator[Sequence[object]]:
    for policy, (_, links) in details.items():
        for tail, head, capacity_bps, *loads_bps in links:
            ends = [c for port in (tail, head) for c in (as_text(topology.label(port[0])), port[1])]
            shares = [round(load_bps / capacity_bps, 6) for load_bps in loads_bps]
            yield as_text(policy), *ends, capacity_bps, *map(round, loads_bps), *shares


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
