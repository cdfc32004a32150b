"""Runs an experiment from Python: `densecast.simulate`, and the results that it returns."""

from __future__ import annotations

import csv
import tempfile
import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any, Union

from densecast.admission.catalogue import register
from densecast.admission.policy import Policy
from densecast.inputs.errors import InputError, suggestion
from densecast.ledger.rules import Rules
from densecast.simulation import simulator
from densecast.simulation.details import Details
from densecast.simulation.experiment import Experiment
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.results import failure_of, wrong_accounts
from densecast.simulation.settings import KEYS, doubts, in_force, parse_setting, settled
from densecast.simulation.sources import Sources, load_experiment

File = Union[str, "PathLike[str]"]
Row = dict[str, Any]

_NOT_MEASURES = ("timeline", "weights", "trees", "trees_at", "first_policy_error", "policy_errors")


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


def simulate(
    trace: Any,
    topology: Any = None,
    policies: str | Iterable[str | type[Policy]] | None = None,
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
    **settings: Any,
) -> Results:
    """Run each policy on a trace, as the command `densecast simulate` does.

    `trace` is a file, `example:NAME`, a pandas DataFrame, or a list of dictionaries with a trace's
    columns. `topology` is a file, a built-in name or a networkx graph. A policy is a name or a
    class, and a class's results go under its own name. The other arguments are the command's
    flags, and `settings` are those that its `--set` takes, as in `pricing="cost"`.

    Bad input raises InputError, and a policy that raises causes a RuntimeError. What the command
    would warn of goes to Python's `warnings`.
    """
    given = _parsed(settings if seed is None else settings | {"seed": seed})
    with _as_file(trace) as path:
        sources = Sources(
            trace=path,
            topology=topology,
            capacity=capacity,
            default_capacity=default_capacity,
            capacity_unit=capacity_unit,
            cost_from=cost_from,
            delay_from=delay_from,
            column=[f"{column}={heading}" for column, heading in (columns or {}).items()],
            background=Path(background) if background else None,
            failures=Path(failures) if failures else None,
            costs=Path(costs) if costs else None,
            repair_time=repair_time,
            config=Path(config) if config else None,
        )
        loaded = load_experiment(sources)
    rules, terms = settled(Rules.of(loaded.config), given)
    experiment = replace(loaded.experiment, terms=terms)
    names = _named(rules.policy if policies is None else policies)
    runs = {key: rules._replace(policy=name) for key, name in names.items()}
    pairs = [(each, terms) for each in runs.values()]
    for warning in (*loaded.warnings, *doubts(experiment, settings, pairs)):
        warnings.warn(warning, stacklevel=2)
    results = Results()
    for key, each in runs.items():
        _run(experiment, each, key, results)
    for warning in wrong_accounts(rules, results):
        warnings.warn(warning, stacklevel=2)
    if bound:
        from densecast.simulation.bound import SECONDS, bounds

        results.bound = Measures(bounds(experiment, rules, results.values(), SECONDS))
    return results


def _run(experiment: Experiment, rules: Rules, key: str, results: Results) -> None:
    log = OutcomeLog()
    result = simulator.simulate(experiment, rules, log=log)
    if failure := failure_of(key, result):
        raise RuntimeError(failure)
    measures = {name: value for name, value in result.items() if name not in _NOT_MEASURES}
    results[key] = Measures(policy=key, seed=rules.seed, **in_force(rules), **measures)
    details = log.details(experiment)
    results.requests += ({"policy": key, **row} for row in _requests(details, experiment))
    results.links += ({"policy": key, **row} for row in _links(details, experiment))


def _requests(details: Details, experiment: Experiment) -> Iterator[Row]:
    label = experiment.topology.label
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


def _links(details: Details, experiment: Experiment) -> Iterator[Row]:
    label = experiment.topology.label
    for link in details.links:
        loads = {key: getattr(link, key) for key in ("capacity_bps", "mean_bps", "peak_bps")}
        yield {"from": label(link.tail.switch), "to": label(link.head.switch), **loads}


def _parsed(settings: Mapping[str, Any]) -> dict[str, Any]:
    given: dict[str, Any] = {}
    for key, value in settings.items():
        if key not in KEYS or key == "policy":
            known = [*(name for name in KEYS if name != "policy"), "policies", *Sources._fields]
            raise TypeError(f"simulate() takes no argument {key!r}{suggestion(key, known)}")
        try:
            given |= {} if value is None else {key: parse_setting(key, value)}
        except ValueError as error:
            raise InputError(f"{key}: {error}") from None
    return given


def _named(policies: Any) -> dict[str, str]:
    """Map each policy's key in the results to its name in the catalogue."""
    policies = policies.split(",") if isinstance(policies, str) else policies
    names: dict[str, str] = {}
    for policy in [policies] if isinstance(policies, type) else policies:
        key = policy if isinstance(policy, str) else getattr(policy, "__name__", None)
        if key is None or key in names:
            raise InputError(f"policies: {policy!r} is given twice, or is neither name nor class")
        try:
            names[key] = parse_setting("policy", key if key is policy else register(policy))
        except ValueError as error:
            raise InputError(f"policies: {error}") from None
    if not names:
        raise InputError("policies: is empty")
    return names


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
