"""Each policy's revenue on the shipped traces, beside the best fixed density and the LP bound."""

from __future__ import annotations

import statistics
from collections.abc import Iterator
from dataclasses import replace

from benchmarks.inputs import WORKLOADS, workload
from densecast.admission.catalogue import POLICIES
from densecast.evaluation.bound import offline_bound
from densecast.evaluation.report.tables import Table
from densecast.evaluation.simulator import Experiment
from densecast.evaluation.sweep import grid
from densecast.evaluation.workers import run_locally
from densecast.ledger.rules import Rules

SEEDS = range(1, 6)
DENSITIES = (0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.45, 0.7)
"""As multiples of the mean revenue. Threshold pays once, not twice in each stage, so it gets 5×."""


def shares(experiment: Experiment, policies, densities=("auto",)) -> dict[tuple, list[float]]:
    """By policy and density: the mean shares of revenue in all, on arrival and late."""
    points, runs = grid(policies, densities, [0.1], [1.0], SEEDS), {}
    for point, result in run_locally(experiment, Rules(), points, None):
        earned = [result[f"revenue{kind}"] for kind in ("", "_on_arrival", "_late")]
        key = (point.policy, point.density or "auto")
        runs.setdefault(key, []).append([part / result["offered_revenue"] for part in earned])
    return {key: [statistics.fmean(column) for column in zip(*rows)] for key, rows in runs.items()}


def run() -> Iterator[Table]:
    by_policy, by_density, bounds, speeds, over_greedy = [], [], [], [], []
    for name in WORKLOADS:
        experiment = workload(name)
        found = {policy: parts for (policy, _), parts in shares(experiment, POLICIES).items()}
        ours = found["cascade"][0]
        ratios = [ours / found[policy][0] for policy in list(POLICIES)[1:]]
        over_greedy.append(ratios[1])
        cells = ["{:.1%} ({:.1%} + {:.1%})".format(*found[policy]) for policy in POLICIES]
        by_policy.append([name, *cells, ", ".join(f"{ratio:.2f}×" for ratio in ratios)])
        by_density.append([name, *_beside_fixed_densities(experiment, ours)])
        if name.endswith("tiered"):
            speeds.append([name, *(_at_speed(experiment, factor) for factor in (0.03, 20))])
        if name in ("geant-flat", "geant-tiered"):
            bound = offline_bound(experiment, 900).revenue
            earned = ours * sum(row.revenue for row in experiment.rows)
            bounds.append([name, f"{earned:,.0f}", f"{bound:,.0f}", f"{earned / bound:.1%}"])
    mean = statistics.geometric_mean(over_greedy[:5])
    title = f"Share of revenue (on arrival + late); congested, {mean:.2f}× greedy in geometric mean"
    yield Table(title, ["trace", *POLICIES, "cascade over each"], by_policy)
    header = ["trace", "best fixed density", "its share", "auto over it", "revenues × 1,000"]
    yield Table("Automatic density", [*header, "threshold at its best"], by_density)
    yield Table("The same traces at other speeds", ["trace", "30 s", "20,000 s"], speeds)
    yield Table("The offline bound", ["trace", "cascade", "LP bound", "share"], bounds)


def _best_fixed(experiment: Experiment, policy: str, factor: int) -> tuple[float, float]:
    unit = factor * statistics.fmean(row.revenue for row in experiment.rows)
    fixed = shares(experiment, [policy], [unit * density for density in DENSITIES])
    return max(((parts[0], density) for (_, density), parts in fixed.items()), key=lambda x: x[0])


def _beside_fixed_densities(experiment: Experiment, auto: float) -> list[str]:
    best, density = _best_fixed(experiment, "cascade", 1)
    rows = [row._replace(revenue=1000 * row.revenue) for row in experiment.rows]
    scaled = shares(replace(experiment, rows=rows), ["cascade"])["cascade", "auto"][0]
    ratios = f"{auto / best - 1:+.1%}", f"{scaled / auto:.4f}×"
    return [
        f"{density:.2g}",
        f"{best:.1%}",
        *ratios,
        f"{_best_fixed(experiment, 'threshold', 5)[0]:.1%}",
    ]


def _at_speed(experiment: Experiment, factor: float) -> str:
    rows = [row._replace(time=factor * row.time) for row in experiment.rows]
    return f"{shares(replace(experiment, rows=rows), ['cascade'])['cascade', 'auto'][0]:.1%}"
