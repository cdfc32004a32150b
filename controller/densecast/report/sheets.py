"""Writes requests.csv, links.csv and decisions.csv: a row for each, under each policy."""

from __future__ import annotations

import csv
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from densecast.admission.catalogue import policy_class
from densecast.admission.resurrection import GreedyResurrection
from densecast.formats.topology import Topology
from densecast.formats.trace import COLUMNS, cells_of
from densecast.inputs.table import as_text
from densecast.simulation.details import Details

_REQUESTS = ("policy", *COLUMNS, "status", "waiting_time", "hops", "earned")
_DECISIONS = (
    *("policy", "time", "request", "node", "group", "revenue", "verdict", "cause", "price"),
    *("price_is_whole", "density", "stage", "resurrected", "links"),
)
_LINKS = ("policy", "from", "from_port", "to", "to_port", "capacity_bps", "mean_bps", "peak_bps")


def write_sheets(folder: Path, topology: Topology, details: Mapping[str, Details]) -> None:
    """Write the files. No name from a user's file can open as a formula in a spreadsheet."""
    _write(folder / "requests.csv", _REQUESTS, _requests(topology, details))
    header = (*_LINKS, "mean_utilisation", "peak_utilisation")
    _write(folder / "links.csv", header, _links(topology, details))
    _write(folder / "decisions.csv", _DECISIONS, _decisions(topology, details))


def _requests(topology: Topology, details: Mapping[str, Details]) -> Iterator[Sequence[object]]:
    for policy, own in details.items():
        for row, status, waited, hops, earned in own.requests:
            wait = None if waited is None else round(waited, 6)
            cells = cells_of(row, topology.label)
            yield as_text(policy), *cells, status, wait, hops, f"{earned:.15g}"


def _links(topology: Topology, details: Mapping[str, Details]) -> Iterator[Sequence[object]]:
    for policy, own in details.items():
        for tail, head, capacity_bps, *loads_bps in own.links:
            ends = [c for port in (tail, head) for c in (as_text(topology.label(port[0])), port[1])]
            shares = [round(load_bps / capacity_bps, 6) for load_bps in loads_bps]
            yield as_text(policy), *ends, capacity_bps, *map(round, loads_bps), *shares


def _decisions(topology: Topology, details: Mapping[str, Details]) -> Iterator[Sequence[object]]:
    for policy, own in details.items():
        name = own.names.__getitem__ if own.names else topology.label
        has_stages = issubclass(policy_class(policy), GreedyResurrection)
        for index, each in own.decisions:
            is_priced = bool(each.stages)
            yield (
                as_text(policy),
                round(each.time, 6),
                None if index is None else index + 1,
                each.receiver and as_text(name(each.receiver.port.switch)),
                each.channel.group,
                each.receiver and f"{each.revenue:.15g}",
                each.verdict,
                each.cause,
                (math.inf if each.price is None else each.price) if is_priced else None,
                each.price_is_whole or each.verdict == "admitted" if is_priced else None,
                each.density,
                len(each.stages) if is_priced and has_stages else None,
                sum(dead for _, dead in each.resurrected) or None,
                as_text("; ".join(f"{name(a.switch)}>{name(b.switch)}" for a, b in each.links)),
            )


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
