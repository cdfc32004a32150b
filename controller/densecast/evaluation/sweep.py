"""A grid of simulations. Each result is written as it comes, so a sweep can resume."""

from __future__ import annotations

import csv
import hashlib
import io
import json
import math
import statistics
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from densecast.config import DensitySetting
from densecast.evaluation.results import Result
from densecast.evaluation.simulator import Experiment, simulate
from densecast.inputs.errors import InputError
from densecast.ledger.rules import Rules

FORMAT_VERSION = 1
MEASURES = ("offered_revenue", "revenue", "revenue_on_arrival", "revenue_late", "admitted")
_IGNORED = {
    "shortest-path": ("density", "gamma", "seed"),
    "greedy": ("density", "gamma", "seed"),
    "threshold": ("gamma", "seed"),
}


class Point(NamedTuple):
    """None marks a setting that the policy ignores. `load` multiplies every stream's rate."""

    policy: str
    density: DensitySetting | None
    gamma: float | None
    load: float
    seed: int | None

    @property
    def cells(self) -> tuple[str, ...]:
        return tuple("" if value is None else str(value) for value in self)


def grid(*axes: Iterable[object]) -> list[Point]:
    """Every combination of the axes, in the order of `Point`, with no run made twice."""
    points = []
    for values in product(*axes):
        ignored: dict[str, Any] = dict.fromkeys(_IGNORED.get(str(values[0]), ()))
        points.append(Point._make(values)._replace(**ignored))
    return list(dict.fromkeys(points))


def run_point(experiment: Experiment, rules: Rules, point: Point) -> Result:
    settings = {key: value for key, value in point._asdict().items() if value is not None}
    load = settings.pop("load")
    rows = (row._replace(rate=max(1, round(load * row.rate))) for row in experiment.rows)
    return simulate(replace(experiment, rows=rows), rules._replace(**settings))


class Results:
    """`runs.csv` in a folder, and `sweep.json`, which says what they are the results of."""

    def __init__(self, folder: Path, experiment: Experiment, rules: Rules) -> None:
        self.path = folder / "runs.csv"
        self._done: dict[tuple[str, ...], dict[str, float]] = {}
        self._claim(folder / "sweep.json", _fingerprint(experiment, rules))
        text = self.path.read_text("utf-8-sig", "replace") if self.path.exists() else ""
        whole_lines = text[: text.rfind("\n") + 1]
        try:
            for row in csv.DictReader(io.StringIO(whole_lines)):
                key = tuple(row[name] for name in Point._fields)
                self._done[key] = {name: float(row[name]) for name in MEASURES}
        except (KeyError, TypeError, ValueError, csv.Error):
            cause = "has been changed, so the sweep cannot resume; give another --out"
            raise InputError.at(self.path, len(self._done) + 2, cause) from None
        if not whole_lines or whole_lines != text:
            self.path.write_text(whole_lines or ",".join((*Point._fields, *MEASURES)) + "\n")

    def __contains__(self, point: Point) -> bool:
        return point.cells in self._done

    def add(self, point: Point, result: Result) -> None:
        self._done[point.cells] = {name: result[name] for name in MEASURES}
        with self.path.open("a", encoding="utf-8") as file:
            row = (*point.cells, *self._done[point.cells].values())
            csv.writer(file, lineterminator="\n").writerow(row)

    def summary(self, points: list[Point]) -> Iterator[Result]:
        """Means over seeds, with the half-width of the revenue's 95% confidence interval."""
        groups: dict[Point, list[dict[str, float]]] = {}
        for point in points:
            groups.setdefault(point._replace(seed=None), []).append(self._done[point.cells])
        for point, runs in groups.items():
            yield {
                **{key: value for key, value in point._asdict().items() if key != "seed"},
                "runs": len(runs),
                **{name: statistics.fmean(run[name] for run in runs) for name in MEASURES},
                "revenue_ci95": half_width([run["revenue"] for run in runs]),
            }

    def write_summary(self, rows: list[Result]) -> None:
        with self.path.with_name("summary.csv").open("w", encoding="utf-8") as file:
            writer = csv.DictWriter(file, list(rows[0]), lineterminator="\n")
            writer.writeheader()
            writer.writerows(rows)

    def _claim(self, manifest: Path, fingerprint: str) -> None:
        ours = {"format": FORMAT_VERSION, "fingerprint": fingerprint}
        if not manifest.exists() and not self.path.exists():
            manifest.write_text(json.dumps(ours))
        try:
            theirs = json.loads(manifest.read_bytes())
        except (OSError, ValueError):
            theirs = None
        if theirs != ours:
            cause = "holds a sweep of other inputs, or of another version; give another --out"
            raise InputError.at(manifest.parent, None, cause)


def half_width(values: list[float]) -> float | None:
    """Student's t, exact to three places: by table, then by its series in the normal quantile."""
    freedom = len(values) - 1
    if not freedom:
        return None
    table = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262)
    series = 1.95996 + 2.37228 / freedom + 2.8225 / freedom**2 + 2.556 / freedom**3
    t = table[freedom - 1] if freedom <= len(table) else series
    return t * statistics.stdev(values) / math.sqrt(len(values))


def _fingerprint(experiment: Experiment, rules: Rules) -> str:
    fixed = rules._replace(policy="", density="auto", gamma=0, seed=0)
    inputs = (experiment.topology.cables, experiment.background, experiment.end)
    digest = hashlib.sha256(repr((*inputs, experiment.poll_interval, fixed)).encode())
    for row in experiment.rows:
        digest.update(repr(tuple(row)).encode())
    return digest.hexdigest()
