"""Yardsticks for a run, found with the future known: bounds on revenue and on profit."""

from __future__ import annotations

import heapq
import math
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from itertools import groupby
from typing import Any

from densecast.admission.search.optimum import Optimum, best_profit
from densecast.ledger.earnings import HOUR
from densecast.ledger.events import LinkSet, LinksLost
from densecast.ledger.rules import Rules
from densecast.network.links import Port
from densecast.simulation.densest import papers_tree
from densecast.simulation.experiment import Experiment, Stay, Stream
from densecast.simulation.link_events import link_events
from densecast.simulation.revenue_bound import offline_bound

SECONDS = 300.0

Progress = Callable[[str, float], None]
"""Is told the name of a step, and the share of it that is done."""


def bounds(
    experiment: Experiment,
    rules: Rules,
    results: Iterable[Mapping[str, Any]],
    time_limit: float,
    progress: Progress = lambda step, share: None,
) -> dict[str, Any]:
    """The bounds as a report has them. Each takes about `time_limit` seconds at most."""
    earned = max([result["revenue"] for result in results], default=0.0)
    found: dict[str, Any] = offline_bound(
        experiment,
        time_limit,
        accounts=rules.accounts,
        earned=earned,
        progress=lambda share: progress("bound on revenue", share),
    )._asdict()
    if rules.hourly:
        best = hourly_profit(experiment, time_limit, lambda s: progress("bound on profit", s))
    elif rules.pricing == "cost" or experiment.has_costs:
        best = offline_profit(experiment)
    else:
        best = None
    if best:
        found |= {"profit": min(best.profit, found["revenue"]), "profit_exact": best.exact}
    if tree := papers_tree(experiment, rules, time_limit):
        found["papers_tree"] = tree._asdict()
    return found


def offline_profit(experiment: Experiment) -> Optimum:
    """The profit of giving each channel, from start to end, the one tree that is best for it.

    Each link is bought at its lowest cost, so no policy makes more. It is `exact` if every search
    finished, and those trees are sure to be allowed: see `_is_hindered`.
    """
    links = {link.tail: link for link in experiment.link_events()}
    for event in link_events(experiment):
        if isinstance(event, LinkSet) and event.cost < links[event.tail].cost:
            links[event.tail] = event
    audiences: dict[Stream, list[Stay]] = defaultdict(list)
    for stay in experiment.stays():
        audiences[stay.stream].append(stay)
    optima = [_best_tree(stream, stays, links) for stream, stays in audiences.items()]
    is_static = not (experiment.failures or experiment.costs)
    exact = all(each.exact for each in optima) and is_static and not _is_hindered(experiment)
    return Optimum(sum(each.profit for each in optima), exact)


def hourly_profit(
    experiment: Experiment, time_limit: float, progress: Callable[[float], None] = lambda _: None
) -> Optimum:
    """The integral over time of each instant's best profit, which may drop viewers and move.

    Once time has run out, all the revenue of the remaining instants counts as profit.
    """
    deadline, stays = time.monotonic() + time_limit, experiment.stays()
    end = max([stay.left for stay in stays], default=0.0)
    links = {link.tail: link for link in experiment.link_events()}
    present: dict[Stream, dict[int, Stay]] = defaultdict(dict)
    best: dict[Stream, Optimum] = {}
    outdated: set[Stream] = set()
    now, profit, exact = 0.0, 0.0, not _is_hindered(experiment)
    for moment, steps in groupby(_steps(experiment, stays), key=lambda step: min(step[0], end)):
        for stream in outdated if moment > now else ():
            audience = present[stream].values()
            if time.monotonic() < deadline:
                best[stream] = _best_tree(stream, audience, links)
            else:
                best[stream] = Optimum(sum(stay.row.revenue for stay in audience), exact=False)
            exact &= best[stream].exact
        if moment > now:
            profit += (moment - now) / HOUR * sum(each.profit for each in best.values())
            now, outdated = moment, set()
            progress(now / end)
        for _, step in steps:
            if isinstance(step, int):
                audience_of = present[stays[step].stream]
                if audience_of.pop(step, None) is None:
                    audience_of[step] = stays[step]
                outdated.add(stays[step].stream)
            else:
                _apply_to(links, step)
                outdated.update(present)
    return Optimum(profit, exact)


def _steps(
    experiment: Experiment, stays: list[Stay]
) -> Iterator[tuple[float, int | LinkSet | LinksLost]]:
    """In order of time: each change of a link, and each stay's number as it begins and ends."""
    ends = sorted((t, n) for n, stay in enumerate(stays) for t in (stay.row.time, stay.left))
    changes = [(e.time, e) for e in link_events(experiment) if isinstance(e, (LinkSet, LinksLost))]
    return heapq.merge(changes, ends, key=lambda step: step[0])


def _apply_to(links: dict[Port, LinkSet], event: LinkSet | LinksLost) -> None:
    if isinstance(event, LinkSet):
        links[event.tail] = event
    else:
        for tail in event.tails:
            del links[tail]


def _best_tree(stream: Stream, audience: Iterable[Stay], links: Mapping[Port, LinkSet]) -> Optimum:
    revenues: dict[Any, float] = defaultdict(float)
    for stay in audience:
        revenues[stay.row.node] += stay.row.revenue
    if not revenues:
        return Optimum(0.0, exact=True)
    megabits = stream.rate_bps / 1e6
    arcs = [(k.tail.switch, k.head.switch, k.cost * megabits) for k in links.values()]
    return best_profit(arcs, stream.source, revenues)


def _is_hindered(experiment: Experiment) -> bool:
    """Whether the best trees may not be allowed, for lack of room or by the channels' bounds."""
    wanted_bps = sum(stream.rate_bps for stream in {stay.stream for stay in experiment.stays()})
    least_bps = min([link.capacity_bps for link in experiment.link_events()], default=math.inf)
    is_bounded = any(map(experiment.has_term, ("max_hops", "max_delay")))
    return least_bps < wanted_bps or is_bounded or bool(experiment.background)
