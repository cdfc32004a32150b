"""Builds an experiment from the files and options that a user gives, in a command or in Python."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from densecast.config import Config
from densecast.config.file import config_of, read_config
from densecast.formats.cells import TRACE
from densecast.formats.costs import read_costs
from densecast.formats.failures import read_failures
from densecast.formats.topologies import LinkOptions
from densecast.formats.trace import Trace, read_background
from densecast.inputs import columns, units
from densecast.inputs.document import Document, read_document
from densecast.inputs.errors import InputError
from densecast.simulation import configured, examples
from densecast.simulation.experiment import Experiment
from densecast.simulation.scenario import is_scenario, load_scenario

_ALTERNATIVES = {"load": "stay", "stay": "load", "rate": "rates", "rates": "rate"}
"""The keys of a workload that stand in each other's place."""


class Sources(NamedTuple):
    """What to simulate, as it was given. `topology` is a name or a networkx graph.

    A `document` is the scenario, already read. `workload` has other values for keys of its own.
    """

    trace: Path
    topology: Any = None
    capacity: str | None = None
    default_capacity: str | None = None
    capacity_unit: str | None = None
    cost_from: str | None = None
    delay_from: str | None = None
    column: Sequence[str] | None = None
    background: Path | None = None
    failures: Path | None = None
    repair_time: str | float | None = None
    config: Path | None = None
    costs: Path | None = None
    document: Document | None = None
    workload: Mapping[str, str] = {}


class Loaded(NamedTuple):
    name: str
    experiment: Experiment
    config: Config
    warnings: list[str]


def load_experiment(sources: Sources) -> Loaded:
    """Read a trace and its topology, or a scenario. Whatever has no effect gets a warning."""
    links = LinkOptions.parse(
        capacity=sources.capacity,
        default_capacity=sources.default_capacity,
        capacity_unit=sources.capacity_unit,
        cost_from=sources.cost_from,
        delay_from=sources.delay_from,
    )
    if document := scenario_document(sources):
        _refuse_beside("a scenario, which has its own settings", sources, "config", "column")
        document = _with_workload(document, sources.workload)
        name, experiment, config = load_scenario(document, links, topology=sources.topology)
    elif sources.workload:
        raise InputError(f"workload.{min(sources.workload)} needs a scenario that has a workload")
    else:
        document = read_config(sources.config)
        name, config = sources.trace.stem, config_of(document)
        experiment = _from_trace(sources, config, links)
    experiment, disturbances = disturbed(experiment, sources)
    notes = [*config.cautions, *configured.unapplied(config, experiment, document.name)]
    warnings = [*experiment.warnings(), *disturbances]
    topology = experiment.topology
    if any(host.capacity_bps or host.delay for host in topology.hosts):
        warnings += [f"{topology.name}: the speed and delay of hosts' own links are not simulated"]
    warnings += [f"{sources.config or sources.trace}: {note}" for note in notes]
    return Loaded(name, configured.configured(experiment, config), config, warnings)


def scenario_document(sources: Sources) -> Document | None:
    """The scenario that is to be run, or None for a trace."""
    if sources.document:
        return sources.document
    path = examples.resolved(sources.trace)
    # A trace needs a topology, and may be long or come through a pipe, so it is not looked into.
    if path.suffix.lower() in (".yaml", ".yml") or (sources.topology is None and is_scenario(path)):
        return read_document(path)
    return None


def _with_workload(document: Document, keys: Mapping[str, str]) -> Document:
    """A scenario with other values for some keys of its workload."""
    if not keys:
        return document
    workload = document.content.get("workload") if isinstance(document.content, dict) else None
    if not isinstance(workload, dict):
        raise InputError(f"workload.{min(keys)} needs a scenario that has a workload")
    replaced = {_ALTERNATIVES.get(key) for key in keys}
    workload = {key: value for key, value in workload.items() if key not in replaced}
    for key, text in keys.items():
        workload[key] = text.replace(",", " ").split() if key in ("rates", "revenues") else text
    return document._replace(content=document.content | {"workload": workload})


def _from_trace(sources: Sources, config: Config, links: LinkOptions) -> Experiment:
    if sources.topology is None:
        sources.trace.stat()  # A mistyped name may have been meant for a scenario.
        raise InputError("a trace needs --topology, as in --topology sndlib/geant")
    try:
        choices = [columns.choice(text, TRACE) for text in sources.column or ()]
    except ValueError as error:
        raise InputError(f"--column: {error}") from None
    if config.links.capacity:
        _refuse_beside("links.capacity, which sets every link", sources, "default_capacity")
    links = links._replace(capacity_bps=links.capacity_bps or config.links.capacity)
    topology = links.load(sources.topology)
    try:
        topology = topology.with_capacity(None)
    except InputError as error:
        raise InputError("; ".join([str(error), *topology.warnings[-1:]])) from None
    defaults = configured.ChannelEntries(config.channels).cells
    trace = Trace(sources.trace, configured.with_aliases(topology, config), choices, defaults)
    return Experiment(topology, trace)


def disturbed(experiment: Experiment, sources: Sources) -> tuple[Experiment, list[str]]:
    """The experiment with the background load, failures and costs of `sources`, and warnings."""
    warnings: list[str] = []
    if sources.background:
        loads, warnings = read_background(sources.background, experiment.topology)
        experiment = replace(experiment, background=[*experiment.background, *loads])
    if sources.failures:
        failures, more = read_failures(sources.failures, experiment.topology)
        experiment = replace(experiment, failures=[*experiment.failures, *failures])
        warnings = [*warnings, *more]
    if sources.costs:
        costs, more = read_costs(sources.costs, experiment.topology)
        experiment = replace(experiment, costs=[*experiment.costs, *costs])
        warnings = [*warnings, *more]
    if sources.repair_time is not None:
        if not experiment.failures:
            raise InputError("--repair-time has no effect unless links fail; give --failures")
        try:
            experiment = replace(experiment, repair_time=units.seconds(sources.repair_time))
        except ValueError as error:
            raise InputError(f"--repair-time: {error}") from None
    return experiment, warnings


def redrawn(experiment: Experiment, seed: int) -> Experiment:
    """The experiment with the trace that a sweep draws for this seed."""
    if experiment.workload is None:
        raise InputError("only a scenario with a workload can be redrawn")
    return experiment.redrawn(seed)


def _refuse_beside(what: str, sources: Sources, *flags: str) -> None:
    for flag in flags:
        if getattr(sources, flag):
            raise InputError(f"--{flag.replace('_', '-')} has no effect beside {what}")
