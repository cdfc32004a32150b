"""Runs an experiment from Python: `densecast.simulate`, and the results that it returns."""

from __future__ import annotations

import csv
import tempfile
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, Union

from densecast.admission.catalogue import register, split, with_parameters
from densecast.formats.topologies import LinkOptions
from densecast.formats.topology import Topology
from densecast.formats.trace import Row as TraceRow
from densecast.formats.workload import Workload
from densecast.inputs.document import document_of
from densecast.inputs.errors import InputError, suggestion
from densecast.inputs.schema import validate
from densecast.inputs.units import format_rate
from densecast.ledger.rules import Rules
from densecast.simulation import simulator
from densecast.simulation.details import Details
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import stop_if_failed, wrong_accounts
from densecast.simulation.settings import KEYS, doubts, in_force, parse_setting, settled
from densecast.simulation.sources import Sources, load_experiment, redrawn

File = Union[str, "PathLike[str]"]
Row = dict[str, Any]

_FILES = ("background", "failures", "costs", "config")
_NOT_MEASURES = (
    "timeline",
    "weights",
    "stage_flows",
    "delivery",
    "receivers",
    "received",
    "trees",
    "trees_at",
    "first_policy_error",
    "policy_errors",
)


class Measures(dict[str, Any]):
    """One policy's results as a flat dictionary, whose keys can also be read as attributes."""

    def __getattr__(self, key: str) -> Any:
        if key not in self:
            raise AttributeError(f"no measure is called {key!r}{suggestion(key, self)}")
        return self[key]


class Results(dict[str, Measures]):
    """A dictionary of each policy's measures, by the policy's name.

    `rows`, `requests` and `links` are lists of dictionaries, which suit `pandas.DataFrame`. `bound`
    has the offline bounds, if they were asked for.
    """

    def __init__(self) -> None:
        super().__init__()
        self.requests: list[Row] = []
        self.links: list[Row] = []
        self.bound: Measures | None = None

    @property
    def rows(self) -> list[Row]:
        """A row for each policy."""
        return [dict(measures) for measures in self.values()]

    def add(
        self, key: str, rules: Rules, result: Row, details: Details, topology: Topology
    ) -> None:
        measures = {name: value for name, value in result.items() if name not in _NOT_MEASURES}
        self[key] = Measures(policy=key, seed=rules.seed, **in_force(rules), **measures)
        self.requests += ({"policy": key, **row} for row in _requests(details, topology))
        self.links += ({"policy": key, **row} for row in _links(details, topology))


def simulate(
    trace: Any,
    topology: Any = None,
    policies: Any = None,
    seed: int | None = None,
    *,
    capacity: str | None = None,
    default_capacity: str | None = None,
    capacity_unit: str | None = None,
    cost_from: str | None = None,
    delay_from: str | None = None,
    columns: Mapping[str, str] | None = None,
    background: File | None = None,
    failures: File | None = None,
    costs: File | None = None,
    repair_time: str | float | None = None,
    config: File | None = None,
    bound: bool = False,
    redraw: bool = False,
    **settings: Any,
) -> Results:
    """Run each policy on a trace, as the command `densecast simulate` does.

    `trace` is a file, `example:NAME`, a scenario as a dictionary, a pandas DataFrame, or a list of
    dictionaries with a trace's columns. `topology` is a file, a built-in name or a networkx graph.
    A policy is a name, a class or a `functools.partial` of one, and a class's results go under its
    own name. The other arguments are the command's flags, and `settings` are those that its `--set`
    takes, as in `pricing="cost"`.

    `seed` seeds only the policies, so a loop over it plays the same trace each time, and gives
    intervals that are far too tight. With `redraw` it also draws the scenario's workload anew, as
    the seeds of `sweep` do.

    Bad input raises InputError, and a policy that raises causes a RuntimeError. What the command
    would warn of goes to Python's `warnings`.
    """
    given = parsed_settings(settings if seed is None else settings | {"seed": seed}, KEYS)
    with sources_of(
        trace,
        topology=topology,
        capacity=capacity,
        default_capacity=default_capacity,
        capacity_unit=capacity_unit,
        cost_from=cost_from,
        delay_from=delay_from,
        columns=columns,
        background=background,
        failures=failures,
        costs=costs,
        repair_time=repair_time,
        config=config,
    ) as sources:
        loaded = load_experiment(sources)
    rules, terms = settled(Rules.of(loaded.config), given)
    experiment = replace(loaded.experiment, terms=terms)
    if redraw:
        experiment = redrawn(experiment, rules.seed)
    names = named_policies(rules.policy if policies is None else policies)
    runs = {key: rules._replace(policy=name) for key, name in names.items()}
    pairs = [(each, terms) for each in runs.values()]
    for warning in (*loaded.warnings, *doubts(experiment, settings, pairs)):
        warnings.warn(warning, stacklevel=2)
    results = Results()
    for key, each in runs.items():
        result = simulator.simulate(experiment, each, log=(log := OutcomeLog()))
        stop_if_failed(key, result)
        results.add(key, each, result, log.details(experiment), experiment.topology)
    for warning in wrong_accounts(rules, results):
        warnings.warn(warning, stacklevel=2)
    if bound:
        from densecast.simulation.bound import SECONDS, bounds

        results.bound = Measures(bounds(experiment, rules, results.values(), SECONDS))
    return results


def generate_trace(
    topology: Any, *, capacity: str | None = None, **workload: Any
) -> list[dict[str, Any]]:
    """Generate requests, as the command `densecast trace` does.

    `workload` has the keys of a scenario's, as in `requests=300, stay="2min"`. Only `load` needs a
    `capacity`. The result suits `simulate` and `pandas.DataFrame`.
    """
    network = LinkOptions.parse(capacity=capacity).load(topology)
    rows = validate(Workload, document_of(workload, "workload")).rows(network)
    return [_cells(row, network) for row in rows]


def _cells(row: TraceRow, topology: Topology) -> Row:
    cells = {key: getattr(row, key) for key in ("time", "group", "revenue", "duration")}
    ends = {"node": topology.label(row.node), "source": topology.label(row.source)}
    return cells | ends | {"rate": format_rate(row.rate)}


def _requests(details: Details, topology: Topology) -> Iterator[Row]:
    label = topology.label
    for outcome in details.requests:
        row = outcome.row
        yield row._asdict() | {
            "node": label(row.node),
            "source": label(row.source),
            "status": outcome.status,
            "waiting_time": outcome.waited,
            "hops": outcome.hops,
            "earned": outcome.earned,
        }


def _links(details: Details, topology: Topology) -> Iterator[Row]:
    label = topology.label
    for link in details.links:
        loads = {key: getattr(link, key) for key in ("capacity_bps", "mean_bps", "peak_bps")}
        yield {"from": label(link.tail.switch), "to": label(link.head.switch), **loads}


def parsed_settings(settings: Mapping[str, Any], keys: Sequence[str]) -> dict[str, Any]:
    """Read keyword arguments, each of which must be one of `keys`."""
    given: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in keys or key == "policy":
            known = [*(name for name in keys if name != "policy"), "policies", *Sources._fields]
            raise TypeError(f"densecast takes no argument {key!r}{suggestion(key, known)}")
        try:
            given |= {} if value is None else {key: parse_setting(key, value)}
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
    return given


def named_policies(policies: Any) -> dict[str, str]:
    """Map each policy's key in the results to its name in the catalogue."""
    policies = policies.split(",") if isinstance(policies, str) else policies
    names: dict[str, str] = {}
    for policy in [policies] if isinstance(policies, (type, partial)) else policies:
        kind = policy.func if isinstance(policy, partial) else policy
        try:
            if not isinstance(kind, (str, type)):
                raise ValueError(f"{policy!r} is neither name nor class")
            name = parse_setting("policy", policy) if isinstance(policy, str) else register(policy)
            key = kind if isinstance(kind, str) else with_parameters(kind.__name__, split(name)[1])
            if key in names:
                raise ValueError(f"{policy!r} is given twice")
        except ValueError as error:
            raise InputError(f"policies: {error}") from None
        names[key] = name
    if not names:
        raise InputError("policies: is empty")
    return names


@contextmanager
def sources_of(
    trace: Any, columns: Mapping[str, str] | None = None, **given: Any
) -> Iterator[Sources]:
    """The inputs that the arguments of `simulate` name. Load them within the block."""
    files = {key: Path(given[key]) for key in _FILES if given.get(key)}
    given |= files | {"column": [f"{key}={heading}" for key, heading in (columns or {}).items()]}
    if isinstance(trace, Mapping):
        yield Sources(Path("scenario"), document=document_of(trace, "scenario"), **given)
    else:
        with _as_file(trace) as path:
            yield Sources(path, **given)


@contextmanager
def _as_file(trace: Any) -> Iterator[Path]:
    """The trace's file. Rows are written to one, so that they are read and checked alike."""
    if isinstance(trace, (str, PathLike)):
        yield Path(trace)
        return
    rows = trace.to_dict("records") if hasattr(trace, "to_dict") else list(trace)
    if not all(isinstance(row, Mapping) for row in rows):
        raise InputError("trace: should be a file, a DataFrame, or a list of dictionaries")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "trace.csv"
        with path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
            writer.writeheader()
            # pandas marks an empty cell with NaN, which alone differs from itself.
            writer.writerows({k: v for k, v in row.items() if v == v} for row in rows)
        yield path
