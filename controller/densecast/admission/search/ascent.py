"""Dual ascent: a lower bound on the deficit of every tree.

Around each terminal lies a moat: the nodes that reach it over saturated arcs. A tree must enter
the moat or give up the terminal's prize, so the cheaper of the two can be charged to it.

Wong, "A dual ascent approach for Steiner tree problems on a directed graph" (1984); Leitner,
Ljubić, Luipersbeck and Sinnl, "A dual ascent-based branch-and-bound framework for the
prize-collecting Steiner tree and related problems" (2018).
"""

from __future__ import annotations

from heapq import heappop, heappush, heappushpop
from math import inf
from typing import NamedTuple

from densecast.admission.search.instance import ROOT, Instance, Restriction

ROUNDING = 1e-13
"""Relative differences below this are floating-point noise."""


class Dual(NamedTuple):
    """A tree's deficit is at least `bound`, plus its arcs' `reduced` costs, plus the `unspent`
    prizes that it leaves out. `saturated` lists the arcs of reduced cost 0, earliest first."""

    bound: float
    reduced: list[float]
    unspent: dict[int, float]
    saturated: list[int]


def ascend(instance: Instance, restriction: Restriction, enough: float) -> Dual:
    """Raise moats, narrowest first, until none can rise or the bound exceeds `enough`."""
    required, tail, cost = restriction.required, instance.tail, instance.cost
    unspent = {node: prize for node, prize in instance.prize.items() if node not in required}
    charged = -sum(instance.prize.get(node, 0.0) for node in required)
    at_stake = sum(unspent.values())

    moats: list[tuple[int, int, set[int], list[int]]] = []
    for terminal in (*required, *unspent):
        heappush(moats, (1, terminal, {terminal}, list(instance.into(terminal))))
    reduced = cost[:]
    for arc in restriction.closed:
        reduced[arc] = inf
    saturated = [arc for arc, value in enumerate(reduced) if not value]

    # A moat that meets one of these is fed through it, now or once that one's moat has risen.
    feeders = {ROOT, *required}
    rooted = {ROOT}
    work = 0
    moat = heappop(moats)
    while True:
        _, terminal, inside, arcs = moat
        feeder = None
        rim = []
        for arc in arcs:
            node = tail[arc]
            if node in inside:
                continue
            if reduced[arc]:
                rim.append(arc)
            elif node in feeders:
                feeder = node
                break
            else:
                inside.add(node)
                arcs.extend(instance.into(node))
                if len(reduced) < len(cost):
                    saturated.extend(a for a in range(len(reduced), len(cost)) if not cost[a])
                    reduced.extend(cost[len(reduced) :])
        work += len(arcs)

        if feeder is None:
            rim = [arc for arc in rim if tail[arc] not in inside]
            if moats and len(inside) > moats[0][0]:
                moat = heappushpop(moats, (len(inside), terminal, inside, rim))
                continue
            prize = unspent.get(terminal, inf)
            step = min([prize, *[reduced[arc] for arc in rim]])
            if step == inf:
                charged = inf
                break
            ceiling = step * (1 + ROUNDING)
            for arc in rim:
                if reduced[arc] > ceiling:
                    reduced[arc] -= step
                else:
                    reduced[arc] = 0.0
                    saturated.append(arc)
            if prize == inf:
                charged += step
            else:
                unspent[terminal] = prize - step if prize > ceiling else 0.0
                at_stake -= step
            # The running total drifts when prizes differ by many orders, so sum again to be sure.
            if charged - at_stake > enough and charged - sum(unspent.values()) > enough:
                break
            if prize > ceiling:
                moat = (len(inside), terminal, inside, rim)
                continue
        elif feeder in rooted:
            rooted.add(terminal)
            feeders.add(terminal)
        else:
            feeders.discard(terminal)
        if not moats:
            break
        moat = heappop(moats)

    instance.work += work + len(reduced)
    return Dual(charged - sum(unspent.values()), reduced, unspent, saturated)
