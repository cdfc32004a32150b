"""What no policy can beat: the multi-commodity flow relaxation, with the future known.

Revenue accrues evenly over a stay, so time is cut into slices and each is bounded alone. The
requests that last through a slice share the links; those that come or go within it count in full.
With no departures, one slice at the end bounds the whole. Background load is left out, which can
only raise the bound.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from typing import NamedTuple

import highspy

from densecast.evaluation.simulator import Experiment
from densecast.evaluation.topology import Topology
from densecast.evaluation.trace import Row

SLICES = 40
MOST_VARIABLES = 2_000_000


class Bound(NamedTuple):
    """If it is not `solved` it still holds, but unsolved slices count as wholly admitted."""

    revenue: float
    solved: bool


def offline_bound(experiment: Experiment, time_limit: float) -> Bound:
    deadline = time.monotonic() + time_limit
    rows = [row for row in experiment.rows if row.time <= (experiment.end or math.inf)]
    end = experiment.end or max(row.time + (row.duration or 0) for row in rows)
    stays = [(r.time, end if r.duration is None else min(end, r.time + r.duration)) for r in rows]
    slices = [rows]
    if any(left < end for _, left in stays):
        width = (end - rows[0].time) / SLICES
        slices = [
            [
                row._replace(revenue=row.revenue * width / (left - came))
                for row, (came, left) in zip(rows, stays)
                if came <= start and start + width <= left
            ]
            for start in (rows[0].time + index * width for index in range(SLICES))
        ]
    losses = [
        _least_loss(experiment.topology, part, deadline - time.monotonic()) for part in slices
    ]
    offered = sum(row.revenue for row in rows)
    return Bound(offered - sum(loss or 0.0 for loss in losses), None not in losses)


def _least_loss(topology: Topology, rows: list[Row], seconds: float) -> float | None:
    """The revenue that must be refused if all these rows are present at once."""
    demand: dict[tuple[int, str, int], Counter[int]] = {}
    for row in rows:
        if row.node != row.source and row.revenue:
            demand.setdefault((row.source, row.group, row.rate), Counter())[row.node] += row.revenue  # type: ignore[assignment]
    links = list(topology.links())
    if not demand:
        return 0.0
    if seconds <= 0 or sum(map(len, demand.values())) * len(links) > MOST_VARIABLES:
        return None

    wanted = sum(sum(revenues.values()) for revenues in demand.values())
    scale = wanted / len(rows)
    model = highspy.Highs()
    for option, value in (("output_flag", False), ("time_limit", seconds), ("solver", "ipm")):
        model.setOptionValue(option, value)
    model.setOptionValue("run_crossover", "off")

    def constraints(count: int, lower: float, upper: float) -> int:
        first: int = model.getNumRow()
        model.addRows(count, [lower] * count, [upper] * count, 0, [], [], [])
        return first

    def variable(gain: float, terms: dict[int, float]) -> None:
        model.addCol(-gain, 0, 1, len(terms), list(terms), list(terms.values()))

    capacity = constraints(len(links), -math.inf, 1)
    for (source, _, rate_bps), revenues in demand.items():
        # Each receiver's flow is conserved, and stays within the channel's share of each link.
        shares = []
        for node, revenue in revenues.items():
            balance = constraints(len(topology.sites), 0, 0) - 1
            shares.append(constraints(len(links), -math.inf, 0))
            variable(revenue / scale, {balance + source: 1, balance + node: -1})
            for index, (tail, head, _) in enumerate(links):
                if head.switch != source and tail.switch != node:
                    ends = {balance + tail.switch: -1.0, balance + head.switch: 1.0}
                    variable(0, {**ends, shares[-1] + index: 1})
        for index, (_, _, capacity_bps) in enumerate(links):
            terms = {share + index: -1.0 for share in shares}
            variable(0, {capacity + index: rate_bps / capacity_bps, **terms})
    model.run()
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return max(0.0, wanted + scale * float(model.getObjectiveValue()))
