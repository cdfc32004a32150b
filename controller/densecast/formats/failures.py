"""Link failures that a simulation or the lab plays, and the table that lists them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from densecast.formats.cells import FAILURES, read_timed_cells
from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError
from densecast.network.links import Port


class Failure(NamedTuple):
    """Every cable between two switches goes down. With no `duration` it stays down."""

    time: float
    a: int
    b: int
    duration: float | None = None


class LinkChange(NamedTuple):
    """The links that leave these ports go down, or come back up."""

    time: float
    up: bool
    tails: list[Port]


def read_failures(path: Path, topology: Topology) -> tuple[list[Failure], list[str]]:
    """The failures in a file, and warnings about it."""
    rows, warnings = read_timed_cells(path, FAILURES, topology)
    failures = []
    for line, cells in rows:
        try:
            topology.between(cells["from"], cells["to"])
        except ValueError as error:
            raise InputError.at(path, line, error) from None
        failures.append(Failure(cells["time"], cells["from"], cells["to"], cells.get("duration")))
    return failures, warnings


def link_changes(failures: Iterable[Failure], topology: Topology) -> list[LinkChange]:
    """When links go down and come back, in order of time. Failures that overlap count as one."""
    steps = []
    for time, a, b, duration in failures:
        ends = min(a, b), max(a, b)
        steps.append((time, False, ends))
        if duration is not None:
            steps.append((time + duration, True, ends))
    changes = []
    ongoing: Counter[tuple[int, int]] = Counter()
    for time, up, ends in sorted(steps):
        ongoing[ends] += -1 if up else 1
        if ongoing[ends] == (0 if up else 1):
            changes.append(LinkChange(time, up, topology.between(*ends)))
    return changes
