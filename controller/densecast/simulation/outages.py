"""Adds up the time for which failed links leave viewers without their streams.

The ledger repairs a tree in no time, so the delay of a real repair is added here. A viewer behind a
protected link is dark until the switches fail over. Any other is dark until the controller has
repaired the tree or the link is back, and then for as long as the ledger has no room for it.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from densecast.ledger import events
from densecast.ledger.reading import LedgerView
from densecast.ledger.view import Changes
from densecast.network.links import Port

FAILOVER_SECONDS = 0.05
"""The most that a protected stream loses when a link's carrier falls."""


@dataclass
class _Darkness:
    """One viewer's outage. It lasts to `until`, or for as long as the viewer is `interrupted`."""

    since: float
    until: float
    tails: set[Port]
    interrupted: bool = False

    def seconds(self, now: float) -> float:
        return (now if self.interrupted else min(now, self.until)) - self.since


class Outages:
    """Counts outages. Call `expect` before the ledger gets each event, and `observe` after it."""

    def __init__(self, ledger: LedgerView, repair_time: float) -> None:
        self._ledger = ledger
        self._repair_time = repair_time
        self._dark: dict[tuple[events.ChannelId, events.Receiver | None], _Darkness] = {}
        self._seconds = 0.0
        self._hit = self._protected = 0

    def expect(self, event: events.Event) -> None:
        if isinstance(event, events.LinksLost):
            self._fail(set(event.tails), event.time)
        elif isinstance(event, events.LinkSet):
            for darkness in self._dark.values():
                if darkness.tails == {event.tail}:
                    darkness.until = min(darkness.until, event.time)
                darkness.tails.discard(event.tail)

    def observe(self, changes: Changes) -> None:
        for decision in changes.decisions if self._dark else ():
            key = decision.channel, decision.receiver
            if (darkness := self._dark.get(key)) is None:
                continue
            if decision.verdict == "left":
                self._seconds += self._dark.pop(key).seconds(decision.time)
            elif decision.verdict == "interrupted" and decision.time <= darkness.until:
                darkness.interrupted = True
            elif decision.verdict == "admitted" and darkness.interrupted:
                darkness.interrupted, darkness.until = False, max(darkness.until, decision.time)

    def measures(self, now: float) -> dict[str, Any]:
        return {
            "viewers_hit": self._hit,
            "viewers_protected": self._protected,
            "outage_seconds": self._seconds + sum(d.seconds(now) for d in self._dark.values()),
        }

    def _fail(self, tails: set[Port], now: float) -> None:
        links = self._ledger.network.links
        ids = {id for tail in tails if tail in links for id in links[tail].reservations}
        for id in sorted(ids):
            channel = self._ledger.channels[id]
            for request in channel.requests.values():
                path = channel.cables_to(request.node) if request.status == "admitted" else []
                if failed := {link.tail for link in path} & tails:
                    protected = all(self._is_bypassed(id, tail, tails) for tail in failed)
                    self._hit += 1
                    self._protected += protected
                    wait = min(self._repair_time, FAILOVER_SECONDS if protected else math.inf)
                    self._darken((id, request.receiver), _Darkness(now, now + wait, failed))

    def _is_bypassed(self, channel: events.ChannelId, tail: Port, failing: set[Port]) -> bool:
        bypass = self._ledger.bypass(tail)
        return bypass is not None and channel in bypass.channels and failing.isdisjoint(bypass.path)

    def _darken(self, key: tuple[events.ChannelId, events.Receiver], darkness: _Darkness) -> None:
        """Begin an outage. If the viewer is still dark from the last one, the two run together."""
        if last := self._dark.get(key):
            self._seconds += last.seconds(darkness.since)
            if last.until > darkness.since:
                darkness.until = max(darkness.until, last.until)
                darkness.tails |= last.tails
        self._dark[key] = darkness
