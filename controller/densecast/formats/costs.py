"""Changes of cost that a simulation or the lab plays, and the table that lists them."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from densecast.formats.cells import COSTS, read_timed_cells
from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError


class CostChange(NamedTuple):
    """From this time on, every cable between two switches has this cost, both ways."""

    time: float
    a: int
    b: int
    cost: float


def read_costs(path: Path, topology: Topology) -> tuple[list[CostChange], list[str]]:
    """The changes in a file, and warnings about it."""
    rows, warnings = read_timed_cells(path, COSTS, topology)
    changes: dict[tuple[float, ...], CostChange] = {}
    for line, cells in rows:
        change = CostChange(cells["time"], cells["from"], cells["to"], cells["cost"])
        try:
            add_change(changes, change, topology)
        except ValueError as error:
            raise InputError.at(path, line, error) from None
    return list(changes.values()), warnings


def add_change(
    changes: dict[tuple[float, ...], CostChange], change: CostChange, topology: Topology
) -> None:
    """Enter a change under its time and cable. Raises ValueError if it cannot be played."""
    topology.between(change.a, change.b)
    earlier = changes.setdefault((change.time, *sorted((change.a, change.b))), change)
    if earlier.cost != change.cost:
        raise ValueError(
            f"this link is also given the cost {earlier.cost:g} at {change.time:g} s, and a cost"
            " holds both ways; keep one"
        )
