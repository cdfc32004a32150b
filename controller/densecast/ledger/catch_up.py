"""The events that bring an empty ledger to where a running one stands, under any policy."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.ledger import events
from densecast.ledger.ledger import Ledger


def catch_up_events(ledger: Ledger, now: float) -> Iterator[events.Event]:
    """The links, loads and channels as they are, then the active requests in order of arrival."""
    links = sorted(ledger.network.links.values(), key=lambda link: link.tail)
    for link in links:
        capacity_bps, share = link.capacity_bps, link.stream_share
        if not link.faces_host:
            yield events.LinkSet(
                now, link.tail, link.head, capacity_bps, link.open, share, link.cost, link.delay
            )
        elif link.tail in ledger.network.limited:
            yield events.PortLimitSet(now, link.tail, capacity_bps, share)
    yield events.LoadMeasured(now, [(link.tail, link.other_bps) for link in links])
    for id, channel in sorted(ledger.channels.items()):
        switch, port = channel.port
        yield events.ChannelSet(
            now,
            id,
            switch,
            channel.rate_bps,
            port,
            channel.idle,
            channel.max_hops,
            channel.max_delay,
            channel.protect,
        )
    for request in sorted(ledger.requests(), key=lambda r: (r.arrived, r.channel, r.receiver)):
        yield events.Join(now, request.channel, request.receiver, request.revenue, request.priority)
