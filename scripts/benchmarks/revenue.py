"""What the default earns where links are scarce: beside greedy, other policies and the bound."""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor

from benchmarks.inputs import WORKLOADS
from benchmarks.revenue_runs import Measured, Run, experiment, measure
from benchmarks.revenue_traces import SHAPES
from densecast.report.tables import Table
from densecast.simulation.means import half_width
from densecast.simulation.revenue_bound import offline_bound

Results = Callable[[Sequence[Run]], list[Measured]]
"""Measures runs, each at most once."""

NUMBERS = range(2)
SMALL_RUNS = [Run("small", number) for number in range(200)]
RACED = [Run(shape) for shape in ("steady", "mild", "head-end", "slow-fill")]
RIVALS = {
    "`shortest-path-tree`": {"policy": "shortest-path-tree"},
    "`shortest-path`": {"policy": "shortest-path"},
    "`kmb`": {"policy": "kmb"},
    "`greedy`, re-planned": {"policy": "greedy", "replan": True},
    "`threshold`": {"policy": "threshold"},
    "`threshold`, re-planned": {"policy": "threshold", "replan": True},
    "`cascade`, not re-planned": {"replan": False},
    "`cascade`": {},
}
MEANT_FOR = {
    "excess": ("metro", "metro-fill", "ring"),
    "pressure": ("metro", "mild", "unicast"),
    "growth": ("slow-fill", "large-fill", "full-event"),
    "path length": ("large-fill",),
    "followers": ("slow-fill", "full-event", "flash"),
    "lateness": ("steady", "by-place", "fat-tree"),
}
"""The shapes on which each factor of `auto` should matter."""

BOUNDED = ("geant-flat", "geant-tiered")


def run() -> Iterator[Table]:
    known: dict[Run, Measured] = {}
    with ProcessPoolExecutor() as pool:

        def results(runs: Sequence[Run]) -> list[Measured]:
            new = [each for each in dict.fromkeys(runs) if each not in known]
            known.update(zip(new, pool.map(measure, new)))
            return [known[each] for each in runs]

        for table in (shapes, small_runs, factors, rivals, shipped, speeds):
            yield table(results)


def shapes(results: Results) -> Table:
    rows = []
    for name, chosen in (*((shape, [shape]) for shape in SHAPES), ("all", SHAPES)):
        runs = [Run(shape, number) for shape in chosen for number in NUMBERS]
        ratios = _over_greedy(results, runs)
        _, _, viewers_moved, hours = map(sum, zip(*results(runs)))
        mean = _interval(ratios) if name == "all" else f"{statistics.geometric_mean(ratios):.2f}×"
        shares = _share(results, _with(runs, policy="greedy")), _share(results, runs)
        rows.append([name, *shares, mean, f"{min(ratios):.2f}×", f"{viewers_moved / hours:.1f}"])
    header = ["shape", "greedy", "cascade", "over greedy", "worst", "moves an hour"]
    return Table("Larger traces: share of revenue, and how often a viewer is moved", header, rows)


def small_runs(results: Results) -> Table:
    rows = []
    for name, without in (("`cascade`", None), ("`cascade`, without excess", "excess")):
        ratios = _over_greedy(results, _with(SMALL_RUNS, without=without))
        counts = sum(ratio > 1.01 for ratio in ratios), sum(ratio < 0.99 for ratio in ratios)
        shares = (f"{count / len(ratios):.1%}" for count in counts)
        rows.append([name, _interval(ratios, 3), *shares, f"{min(ratios):.2f}×"])
    header = ["policy", "over greedy", "gain over 1%", "lose over 1%", "worst"]
    return Table(f"{len(SMALL_RUNS)} small runs", header, rows)


def factors(results: Results) -> Table:
    rows = []
    for factor, meant_for in MEANT_FOR.items():
        runs = [Run(shape, number) for shape in meant_for for number in NUMBERS]
        ratios = _ratios(results, runs, _with(runs, without=factor))
        mean, gains = statistics.geometric_mean(ratios), sum(ratio > 1 for ratio in ratios)
        rows.append([factor, ", ".join(meant_for), f"{mean - 1:+.1%}", f"{gains} of {len(runs)}"])
    header = ["factor", "shapes", "adds", "traces that gain"]
    return Table("What each factor of auto earns", header, rows, labels=2)


def rivals(results: Results) -> Table:
    rows = []
    for name, settings in RIVALS.items():
        runs = _with(RACED, **settings)
        beside = _interval(_ratios(results, runs, RACED)) if settings else ""
        rows.append([name, _interval(_over_greedy(results, runs)), beside])
    title = f"Other policies, on the first trace of {', '.join(each.trace for each in RACED)}"
    return Table(title, ["policy", "over greedy", "over the cascade"], rows)


def shipped(results: Results) -> Table:
    rows = []
    for name in WORKLOADS:
        runs, bound = [Run(name)], ""
        if name in BOUNDED:
            trace = experiment(runs[0])
            found = offline_bound(trace, 3600)
            most = found.revenue / sum(row.revenue for row in trace.rows)
            bound = f"{most:.1%}" if found.solved else "unsolved"
        shares = _share(results, _with(runs, policy="greedy")), _share(results, runs)
        rows.append([name, *shares, f"{_over_greedy(results, runs)[0]:.2f}×", bound])
    header = ["trace", "greedy", "cascade", "over greedy", "bound"]
    return Table("The traces in workloads/: share of revenue", header, rows)


def speeds(results: Results) -> Table:
    rows = []
    for name in ("steady", "slow-fill"):
        others = [Run(name, slower=factor) for factor in (0.01, 100)]
        rows.append([name, *(f"{r:.3f}" for r in _ratios(results, others, [Run(name)] * 2))])
    header = ["trace", "100 times faster", "100 times slower"]
    return Table("Revenue at other speeds, over that at the trace's own", header, rows)


def _with(runs: Sequence[Run], **settings: object) -> list[Run]:
    return [each._replace(**settings) for each in runs]


def _share(results: Results, runs: Sequence[Run]) -> str:
    return f"{statistics.fmean(found.share for found in results(runs)):.1%}"


def _ratios(results: Results, runs: Sequence[Run], others: Sequence[Run]) -> list[float]:
    return [ours.share / theirs.share for ours, theirs in zip(results(runs), results(others))]


def _over_greedy(results: Results, runs: Sequence[Run]) -> list[float]:
    return _ratios(results, runs, [Run(each.trace, each.number, "greedy") for each in runs])


def _interval(ratios: list[float], places: int = 2) -> str:
    """The geometric mean, with its 95% confidence interval."""
    logs = [math.log(ratio) for ratio in ratios]
    mean, half = statistics.fmean(logs), half_width(logs) or 0.0
    low, middle, high = (f"{math.exp(mean + side * half):.{places}f}" for side in (-1, 0, 1))
    return f"{middle}× ({low} to {high})"
