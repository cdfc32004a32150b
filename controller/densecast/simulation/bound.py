"""Upper bounds on any policy's revenue and profit, found with the future known.

The bound on revenue is the multi-commodity flow relaxation. With no departures, the trees at the
end hold everyone who was served, so one LP bounds the whole. Otherwise time is cut into slices, and
each LP bounds the averages over one slice: the share of it for which a channel uses a link, or
reaches a switch. That allows viewers to be dropped and trees to be moved at will, so no real policy
need come close. Background load is left out, which can only raise the bound.
"""

from __future__ import annotations

import math
import time
from collections import defaultdict
from typing import Any, NamedTuple

import highspy

from densecast.admission.search.optimum import Optimum, best_profit
from densecast.formats.trace import Row
from densecast.simulation.experiment import Experiment

SECONDS = 300.0
SLICES = 40
MOST_VARIABLES = 2_000_000


class Bound(NamedTuple):
    """If it is not `solved` it still holds, but unsolved slices count as wholly admitted."""

    revenue: float
    solved: bool


class Stream(NamedTuple):
    source: int
    group: str
    vlan: int
    rate_bps: int


class Stay(NamedTuple):
    row: Row
    left: float

    @property
    def stream(self) -> Stream:
        return Stream(self.row.source, self.row.group, self.row.vlan, self.row.rate)


class Spell(NamedTuple):
    """A share of a slice in which the same viewers watch, and what serving them earns."""

    share: float
    revenue: float


Demand = dict[Stream, dict[int, list[Spell]]]
"""The spells of each stream at each switch."""


def bounds(experiment: Experiment, time_limit: float, *, on_profit: bool) -> dict[str, Any]:
    """The bounds as a report has them."""
    found = offline_bound(experiment, time_limit)._asdict()
    if on_profit:
        profit, exact = offline_profit(experiment)
        found |= {"profit": min(profit, found["revenue"]), "profit_exact": exact}
    return found


def offline_profit(experiment: Experiment) -> Optimum:
    """The profit of giving each channel, from start to end, the one tree that is best for it.

    No policy makes more. It is `exact` if every search finished, and those trees are sure to be
    allowed: all channels fit on every link, no link fails, and no path is bounded.
    """
    links = list(experiment.link_events())
    audiences: dict[Stream, dict[Any, float]] = defaultdict(lambda: defaultdict(float))
    for row in experiment.rows:
        if row.time <= (experiment.end or math.inf):
            audiences[Stay(row, math.inf).stream][row.node] += row.revenue
    optima = [
        best_profit(
            [(k.tail.switch, k.head.switch, k.cost * stream.rate_bps / 1e6) for k in links],
            stream.source,
            revenues,
        )
        for stream, revenues in audiences.items()
    ]
    wanted_bps = sum(stream.rate_bps for stream in audiences)
    hindered = (
        any(link.capacity_bps < wanted_bps for link in links)
        or any(map(experiment.has_term, ("max_hops", "max_delay")))
        or bool(experiment.failures or experiment.background)
    )
    exact = all(each.exact for each in optima) and not hindered
    return Optimum(sum(each.profit for each in optima), exact)


def offline_bound(experiment: Experiment, time_limit: float) -> Bound:
    """Bound the revenue of an experiment, taking about `time_limit` seconds at most."""
    deadline = time.monotonic() + time_limit
    rows = [row for row in experiment.rows if row.time <= (experiment.end or math.inf)]
    if not rows:
        return Bound(0.0, True)
    end = experiment.end or max(row.time + (row.duration or 0) for row in rows)
    stays = [
        Stay(row, end if row.duration is None else min(end, row.time + row.duration))
        for row in rows
        if row.node != row.source and row.revenue
    ]
    # Pre-emption ends a service as a departure does.
    if any(stay.left < end for stay in stays) or len({row.priority for row in rows}) > 1:
        # Each slice has as many arrivals and departures as the next.
        times = sorted([moment for stay in stays for moment in (stay.row.time, stay.left)])
        cuts = sorted({*times[:: max(1, math.ceil(len(times) / SLICES))], end})
        slices = (_demand_between(stays, *ends) for ends in zip(cuts, cuts[1:]))
        losses = [_least_loss(experiment, part, deadline) for part in slices]
    else:
        losses = [_least_loss(experiment, _demand_at_end(stays), deadline)]
    offered = sum(row.revenue for row in rows)
    return Bound(offered - sum(loss or 0.0 for loss in losses), None not in losses)


def _demand_at_end(stays: list[Stay]) -> Demand:
    demand: Demand = {}
    for stay in stays:
        spells = demand.setdefault(stay.stream, {}).setdefault(stay.row.node, [])
        spells.append(Spell(1.0, stay.row.revenue + (spells.pop().revenue if spells else 0.0)))
    return demand


def _demand_between(stays: list[Stay], start: float, end: float) -> Demand:
    """Cut a slice, for each stream and switch, wherever a viewer comes or goes."""
    present: dict[tuple[Stream, int], list[Stay]] = {}
    for stay in stays:
        if max(start, stay.row.time) < min(end, stay.left):
            present.setdefault((stay.stream, stay.row.node), []).append(stay)
    demand: Demand = {}
    for (stream, node), viewers in present.items():
        cuts = sorted({min(end, max(start, t)) for row, left in viewers for t in (row.time, left)})
        spells = demand.setdefault(stream, {}).setdefault(node, [])
        for since, until in zip(cuts, cuts[1:]):
            pace = sum(r.revenue / (left - r.time) for r, left in viewers if r.time <= since < left)
            if pace:
                spells.append(Spell((until - since) / (end - start), pace * (until - since)))
    return demand


def _least_loss(experiment: Experiment, demand: Demand, deadline: float) -> float | None:
    """The revenue that cannot be earned, or None if the LP is too large or time runs out."""
    links, seconds = list(experiment.link_events()), deadline - time.monotonic()
    if not demand:
        return 0.0
    if seconds <= 0 or sum(map(len, demand.values())) * len(links) > MOST_VARIABLES:
        return None

    revenues = [s.revenue for nodes in demand.values() for spells in nodes.values() for s in spells]
    wanted = sum(revenues)
    scale = wanted / len(revenues)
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
    for (source, _, _, rate_bps), nodes in demand.items():
        # Each receiver's flow is conserved, and stays within the channel's share of each link.
        shares = []
        for node, spells in nodes.items():
            balance = constraints(len(experiment.topology.sites), 0, 0) - 1
            shares.append(constraints(len(links), -math.inf, 0))
            for length, revenue in spells:
                variable(revenue / scale, {balance + source: length, balance + node: -length})
            for index, link in enumerate(links):
                if link.head.switch != source and link.tail.switch != node:
                    ends = {balance + link.tail.switch: -1.0, balance + link.head.switch: 1.0}
                    variable(0, {**ends, shares[-1] + index: 1})
        for index, link in enumerate(links):
            terms = {share + index: -1.0 for share in shares}
            variable(0, {capacity + index: rate_bps / link.capacity_bps, **terms})
    model.run()
    if model.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return None
    return max(0.0, wanted + scale * float(model.getObjectiveValue()))
