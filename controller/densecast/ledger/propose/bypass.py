"""Planning the one way round a link that all its protected channels share."""

from __future__ import annotations

import math
from itertools import accumulate

from densecast.ledger.bypasses import Bypass
from densecast.ledger.view import View
from densecast.network.frontier import Frontier
from densecast.network.links import Link, Port


def around(view: View, tail: Port) -> Bypass | None:
    """The bypass that a link should have, or None if it carries no protected channel.

    Where no path has room for all, those that were protected stay so, and then the smallest come.
    """
    link = view.network.links.get(tail)
    if link is None or link.faces_host:
        return None
    none = Bypass(tail, link.head)
    old = view.bypasses.around.get(tail, none)
    rates_bps, protected = link.reservations, set(old.channels)
    wanted = [id for id in rates_bps if view.channels[id].protect]
    if not wanted:
        return None
    short = none._replace(short_since=old.short_since if old.shortfall else view.now)
    if not link.failover:
        return short._replace(shortfall="no failover")
    wanted.sort(key=lambda id: (id not in protected, rates_bps[id], id))
    totals_bps = list(accumulate(rates_bps[id] for id in wanted))

    # A binary search for how many fit, which tries all of them first.
    path, fit, too_many, trying = None, 0, len(wanted) + 1, len(wanted)
    while trying > fit:
        if found := _path(view, link, old, totals_bps[trying - 1]):
            path, fit = found, trying
        else:
            too_many = trying
        trying = (fit + too_many) // 2
    if path is None:
        has_way = _path(view, link, old, -math.inf)
        return short._replace(shortfall="no room" if has_way else "no way round")
    bypass = none if fit == len(wanted) else short._replace(shortfall="no room")
    return bypass._replace(
        path=path,
        channels=tuple(sorted(wanted[:fit])),
        rate_bps=totals_bps[fit - 1],
    )


def _path(view: View, avoided: Link, old: Bypass, rate_bps: float) -> tuple[Port, ...] | None:
    """The old path if it has room. Or else a short one, by preference where room is booked."""

    def fits(link: Link) -> bool:
        return view.bypasses.room_bps(link, old) >= rate_bps

    def price(link: Link) -> float:
        if link is avoided or not link.open or not fits(link):
            return math.inf
        return 1.0 if link.bypass_bps >= rate_bps else 2.0

    if old.path and all(fits(view.network.links[tail]) for tail in old.path):
        return old.path
    frontier = Frontier(view.network, price, {avoided.head.switch})
    frontier.start_from([avoided.tail.switch])
    end = frontier.next_wanted(math.inf)
    return None if end is None else tuple(edge.link for edge in frontier.branch_to(end))
