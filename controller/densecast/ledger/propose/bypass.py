"""Planning the one way round a link that all its protected channels share."""

from __future__ import annotations

import math
from collections.abc import Set
from itertools import accumulate

from densecast.admission.tree import Tree
from densecast.ledger.bypasses import Bypass
from densecast.ledger.channel import Channel
from densecast.ledger.view import BookView
from densecast.network.frontier import Frontier
from densecast.network.links import Link, Port

PREFERRED = 0.01
"""The price of a link that a bypass should follow. Others cost 1 or 2."""


def around(view: BookView, tail: Port) -> Bypass | None:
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
    short = none._replace(short_since=view.now if old.short_since is None else old.short_since)
    if not link.failover:
        return short._replace(shortfall="no failover")
    wanted.sort(key=lambda id: (id not in protected, rates_bps[id], id))
    totals_bps = list(accumulate(rates_bps[id] for id in wanted))

    bounded = [view.channels[id] for id in wanted if view.channels[id].bounded]
    repairs = {channel.id: _within_bounds(view, channel, link, old) for channel in bounded}
    preferred = set[Port]().union(*filter(None, repairs.values()))

    # A binary search for how many fit, which tries all of them first.
    path, fit, too_many, trying = None, 0, len(wanted) + 1, len(wanted)
    while trying > fit:
        if found := _path(view, link, old, totals_bps[trying - 1], preferred):
            path, fit = found, trying
        else:
            too_many = trying
        trying = (fit + too_many) // 2
    if path is None:
        has_way = _path(view, link, old, -math.inf, preferred)
        return short._replace(shortfall="no room" if has_way else "no way round")
    bypass = none if fit == len(wanted) else short._replace(shortfall="no room")
    out_of_bounds = tuple(sorted(id for id, repair in repairs.items() if repair is None))
    return bypass._replace(
        path=path,
        channels=tuple(sorted(wanted[:fit])),
        rate_bps=totals_bps[fit - 1],
        short_since=short.short_since if bypass.shortfall or out_of_bounds else None,
        out_of_bounds=out_of_bounds if bounded else None,
    )


def _within_bounds(view: BookView, channel: Channel, failed: Link, old: Bypass) -> set[Port] | None:
    """The new links by which a channel could keep its bounds after a failure, or else None."""

    def price(link: Link) -> float:
        if channel.id in link.reservations:
            return math.inf if link is failed else 0.0
        if link.drained or view.bypasses.room_bps(link, old) < channel.reserved_bps:
            return math.inf
        return PREFERRED if link.tail in old.path else 1.0

    bounds, tails = channel.bounds(Tree(channel.root)), set[Port]()
    for node in {request.node for request in channel.served_below(failed.head.switch)}:
        if (branch := bounds.branch_to(node, price)) is None:
            return None
        tails.update(edge.link for edge in branch if edge.weight)
    return tails


def _path(
    view: BookView, avoided: Link, old: Bypass, rate_bps: float, preferred: Set[Port]
) -> tuple[Port, ...] | None:
    """A short path with room: along the `preferred` links, and then where room is booked.

    The old path stays if it has room and has those links, or if one of its switches is away.
    """

    def fits(link: Link) -> bool:
        return not link.drained and view.bypasses.room_bps(link, old) >= rate_bps

    def price(link: Link) -> float:
        if link is avoided or not link.open or not fits(link):
            return math.inf
        if link.tail in preferred:
            return PREFERRED
        return 1.0 if link.bypass_bps >= rate_bps else 2.0

    links = [view.network.links[tail] for tail in old.path]
    may_stay = preferred <= set(old.path) or not all(link.open for link in links)
    if links and may_stay and all(map(fits, links)):
        return old.path
    frontier = Frontier(view.network, price, {avoided.head.switch})
    frontier.start_from([avoided.tail.switch])
    end = frontier.next_wanted(math.inf)
    return None if end is None else tuple(edge.link for edge in frontier.branch_to(end))
