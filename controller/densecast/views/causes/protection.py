"""Where a channel with `protect: true` may not outlive a link's failure, and why."""

from __future__ import annotations

from densecast.engine.forwarding import Unconfirmed
from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.network.links import Link
from densecast.views.words import link_words

_SHORTFALLS = {
    "no way round": "which has no way round",
    "no room": "whose way round has no room",
    "no failover": "whose switch has no fast-failover groups",
    "not yet": "whose way round is still being planned",
    "bounds": "without which no path with room keeps its max_hops and max_delay",
    "in use": "which is down, so that the stream is on its way round already",
}


def gaps(view: View, channel: Channel) -> dict[Link, str]:
    """Name each link of a tree whose bypass is not both booked and confirmed, with the cause."""
    shortfalls, causes = view.ledger.unprotected(channel), {}
    for link in channel.links.values() if channel.protect else ():
        if link in shortfalls:
            causes[link] = _SHORTFALLS[shortfalls[link]]
        elif lacking := view.unconfirmed(channel.id, link.tail):
            causes[link] = _unconfirmed(view, lacking)
    return {k: f"{link_words(k.tail, k.head, view.name)}, {cause}" for k, cause in causes.items()}


def since(view: View, channel: Channel, link: Link) -> float:
    """Since when a link has been among a channel's gaps."""
    if link.via:
        return view.failed_cables.get((min(link.ends), max(link.ends)), view.now)
    booked = view.ledger.unprotected_since(link)
    if lacking := view.unconfirmed(channel.id, link.tail):
        return min(booked, lacking.refused_at or view.away_since.get(lacking.switch, booked))
    return booked


def _unconfirmed(view: View, lacking: Unconfirmed) -> str:
    name = view.name(lacking.switch)
    if lacking.refused_at is None:
        return f"whose way round {name} has not yet confirmed to this controller"
    return f"for whose way round {name} has no flow or group to spare"
