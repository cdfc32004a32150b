"""Takes means over a sweep's seeds: of each policy's runs, and of its gains over a baseline."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Optional

from densecast.admission.catalogue import recipe
from densecast.simulation.results import Result
from densecast.simulation.sweep import MEASURES, Point

Measured = Callable[[Point], Mapping[str, Optional[float]]]


def summary(points: Iterable[Point], measured: Measured) -> Iterator[Result]:
    """For each setting, every measure's mean over seeds and the half-width of its 95% interval."""
    groups: dict[Point, list[Mapping[str, float | None]]] = {}
    for point in points:
        groups.setdefault(point.under(seed=0), []).append(measured(point))
    for point, group in groups.items():
        values = {m: [v for run in group if (v := run.get(m)) is not None] for m in group[0]}
        yield {
            **_place(point),
            "runs": len(group),
            **{name: statistics.fmean(each) if each else None for name, each in values.items()},
            **{f"{name}_ci95": half_width(each) for name, each in values.items()},
        }


def paired(points: Iterable[Point], measured: Measured, baseline: str) -> Iterator[Result]:
    """For each setting, policy and measure, the mean of the differences from the baseline.

    The two runs of a pair share their trace. So the interval leaves out how much traces differ,
    and is often far narrower than that of either mean.
    """
    groups: dict[object, dict[object, tuple[Point, Point]]] = {}
    for point in points:
        if point.rules.policy != baseline:
            other = point.under(policy=baseline)
            setting = point.under(seed=0).key, other.under(seed=0).key
            groups.setdefault(setting, {}).setdefault((point.key, other.key), (point, other))
    for group in groups.values():
        runs = [(measured(own), measured(other)) for own, other in group.values()]
        place, fallback = map(_place, next(iter(group.values())))
        place |= {axis: fallback[axis] for axis, value in place.items() if value is None}
        for measure in MEASURES:
            pairs = [
                (ours, theirs)
                for a, b in runs
                if (ours := a[measure]) is not None and (theirs := b[measure]) is not None
            ]
            if pairs:
                yield {**place, "baseline": baseline, "measure": measure, **_difference(pairs)}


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


def _place(point: Point) -> Result:
    settings = {axis: value for axis, value in point.settings.items() if axis != "seed"}
    return {**settings, "parameters": recipe(point.rules.policy).plain_parameters}


def _difference(pairs: list[tuple[float, float]]) -> Result:
    """The mean difference and its interval. The `gain` is that over the baseline's mean."""
    differences = [ours - theirs for ours, theirs in pairs]
    mean, margin = statistics.fmean(differences), half_width(differences)
    scale = abs(base := statistics.fmean(theirs for _, theirs in pairs))
    return {
        "pairs": len(pairs),
        "difference": mean,
        "ci95": margin,
        "baseline_mean": base,
        "gain": mean / scale if scale else None,
        "gain_ci95": margin / scale if scale and margin is not None else None,
    }
