"""Lays out a grid of simulations, and runs or bounds one point of it."""

from __future__ import annotations

import math
import sys
from collections.abc import Collection, Iterable, Mapping, Sequence
from contextlib import redirect_stdout, suppress
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from densecast.formats.workload import Workload
from densecast.inputs.errors import InputError
from densecast.ledger.rules import Rules
from densecast.simulation.bound import hourly_profit, offline_profit
from densecast.simulation.experiment import Experiment, Terms
from densecast.simulation.results import OUTAGE_MEASURES, PROFIT_MEASURES, SERVICE_MEASURES, Result
from densecast.simulation.revenue_bound import offline_bound
from densecast.simulation.settings import KEYS, parse_setting, settled, unused_settings
from densecast.simulation.simulator import simulate

MOST_POINTS = 1_000_000

RUN_AXES = tuple(dict.fromkeys(("policy", "density", "gamma", "load", "seed", *KEYS)))
"""What every run has: each setting, and a factor on every stream's rate."""

WORKLOAD_AXES = tuple(f"workload.{key}" for key in Workload.model_fields)
CASE_AXES = ("topology", "capacity", "costs", *WORKLOAD_AXES)
AXES = ("policy", *CASE_AXES, *RUN_AXES[1:])

EARNINGS = ("offered_revenue", "revenue", "revenue_on_arrival", "revenue_late", "admitted")
MEASURES = (*EARNINGS, *SERVICE_MEASURES, *PROFIT_MEASURES, *OUTAGE_MEASURES)

Case = tuple[tuple[str, str], ...]
"""The inputs of a run: its topology, and each of the other `CASE_AXES` that was given."""

RunKey = frozenset[tuple[str, str]]


class Point(NamedTuple):
    """One run. `load` multiplies every stream's rate. If it `redraws`, its seed draws its trace."""

    case: Case
    rules: Rules
    terms: Terms
    load: float
    redraws: bool

    @property
    def settings(self) -> dict[str, Any]:
        """Its place on each axis, with None for a setting that makes no difference to it."""
        unused = set(unused_settings(self.rules)) - ({"seed"} if self.redraws else set())
        return {axis: None if axis in unused else value for axis, value in self.place.items()}

    @property
    def place(self) -> dict[str, Any]:
        """Its place on each axis, whether or not that makes a difference to it."""
        values = dict(self.case) | self.rules._asdict() | self.terms._asdict()
        values["load"] = self.load
        return {axis: values[axis] for axis in AXES if axis in values}

    @property
    def cells(self) -> dict[str, str]:
        return {axis: str(value) for axis, value in self.settings.items() if value is not None}

    @property
    def key(self) -> RunKey:
        """The same for two points that would make the same run."""
        return frozenset(self.cells.items())

    @property
    def aim(self) -> str:
        """The measure by which policies are judged: profit where links cost money."""
        return "profit" if self.rules.pricing == "cost" or self.rules.hourly else "revenue"

    @property
    def trace(self) -> tuple[object, ...]:
        """The same for two points that have the same offline bound."""
        return self.case, self.redraws and self.rules.seed, self.load, self.rules.hourly, self.aim

    def under(self, **rules: Any) -> Point:
        return self._replace(rules=self.rules._replace(**rules))

    def is_at(self, wanted: Mapping[str, str]) -> bool:
        """Whether it has these values, which are given as a user would write them."""
        place = self.place
        return all(key in place and _is(key, place[key], text) for key, text in wanted.items())


def grid(
    cases: Collection[Case], rules: Rules, axes: Mapping[str, Sequence[Any]], redraws: bool
) -> list[Point]:
    """Every combination of a case and the axes' values, with the rest from `rules`."""
    if len(cases) * math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"the grid has more than {MOST_POINTS:,} runs; give fewer values")
    names, points = [axis for axis in RUN_AXES if axis in axes], []
    for case, *values in product(cases, *(axes[name] for name in names)):
        settings = dict(zip(names, values))
        load = settings.pop("load", 1.0)
        points.append(Point(case, *settled(rules, settings), load=load, redraws=redraws))
    return points


def distinct(points: Iterable[Point]) -> list[Point]:
    """The points without those that would repeat a run."""
    firsts: dict[RunKey, Point] = {}
    for point in points:
        firsts.setdefault(point.key, point)
    return list(firsts.values())


def run_point(experiment: Experiment, point: Point) -> Result:
    with redirect_stdout(sys.stderr):  # What a policy prints must not get into the results.
        return simulate(_at(experiment, point), point.rules)


def bound_point(experiment: Experiment, point: Point, time_limit: float) -> Result:
    """The offline `bound` on a point's aim, and whether it was `solved` in time."""
    experiment = _at(experiment, point)
    if point.aim == "revenue":
        found = offline_bound(experiment, time_limit)
        return {"bound": found.revenue, "solved": found.solved}
    is_hourly = point.rules.hourly
    best = hourly_profit(experiment, time_limit) if is_hourly else offline_profit(experiment)
    return {"bound": best.profit, "solved": best.exact}


def _at(experiment: Experiment, point: Point) -> Experiment:
    drawn = experiment.redrawn(point.rules.seed)
    rows = [row._replace(rate=max(1, round(point.load * row.rate))) for row in drawn.rows]
    return replace(drawn, rows=rows, terms=point.terms)


def _is(axis: str, value: object, text: str) -> bool:
    with suppress(ValueError):
        if axis not in CASE_AXES:
            return bool(value == (float(text) if axis == "load" else parse_setting(axis, text)))
    return value == text
