"""Lays out a grid of simulations, runs one point of it, and takes means over seeds."""

from __future__ import annotations

import math
import statistics
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import redirect_stdout
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

from densecast.admission.catalogue import recipe
from densecast.inputs.errors import InputError
from densecast.ledger.rules import Rules
from densecast.simulation.experiment import Experiment, Terms
from densecast.simulation.results import OUTAGE_MEASURES, PROFIT_MEASURES, SERVICE_MEASURES, Result
from densecast.simulation.settings import KEYS, settled, unused_settings
from densecast.simulation.simulator import simulate

MOST_POINTS = 1_000_000
AXES = tuple(dict.fromkeys(("policy", "density", "gamma", "load", "seed", *KEYS)))
"""All that can be swept: every setting, and a factor on every stream's rate."""

EARNINGS = ("offered_revenue", "revenue", "revenue_on_arrival", "revenue_late", "admitted")
MEASURES = (*EARNINGS, *SERVICE_MEASURES, *PROFIT_MEASURES, *OUTAGE_MEASURES)


class Point(NamedTuple):
    """One run. `load` multiplies every stream's rate. If it `redraws`, its seed draws its trace."""

    rules: Rules
    terms: Terms
    load: float
    redraws: bool

    @property
    def settings(self) -> dict[str, Any]:
        """Its place on each axis, with None for a setting that makes no difference to it."""
        values = {**self.rules._asdict(), **self.terms._asdict(), "load": self.load}
        unused = set(unused_settings(self.rules)) - ({"seed"} if self.redraws else set())
        return {axis: None if axis in unused else values[axis] for axis in AXES}

    @property
    def cells(self) -> tuple[str, ...]:
        return tuple("" if value is None else str(value) for value in self.settings.values())


def grid(experiment: Experiment, rules: Rules, axes: Mapping[str, Sequence[Any]]) -> list[Point]:
    """Every combination of the axes' values, with the rest from `rules`, and no run made twice."""
    if math.prod(map(len, axes.values())) > MOST_POINTS:
        raise InputError(f"the grid has more than {MOST_POINTS:,} runs; give fewer values")
    names = [axis for axis in AXES if axis in axes]
    points: dict[tuple[str, ...], Point] = {}
    for values in product(*(axes[name] for name in names)):
        settings = dict(zip(names, values))
        load = settings.pop("load", 1.0)
        point = Point(*settled(rules, settings), load=load, redraws=bool(experiment.workload))
        points.setdefault(point.cells, point)
    return list(points.values())


def run_point(experiment: Experiment, point: Point) -> Result:
    drawn = experiment.redrawn(point.rules.seed)
    rows = [row._replace(rate=max(1, round(point.load * row.rate))) for row in drawn.rows]
    with redirect_stdout(sys.stderr):  # What a policy prints must not get into the results.
        return simulate(replace(drawn, rows=rows, terms=point.terms), point.rules)


def summary(runs: Mapping[Point, Mapping[str, float | None]]) -> Iterator[Result]:
    """For each setting, every measure's mean over seeds and the half-width of its 95% interval."""
    groups: dict[Point, list[Mapping[str, float | None]]] = {}
    for point, run in runs.items():
        groups.setdefault(point._replace(rules=point.rules._replace(seed=0)), []).append(run)
    for point, group in groups.items():
        values = {m: [v for run in group if (v := run[m]) is not None] for m in MEASURES}
        yield {
            **{axis: value for axis, value in point.settings.items() if axis != "seed"},
            "parameters": dict(recipe(point.rules.policy).parameters),
            "runs": len(group),
            **{name: statistics.fmean(each) if each else None for name, each in values.items()},
            **{f"{name}_ci95": half_width(each) for name, each in values.items()},
        }


def half_width(values: list[float]) -> float | None:
    """Half the width of the mean's 95% confidence interval, or None for fewer than two values.

    Student's t is exact to three places: by table, then by its series in the normal quantile.
    """
    freedom = len(values) - 1
    if freedom < 1:
        return None
    table = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)
    series = 1.95996 + 2.37228 / freedom + 2.8225 / freedom**2 + 2.556 / freedom**3
    t = table[freedom - 1] if freedom <= len(table) else series
    return t * statistics.stdev(values) / math.sqrt(len(values))
