"""The paper's own yardstick: the tree of most revenue at a given density.

Each edge has the greatest weight that it ever had, in either direction. The tree is found by a flow
model, which HiGHS solves. Singh, "The maximal dense tree problem on a graph with dynamic edge
weights".
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from densecast.ledger.earnings import HOUR
from densecast.ledger.events import LinksLost
from densecast.ledger.rules import Rules
from densecast.network.links import Port
from densecast.network.prices import CURVES, link_price
from densecast.simulation.experiment import Experiment
from densecast.simulation.link_events import apply_to, link_events, network_of
from densecast.simulation.programme import MOST_VARIABLES, LinearProgramme


class DenseTree(NamedTuple):
    """The most `revenue` on any tree that earns `density` for each unit of its `weight`.

    Under hourly accounts, both amounts are for the whole run. If it is not `exact`, time ran out,
    and this is the best tree that was found.
    """

    density: float
    revenue: float
    weight: float
    exact: bool


def papers_tree(experiment: Experiment, rules: Rules, time_limit: float) -> DenseTree | None:
    """The paper's tree, if the run has one channel and a fixed density."""
    stays = experiment.stays()
    is_fixed = rules.density != "auto" or (rules.hourly and rules.pricing == "cost")
    if not is_fixed or len({stay.stream for stay in stays}) != 1:
        return None
    revenues: dict[int, float] = defaultdict(float)
    for stay in stays:
        revenues[stay.row.node] += stay.worth(rules.accounts)
    span = max(stay.left for stay in stays) - stays[0].row.time
    weights = greatest_weights(experiment, rules.pricing, stays[0].stream.rate_bps)
    factor = span / HOUR if rules.hourly else 1.0
    arcs = [(tail.switch, head.switch, factor * w) for (tail, head), w in weights.items()]
    if len(arcs) * len(revenues) > MOST_VARIABLES:
        return None
    density = 1.0 if rules.density == "auto" else rules.density
    return richest_tree(arcs, stays[0].stream.source, revenues, density, time_limit)


def greatest_weights(
    experiment: Experiment, pricing: str, rate_bps: int
) -> dict[tuple[Port, Port], float]:
    """Each link's greatest weight over time and both ways. One that was ever closed is left out."""
    network, end = network_of(experiment), experiment.end or math.inf
    events = [event for event in link_events(experiment) if event.time <= end]
    for event in events:
        if not event.time:  # It holds from the start.
            apply_to(network, event)
    greatest = {k.ends: link_price(k, CURVES[pricing], rate_bps) for k in network.links.values()}
    for event in filter(lambda event: event.time, events):
        if isinstance(event, LinksLost):
            greatest |= {network.links[tail].ends: math.inf for tail in event.tails}
        apply_to(network, event)
        for link in network.links.values():
            weight = link_price(link, CURVES[pricing], rate_bps)
            greatest[link.ends] = max(weight, greatest.get(link.ends, math.inf))
    both_ways = {ends: max(weight, greatest[ends[::-1]]) for ends, weight in greatest.items()}
    return {ends: weight for ends, weight in both_ways.items() if weight < math.inf}


def richest_tree(
    arcs: list[tuple[int, int, float]],
    source: int,
    revenues: Mapping[int, float],
    density: float,
    time_limit: float,
) -> DenseTree:
    """The most revenue on a tree from `source` that earns `density` for each unit of weight.

    Of the trees with that revenue it is the lightest, to within the solver's precision.
    """
    at_source = revenues.get(source, 0.0)
    prizes = {node: revenue for node, revenue in revenues.items() if node != source and revenue}
    if not (prizes and arcs):
        return DenseTree(density, at_source, 0.0, exact=True)
    scale, model = sum(prizes.values()) / len(prizes), LinearProgramme(time_limit, mip_rel_gap=0.0)
    margin = model.constraints(1, -at_source / scale, math.inf)
    nodes = {node: place for place, node in enumerate({*prizes, source, *(a[0] for a in arcs)})}
    uses, reached = [], []
    for node, revenue in prizes.items():
        # A node that is reached gets one unit of flow, over arcs that the tree has.
        balance = model.constraints(len(nodes), 0, 0)
        uses.append(model.constraints(len(arcs), -math.inf, 0))
        ends = {balance + nodes[source]: 1.0, balance + nodes[node]: -1.0}
        reached.append(model.variable(revenue / scale, {margin: revenue / scale, **ends}, True))
        for index, (tail, head, _) in enumerate(arcs):
            ends = {balance + nodes[tail]: -1.0, balance + nodes[head]: 1.0}
            model.variable(0, {uses[-1] + index: 1, **ends})
    taken = []
    for index, (_, _, weight) in enumerate(arcs):
        cost, terms = density * weight / scale, {use + index: -1.0 for use in uses}
        taken.append(model.variable(-1e-5 * cost, {margin: -cost, **terms}, True))
    exact = model.solve()
    values = model.values()
    revenue = sum(prize for prize, column in zip(prizes.values(), reached) if values[column] > 0.5)
    weight = sum(arc[2] for arc, column in zip(arcs, taken) if values[column] > 0.5)
    return DenseTree(density, at_source + revenue, weight, exact)
