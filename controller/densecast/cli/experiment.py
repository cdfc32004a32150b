"""Builds the experiment that `simulate` and `sweep` run, from their files and flags."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from densecast.cli.options import parsed, rate_unit
from densecast.config import Config, load_config
from densecast.formats.cells import TRACE
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Trace, read_background
from densecast.inputs import columns, units
from densecast.inputs.errors import InputError
from densecast.simulation import configured
from densecast.simulation.scenario import load_scenario
from densecast.simulation.simulator import Experiment


class Sources(NamedTuple):
    """The arguments that say what to simulate, as they were given."""

    trace: Path
    topology: str | None
    capacity: str | None
    default_capacity: str | None
    capacity_unit: str | None
    column: list[str] | None
    background: Path | None
    config: Path | None


class Loaded(NamedTuple):
    name: str
    experiment: Experiment
    config: Config
    warnings: list[str]


def load_experiment(sources: Sources) -> Loaded:
    """Read a trace and its topology, or a scenario. Whatever has no effect gets a warning."""
    if sources.capacity is not None:
        _refuse_beside(
            "--capacity, which sets every link", sources, "default_capacity", "capacity_unit"
        )
    capacity_bps, default_bps = (
        None if text is None else parsed(flag, units.rate_bps, text)
        for flag, text in (
            ("--capacity", sources.capacity),
            ("--default-capacity", sources.default_capacity),
        )
    )
    if sources.trace.suffix.lower() in (".yaml", ".yml"):
        reason = "a scenario, which has its own topology and settings"
        _refuse_beside(reason, sources, "topology", "config", "capacity_unit", "column")
        name, experiment, config = load_scenario(sources.trace, capacity_bps, default_bps)
    else:
        name, config = sources.trace.stem, load_config(sources.config)
        experiment = _from_trace(sources, config, capacity_bps, default_bps)
    experiment = configured.configured(experiment, config)
    notes = configured.unapplied(config, experiment)
    warnings = experiment.warnings()
    warnings += [f"{sources.config or sources.trace}: {note}" for note in notes]
    if sources.background:
        loads, more = read_background(sources.background, experiment.topology)
        experiment.background = [*experiment.background, *loads]
        warnings += more
    return Loaded(name, experiment, config, warnings)


def _from_trace(
    sources: Sources, config: Config, capacity_bps: int | None, default_bps: int | None
) -> Experiment:
    if sources.topology is None:
        raise InputError("a trace needs --topology, as in --topology sndlib/geant")
    choices = [
        parsed("--column", lambda text: columns.choice(text, TRACE), text)
        for text in sources.column or ()
    ]
    if config.links.capacity:
        _refuse_beside("links.capacity, which sets every link", sources, "default_capacity")
    topology = load_topology(sources.topology, capacity_unit=rate_unit(sources.capacity_unit))
    try:
        topology = topology.with_capacity(capacity_bps or config.links.capacity, default_bps)
    except InputError as error:
        raise InputError("; ".join([str(error), *topology.warnings[-1:]])) from None
    defaults = configured.ChannelEntries(config.channels).cells
    return Experiment(topology, Trace(sources.trace, topology, choices, defaults))


def _refuse_beside(what: str, sources: Sources, *flags: str) -> None:
    for flag in flags:
        if getattr(sources, flag):
            raise InputError(f"--{flag.replace('_', '-')} has no effect beside {what}")
