"""The events that bring an empty ledger to where a running one stands, under any policy."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.ledger import events
from densecast.ledger.reading import LedgerView
from densecast.ledger.records import copy_as


def catch_up_events(ledger: LedgerView, now: float) -> Iterator[events.Event]:
    """The links, loads and channels as they are, then the active requests in order of arrival."""
    links = sorted(ledger.network.links.values(), key=lambda link: link.tail)
    for link in links:
        if not link.faces_host:
            yield copy_as(events.LinkSet, link, time=now)
        elif link.tail in ledger.network.limited:
            yield events.PortLimitSet(now, link.tail, link.capacity_bps, link.stream_share)
    for part in sorted(ledger.network.drains):
        yield events.DrainSet(now, part, True)
    yield events.LoadMeasured(now, [(link.tail, link.other_bps) for link in links])
    for id, channel in sorted(ledger.channels.items()):
        yield copy_as(events.ChannelSet, channel, time=now, channel=id, port=channel.port.number)
    for request in sorted(ledger.requests(), key=lambda r: (r.arrived, r.channel, r.receiver)):
        yield copy_as(events.Join, request, time=now)
