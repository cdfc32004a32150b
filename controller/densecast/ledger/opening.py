"""The events that put another policy where a running one stands."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.ledger import events
from densecast.ledger.ledger import Ledger


def opening_events(ledger: Ledger, now: float) -> Iterator[events.Event]:
    """The links, loads and channels as they are, then the active requests in order of arrival."""
    links = sorted(ledger.network.links.values(), key=lambda link: link.tail)
    for link in links:
        yield events.LinkSet(now, link.tail, link.head, link.capacity_bps, link.open)
    yield events.LoadMeasured(now, [(link.tail, link.other_bps) for link in links])
    for id, channel in sorted(ledger.channels.items()):
        yield events.ChannelSet(now, id, channel.switch, channel.rate_bps)
    for request in sorted(ledger.requests(), key=lambda r: (r.arrived, r.channel, r.receiver)):
        yield events.Join(now, request.channel, request.receiver, request.revenue)
