"""An upper bound on any policy's revenue: the multi-commodity flow relaxation.

If no service ever ends, the trees at the end hold everyone who was served, so one LP bounds the
whole. Otherwise time is cut into slices, and each LP bounds the averages over one slice: the share
of it for which a channel uses a link, or reaches a switch. That allows viewers to be dropped and
trees to be moved at will, so no real policy need come close. Background load and the time that
links are down are left out, which can only raise the bound.
"""

from __future__ import annotations

import math
import time
from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from densecast.network.links import Link
from densecast.simulation.experiment import Experiment, Stay, Stream
from densecast.simulation.link_events import network_of
from densecast.simulation.programme import MOST_VARIABLES, LinearProgramme

SLICES = 40


class Bound(NamedTuple):
    """A bound on revenue. Unless it is `solved` it is looser: some slices count as all admitted."""

    revenue: float
    solved: bool


class Spell(NamedTuple):
    """A share of a slice in which the same viewers watch, and what serving them earns."""

    share: float
    revenue: float


Demand = dict[Stream, dict[int, list[Spell]]]
"""The spells of each stream at each switch."""


def offline_bound(
    experiment: Experiment,
    time_limit: float,
    *,
    accounts: str = "once",
    earned: float = 0.0,
    progress: Callable[[float], None] = lambda share: None,
) -> Bound:
    """Bound the revenue of an experiment, taking about `time_limit` seconds at most.

    If some policy has `earned` all that any could reach, there is nothing to solve.
    """
    deadline, component = time.monotonic() + time_limit, experiment.topology.components()
    stays = [  # From here on, a row's revenue is for its whole stay.
        stay._replace(row=stay.row._replace(revenue=stay.worth(accounts)))
        for stay in experiment.stays()
        if component[stay.row.node] == component[stay.row.source]
    ]
    offered = sum(stay.row.revenue for stay in stays)
    if earned >= offered * (1 - 1e-12):
        return Bound(max(earned, offered), True)
    end = max(stay.left for stay in experiment.stays())
    # A failure or a pre-emption ends a service as a departure does.
    may_end = experiment.failures or len({stay.row.priority for stay in stays}) > 1
    stays = [stay for stay in stays if stay.row.node != stay.row.source and stay.row.revenue]
    if may_end or any(stay.left < end for stay in stays):
        # Each slice has as many arrivals and departures as the next.
        times = sorted([moment for stay in stays for moment in (stay.row.time, stay.left)])
        cuts = sorted({*times[:: max(1, math.ceil(len(times) / SLICES))], end})
        demands = [_demand_between(stays, *ends) for ends in zip(cuts, cuts[1:])]
    else:
        demands = [_demand_at_end(stays)]
    losses: list[float | None] = []
    for demand in demands:
        progress(len(losses) / len(demands))
        losses.append(
            0.0 if _fits(experiment, demand) else _least_loss(experiment, demand, deadline)
        )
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


def _fits(experiment: Experiment, demand: Demand) -> bool:
    """Whether trees of fewest hops would serve everyone at once."""
    network = network_of(experiment)
    loads_bps: Counter[Link] = Counter()
    for stream, nodes in demand.items():
        tree = {link for node in nodes for link in network.route(stream.source, node)}
        loads_bps.update(dict.fromkeys(tree, stream.rate_bps))
    return all(load_bps <= link.capacity_bps for link, load_bps in loads_bps.items())


def _least_loss(experiment: Experiment, demand: Demand, deadline: float) -> float | None:
    """The revenue that cannot be earned, or None if the LP is too large or time runs out."""
    links, seconds = list(experiment.link_events()), deadline - time.monotonic()
    if seconds <= 0 or sum(map(len, demand.values())) * len(links) > MOST_VARIABLES:
        return None

    revenues = [s.revenue for nodes in demand.values() for spells in nodes.values() for s in spells]
    wanted = sum(revenues)
    scale = wanted / len(revenues)
    model = LinearProgramme(seconds, solver="ipm", run_crossover="off")
    constraints, variable = model.constraints, model.variable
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
    return max(0.0, wanted - scale * model.gain()) if model.solve() else None
