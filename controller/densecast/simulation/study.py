"""Reads what a sweep is to cross: from flags, from Python, or from a scenario's `sweep` section."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pydantic import TypeAdapter

from densecast.admission.catalogue import anchored
from densecast.inputs import units
from densecast.inputs.errors import InputError, quoted, suggestion
from densecast.inputs.locations import hide_password
from densecast.ledger.rules import Rules
from densecast.simulation.bound import SECONDS
from densecast.simulation.settings import KEYS, doubts, parse_setting, with_each_parameter
from densecast.simulation.sources import Loaded, Sources, load_experiment, scenario_document
from densecast.simulation.sweep import MOST_POINTS, WORKLOAD_AXES, Case, Point, grid

USUAL_POLICIES = ("cascade", "shortest-path", "greedy", "threshold")
USUAL_SEEDS, MOST_SEEDS = 5, 10_000

OPTIONS = (
    *("topology", "capacity", "costs", "load", "seeds", "parameters", "baseline", "bound"),
    *("time_limit", "show", "figure_width", "labels", *KEYS, *WORKLOAD_AXES),
)
_PLURALS = {"policies": "policy", "topologies": "topology", "capacities": "capacity"}

Value = TypeVar("Value")


class Study(NamedTuple):
    """A sweep's `points`, which may repeat a run, and the inputs of each of its `cases`.

    Bounds are solved only if there is a `time_limit`. `show` narrows down the run that the figures
    of a single run are to show.
    """

    cases: dict[Case, Loaded]
    points: list[Point]
    seeds: list[int]
    baseline: str | None
    time_limit: float | None
    show: dict[str, str]
    warnings: list[str]

    @property
    def policies(self) -> list[str]:
        return list(dict.fromkeys(point.rules.policy for point in self.points))


class Choices:
    """The values of `OPTIONS`: those `given`, and for the rest those in the scenario's `sweep`.

    `name_of` gives the name by which the user knows an option, for errors.
    """

    def __init__(
        self, sources: Sources, given: Mapping[str, Any], name_of: Callable[[str], str] = str
    ) -> None:
        self._given, self.name_of = _flat(given), name_of
        self._document = scenario_document(sources._replace(topology=self._given.get("topology")))
        self._written: dict[str, Any] = {}
        if self._document and isinstance(self._document.content, dict):
            content = dict(self._document.content)
            if not isinstance(section := content.pop("sweep", None) or {}, dict):
                raise self._document.error(("sweep",), "should have keys, such as load and seeds")
            self._written = _flat(section)
            sources = sources._replace(document=self._document._replace(content=content))
        self.sources = sources
        if self._given.keys() & {"seed", "seeds"}:
            self._written = {k: v for k, v in self._written.items() if k not in ("seed", "seeds")}
        for key in self.keys:
            with self.reading(key):
                if key not in OPTIONS:
                    raise ValueError(f"is nothing that a sweep takes{suggestion(key, OPTIONS)}")

    @property
    def keys(self) -> list[str]:
        return list(self._written | self._given)

    def one(self, key: str, parse: Callable[[Any], Value]) -> Value | None:
        value = self._given.get(key, self._written.get(key))
        with self.reading(key):
            return None if value is None else parse(value)

    def several(self, key: str, parse: Callable[[Any], Value], commas: bool = True) -> list[Value]:
        """The distinct values of an option: a list, one value, or texts with commas in them."""

        def parse_each(value: Any) -> list[Value]:
            return list(dict.fromkeys(map(parse, listed(value, commas))))

        return self.one(key, parse_each) or []

    def folder_of(self, key: str) -> Path:
        """The folder from which an option's files are named."""
        return self._document.path.parent if self._document and key not in self._given else Path()

    @contextmanager
    def reading(self, key: str) -> Iterator[None]:
        """Turn a ValueError into an error that says where an option was given."""
        try:
            yield
        except (TypeError, ValueError) as error:
            if self._document and key in self._written.keys() - self._given:
                raise self._document.error(("sweep", *key.split(".")), error) from None
            raise InputError(f"{self.name_of(key)}: {error}") from None


def load_study(choices: Choices) -> Study:
    """Read the inputs of each case, and lay out the grid. Whatever has no effect gets a warning."""
    cases = dict(_cases(choices))
    first = next(iter(cases.values()))
    rules, name_of = Rules.of(first.config), choices.name_of
    axes: dict[str, list[Any]] = {
        key: choices.several(key, partial(parse_setting, key))
        for key in choices.keys
        if key in KEYS and key != "policy"
    }
    warnings = [warning for loaded in cases.values() for warning in loaded.warnings]
    checked = [key for key in axes if not (key == "seed" and first.experiment.workload)]
    seeds = choices.one("seeds", _seed_count)
    if seeds and "seed" in axes:
        raise InputError(f"give {name_of('seeds')} or {name_of('seed')}, and not both")
    if "seed" not in axes:
        axes["seed"] = [*range(1, (seeds or USUAL_SEEDS) + 1)]
        if first.config.admission.seed is not None:
            last = axes["seed"][-1]
            warnings.append(f"admission.seed is not applied: a sweep runs seeds 1 to {last}")
    baseline = choices.one("baseline", partial(_policy, choices.folder_of("baseline")))
    baseline = baseline and choices.one("baseline", lambda _: parse_setting("policy", baseline))
    axes["policy"] = list(dict.fromkeys(filter(None, [*_policies(choices, rules), baseline])))
    axes["load"] = choices.several("load", _load_factor) or [1.0]
    points = grid(cases, rules, axes, redraws=bool(first.experiment.workload))
    for case, loaded in cases.items():
        runs = {(point.rules, point.terms): None for point in points if point.case == case}
        warnings += doubts(loaded.experiment, checked, runs)

    bound = choices.one("bound", TypeAdapter(bool).validate_python)
    seconds = choices.one("time_limit", _time_limit)
    if seconds is not None and not bound:
        raise InputError(f"{name_of('time_limit')} has no effect without {name_of('bound')}")
    return Study(
        cases=cases,
        points=points,
        seeds=axes["seed"],
        baseline=baseline,
        time_limit=(SECONDS if seconds is None else seconds) if bound else None,
        show=choices.one("show", partial(_shown, points)) or {},
        warnings=list(dict.fromkeys(warnings)),
    )


def listed(value: Any, commas: bool = True) -> list[Any]:
    """A value as a list. With `commas`, each text in it is split at those."""
    is_list = isinstance(value, (list, tuple, range, set)) or hasattr(value, "tolist")
    values = (value.tolist() if hasattr(value, "tolist") else list(value)) if is_list else [value]
    if not isinstance(values, list):  # One of NumPy's numbers.
        return [values]
    if not values:
        raise ValueError("is empty")
    splits = (v.split(",") if commas and isinstance(v, str) else [v] for v in values)
    return [v.strip() if isinstance(v, str) else v for split in splits for v in split]


def _flat(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that have a value, by their usual names. Each key of `workload` is one."""
    flat = {_PLURALS.get(key, key): value for key, value in options.items()}
    if isinstance(flat.get("workload"), Mapping):
        flat |= {f"workload.{key}": value for key, value in flat.pop("workload").items()}
    return {key: value for key, value in flat.items() if value is not None}


def _cases(choices: Choices) -> Iterator[tuple[Case, Loaded]]:
    """Load every combination of topology, capacity, schedule of costs and workload."""
    axes: dict[str, list[Any]] = {
        "topology": choices.several("topology", lambda each: each, commas=False) or [None],
        "capacity": choices.one("capacity", _capacities) or [],
        "costs": choices.several("costs", str, commas=False),
    }
    axes |= {key: choices.several(key, _as_text) for key in choices.keys if key in WORKLOAD_AXES}
    axes = {key: values for key, values in axes.items() if values}
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"the grid has more than {MOST_POINTS:,} runs; give fewer values")
    for values in product(*axes.values()):
        place = dict(zip(axes, values))
        costs = place.get("costs", "none")
        sources = choices.sources._replace(
            topology=_located(place["topology"], choices.folder_of("topology")),
            capacity=place.get("capacity"),
            costs=None if costs.lower() == "none" else choices.folder_of("costs") / costs,
            workload={key.partition(".")[2]: place[key] for key in place if key in WORKLOAD_AXES},
        )
        loaded = load_experiment(sources)
        loaded.experiment.rows = list(loaded.experiment.rows)
        place["topology"] = _name_of(place["topology"], axes["topology"], loaded)
        yield tuple(place.items()), loaded


def _located(topology: Any, folder: Path) -> Any:
    """A topology, with its folder if it names a file there."""
    is_file = isinstance(topology, str) and (folder / topology.partition(":")[0]).exists()
    return str(folder / topology) if is_file else topology


def _name_of(topology: Any, all_given: list[Any], loaded: Loaded) -> str:
    """A topology's name as it was given. Graphs are numbered, unless their names differ."""
    if topology is None:
        return loaded.experiment.topology.name
    if not hasattr(topology, "is_directed"):
        return hide_password(str(topology))
    namesakes = [each for each in all_given if getattr(each, "name", None) == topology.name]
    number = f" {all_given.index(topology) + 1}" * (len(namesakes) > 1)
    return f"{topology.name or 'graph'}{number}"


def _capacities(value: Any) -> list[str]:
    """The rates in a list. A comma that is a decimal mark, as in 1,5Mbit, divides nothing."""
    rates = []
    for text in map(str, listed(value, commas=False)):
        with suppress(ValueError):
            units.rate_bps(text)
            rates.append(text)
            continue
        for rate in listed(text):
            units.rate_bps(rate)
            rates.append(rate)
    return list(dict.fromkeys(rates))


def _as_text(value: Any) -> str:
    """A value of the workload. One that is itself a list has spaces between its items."""
    return " ".join(map(str, value)) if isinstance(value, (list, tuple)) else str(value)


def _policy(folder: Path, name: str) -> str:
    return name if folder == Path() else anchored(name, folder)


def _policies(choices: Choices, rules: Rules) -> list[str]:
    names = choices.several("policy", partial(_policy, choices.folder_of("policy")))
    parameters = choices.one("parameters", _parameters) or {}
    with choices.reading("policy"):
        return with_each_parameter(names or [*USUAL_POLICIES, rules.policy], parameters)


def _parameters(given: Any) -> dict[str, list[str]]:
    return {key: list(map(str, listed(values))) for key, values in _pairs(given).items()}


def _shown(points: list[Point], given: Any) -> dict[str, str]:
    wanted = {key: str(value) for key, value in _pairs(given).items()}
    if not any(point.is_at(wanted) for point in points):
        place = ", ".join(f"{key}={value}" for key, value in wanted.items())
        raise ValueError(f"no run of this sweep has {quoted(place)}")
    return wanted


def _pairs(given: Any) -> Mapping[str, Any]:
    if not isinstance(given, Mapping):
        raise ValueError("should have names, each with its value")
    return given


def _seed_count(value: Any) -> int:
    if not (str(value).isdecimal() and 1 <= int(value) <= MOST_SEEDS):
        raise ValueError(f"{quoted(value)} is not a count from 1 to {MOST_SEEDS:,}")
    return int(value)


def _time_limit(value: Any) -> float:
    return units.seconds(str(value))


def _load_factor(value: Any) -> float:
    factor = units.number(str(value))
    if not 1e-6 <= factor <= 1e6:
        raise ValueError(f"{value} must be a positive factor, as in 0.5 or 2")
    return factor
