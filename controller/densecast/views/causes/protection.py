"""Where a channel with `protect: true` would not outlive a link's failure, and why."""

from __future__ import annotations

from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.network.links import Link
from densecast.views.words import link_words

_SHORTFALLS = {
    "no way round": "which has no way round",
    "no room": "whose way round has no room",
    "no failover": "whose switch has no fast-failover groups",
}


def gaps(view: View, channel: Channel) -> dict[Link, str]:
    """Name each unprotected link of a tree, with the cause. One still being planned is left out."""
    return {
        link: f"{link_words(link.tail, link.head, view.name)}, {_SHORTFALLS[shortfall]}"
        for link, shortfall in view.ledger.unprotected(channel).items()
        if shortfall in _SHORTFALLS
    }
