"""What it costs to take a channel off a link, and the cheapest way to free enough room there."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause
from densecast.ledger.proposal import TreeChange
from densecast.ledger.request import Request
from densecast.ledger.view import BookView
from densecast.network.links import Link


class Loss(NamedTuple):
    """One channel on one link. The room is freed only if all `requests` beyond it are dropped."""

    channel: Channel
    link: Link
    requests: frozenset[Request]
    priority: float
    revenue: float

    @property
    def freed_bps(self) -> int:
        return self.channel.reserved_bps

    @property
    def worth(self) -> tuple[float, float]:
        """Its priority, then its revenue for each bit a second."""
        return self.priority, self.revenue / self.freed_bps


def losses_on(view: BookView, link: Link) -> list[Loss]:
    """The ways to free room on a link, least worth first.

    A source that has just resumed goes first of its priority, since its room was promised to others
    while it was silent. Of equals, the channel whose rate grew last goes first, and then the one
    that was joined last.
    """
    losses = []
    for held in view.network.with_detours(link):
        for channel in [view.channels[id] for id, bps in held.reservations.items() if bps]:
            requests = frozenset(channel.served_below(held.head.switch))
            priority = max([request.priority for request in requests], default=-math.inf)
            losses.append(Loss(channel, held, requests, priority, revenue_of(requests)))

    def order(loss: Loss) -> tuple[Any, ...]:
        joined = min([request.arrived for request in loss.requests], default=0.0)
        established = loss.channel.resumed_at != view.now
        return (
            loss.priority,
            established,
            loss.worth,
            -loss.channel.grew_at,
            -joined,
            loss.channel.id,
            loss.link.tail,
        )

    return sorted(losses, key=order)


def revenue_of(requests: Iterable[Request]) -> float:
    return math.fsum([request.revenue for request in requests])


def enough_of(losses: Sequence[Loss], needed_bps: float) -> list[Loss] | None:
    """The first of `losses` that free this much, less any that prove needless; or None."""
    chosen = []
    for loss in losses:
        if needed_bps > 0:
            chosen.append(loss)
            needed_bps -= loss.freed_bps
    if needed_bps > 0:
        return None
    for loss in chosen[::-1]:
        if needed_bps + loss.freed_bps <= 0:
            chosen.remove(loss)
            needed_bps += loss.freed_bps
    return chosen


def changes_for(losses: Iterable[Loss], cause: Cause, **details: Any) -> Iterator[TreeChange]:
    """The changes that cut these channels off these links."""
    links: dict[Channel, list[Link]] = {}
    for loss in losses:
        links.setdefault(loss.channel, []).append(loss.link)
    for channel, full in links.items():
        tree = channel.without([link.head.switch for link in full])
        why = {"full_link": full[0].ends, **details}
        yield TreeChange.to(tree, channel, cause, details=why)
