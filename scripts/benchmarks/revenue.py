"""Each policy's revenue on lifelike and fill-up traces, with an ablation and the upper bound."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from benchmarks.inputs import WORKLOADS
from benchmarks.revenue_runs import Measured, Run, experiment, measure
from benchmarks.revenue_traces import SHAPES
from densecast.report.tables import Table
from densecast.simulation.bound import offline_bound
from densecast.simulation.sweep import half_width

Results = Callable[[Sequence[Run]], list[Measured]]
"""Measures runs, each at most once."""

NUMBERS = range(3)
BASELINES = ("shortest-path", "greedy", "threshold")
VARIANTS = {
    "`shortest-path`": {"policy": "shortest-path"},
    "`shortest-path`, re-planned": {"policy": "shortest-path", "replan": True},
    "`greedy`, re-planned": {"policy": "greedy", "replan": True},
    "`threshold`": {"policy": "threshold"},
    "`threshold`, re-planned": {"policy": "threshold", "replan": True},
    "`cascade`": {},
    "`cascade`, not re-planned": {"replan": False},
    "`cascade`, no followers": {"without": "FOLLOWERS"},
    "`cascade`, no premiums": {"without": "PREMIUM"},
    "`cascade`, no lateness": {"without": "LATENESS"},
    "`cascade`, no relative stay": {"without": "STAY"},
}
BOUNDED = (Run("geant-flat"), Run("geant-tiered"), Run("fat-tree"), Run("steady", 1))


def run() -> Iterator[Table]:
    known: dict[Run, Measured] = {}
    with ProcessPoolExecutor() as pool:

        def results(runs: Sequence[Run]) -> list[Measured]:
            new = [each for each in dict.fromkeys(runs) if each not in known]
            known.update(zip(new, pool.map(measure, new)))
            return [known[each] for each in runs]

        for table in (lifelike, fill_up, speeds, ablation, moves, bounds):
            yield table(results)


def lifelike(results: Results) -> Table:
    rows, everything = [], []
    for shape in SHAPES:
        runs = [Run(shape, number) for number in NUMBERS]
        cells = [_share(results, _with(runs, policy=policy)) for policy in (*BASELINES, "cascade")]
        rows.append([shape, *cells, _over_greedy(results, runs)])
        everything += runs
    worst = min(_ratios(results, everything, _with(everything, policy="greedy")))
    rows.append(["all", "", "", "", "", _over_greedy(results, everything)])
    title = f"Lifelike traces: share of revenue; the worst trace is {worst:.2f}× greedy"
    return Table(title, ["shape", *BASELINES, "cascade", "over greedy"], rows)


def fill_up(results: Results) -> Table:
    rows, congested = [], []
    for name in (*WORKLOADS, "light-fill"):
        runs = [Run(name, number) for number in NUMBERS]
        # On one trace only the cascade draws anything.
        once = runs[:1] if name in WORKLOADS else runs
        cells = [_share(results, _with(once, policy=policy)) for policy in BASELINES]
        rows.append([name, *cells, _share(results, runs), _over_greedy(results, runs)])
        congested += runs * ("light" not in name)
    hinted = [Run("light-fill", number, horizon=1000) for number in NUMBERS]
    cells = _share(results, hinted), _over_greedy(results, hinted)
    rows.append(["light-fill, given its horizon", "", "", "", *cells])
    rows.append(["the five congested", "", "", "", "", _over_greedy(results, congested)])
    header = ["trace", *BASELINES, "cascade", "over greedy"]
    return Table("Fill-up traces: share of revenue", header, rows)


def speeds(results: Results) -> Table:
    rows = []
    for name in ("steady", "zapping", "flash", "slow-fill", "geant-tiered"):
        others = [Run(name, slower=factor) for factor in (0.01, 100)]
        rows.append([name, *(f"{r:.3f}" for r in _ratios(results, others, [Run(name)] * 2))])
    header = ["trace", "100 times faster", "100 times slower"]
    return Table("Revenue at other speeds, over that at the trace's own", header, rows)


def ablation(results: Results) -> Table:
    runs, rows = [Run(shape) for shape in SHAPES], []
    for name, settings in VARIANTS.items():
        varied = _with(runs, **settings)
        beside = _interval(_ratios(results, varied, runs), 3) if settings else ""
        rows.append([name, _over_greedy(results, varied), beside])
    header = ["policy", "over greedy", "over the cascade"]
    return Table("What each part earns, on the first trace of each shape", header, rows)


def moves(results: Results) -> Table:
    rows = []
    for shape in SHAPES:
        found = results([Run(shape, number) for number in NUMBERS])
        _, trees, viewers, hours = map(sum, zip(*found))
        rows.append([shape, f"{trees / hours:.2f}", f"{viewers / hours:.2f}"])
    return Table("Moves for each viewer-hour", ["shape", "trees moved", "viewers moved"], rows)


def bounds(results: Results) -> Table:
    rows = []
    for first in BOUNDED:
        trace = experiment(first)
        bound = offline_bound(trace, 3600)
        most = bound.revenue / sum(row.revenue for row in trace.rows)
        runs = [first._replace(number=n) for n in NUMBERS] if first.trace in WORKLOADS else [first]
        ours = statistics.fmean(found.share for found in results(runs))
        name = first.trace if bound.solved else f"{first.trace} (LP unsolved)"
        rows.append([name, f"{ours:.1%}", f"{most:.1%}", f"{ours / most:.1%}"])
    return Table("The upper bound", ["trace", "cascade", "bound", "share of the bound"], rows)


def _with(runs: Sequence[Run], **settings: object) -> list[Run]:
    return [each._replace(**settings) for each in runs]


def _share(results: Results, runs: Sequence[Run]) -> str:
    return f"{statistics.fmean(found.share for found in results(runs)):.1%}"


def _ratios(results: Results, runs: Sequence[Run], others: Sequence[Run]) -> list[float]:
    return [ours.share / theirs.share for ours, theirs in zip(results(runs), results(others))]


def _over_greedy(results: Results, runs: Sequence[Run]) -> str:
    greedy = partial(Run, policy="greedy")
    others = [greedy(each.trace, 0 if each.trace in WORKLOADS else each.number) for each in runs]
    return _interval(_ratios(results, runs, others), 2)


def _interval(ratios: list[float], places: int) -> str:
    """The geometric mean, with its 95% confidence interval."""
    logs = [math.log(ratio) for ratio in ratios]
    mean, half = statistics.fmean(logs), half_width(logs) or 0.0
    low, middle, high = (f"{math.exp(mean + side * half):.{places}f}" for side in (-1, 0, 1))
    return f"{middle}× ({low} to {high})"
