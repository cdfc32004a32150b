"""Digests of a sweep's inputs and of the code that decides, which tell when a run is stale."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable
from functools import cache
from pathlib import Path

from densecast.admission.catalogue import recipe
from densecast.formats.trace import Row
from densecast.ledger.rules import Rules
from densecast.simulation.experiment import Experiment

_DECIDING_PACKAGES = ("admission", "network", "ledger", "simulation")
_ROW_IN_FORMAT_1 = ("time", "node", "group", "source", "rate", "revenue", "duration")
_ROW_IN_FORMAT_2 = (*_ROW_IN_FORMAT_1, "priority", "vlan")
_FIXED_IN_FORMAT_1 = {
    "late_admission": True,
    "seed": 0,
    "pricing": "exponential",
    "budget": 200000,
    "reoffers_per_poll": 20,
    "horizon": 900.0,
}
"""The settings that format 1 could not sweep, with the defaults of the release that wrote it."""


def of_code(policy: str) -> str:
    """A digest that changes when a user's policy is edited, or densecast's own decisions are."""
    return _digest([_own_code(), recipe(policy).fingerprint()])[:16]


def of_inputs(experiment: Experiment) -> str:
    """A digest of all that an experiment's results depend on, apart from its settings."""
    inputs = (
        list(experiment.link_events()),
        [entry.model_dump(exclude_defaults=True) for entry in experiment.channels],
        experiment.workload and experiment.workload.model_dump(exclude_defaults=True),
        list(experiment.background),
        list(experiment.failures),
        (experiment.end, experiment.poll_interval, experiment.repair_time),
    )
    return _digest(map(repr, (inputs, *experiment.rows, *experiment.costs)))


def in_format_2(experiment: Experiment) -> str:
    """The digest that format 2 of a sweep's folder gave these inputs."""
    events = list(experiment.link_events())
    links = [(*link.tail, *link.head, link.capacity_bps) for link in events]
    shares = sorted((*link.tail, link.stream_share) for link in events if link.stream_share)
    loads = [tuple(load) for load in experiment.background]
    inputs = links, shares, loads, experiment.end, experiment.poll_interval
    return _digest([repr(inputs), *_cells(experiment.rows, _ROW_IN_FORMAT_2)])


def in_format_1(experiment: Experiment, rules: Rules) -> str:
    """The digest that format 1 gave these inputs, and the settings that it could not sweep."""
    fixed = dict(_FIXED_IN_FORMAT_1)
    for name in fixed.keys() - {"seed"}:
        if getattr(rules, name) != Rules._field_defaults[name]:
            fixed[name] = getattr(rules, name)
    settings = ", ".join(f"{name}={value!r}" for name, value in fixed.items())
    cables = experiment.topology.cables
    inputs = cables, experiment.background, experiment.end, experiment.poll_interval
    head = f"{repr(inputs)[:-1]}, Rules(policy='', density='auto', gamma=0, {settings}))"
    return _digest([head, *_cells(experiment.rows, _ROW_IN_FORMAT_1)])


@cache
def _own_code() -> str:
    root = Path(__file__).parents[1]
    files = [file for name in _DECIDING_PACKAGES for file in sorted((root / name).rglob("*.py"))]
    return _digest(file.read_text("utf-8") for file in files)


def _cells(rows: Iterable[Row], names: tuple[str, ...]) -> Iterable[str]:
    return (repr(tuple(getattr(row, name) for name in names)) for row in rows)


def _digest(texts: Iterable[str]) -> str:
    digest = hashlib.sha256()
    for text in texts:
        digest.update(text.encode())
    return digest.hexdigest()
