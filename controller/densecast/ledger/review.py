"""Falling prices: waiting requests that could gain are offered again, at a bounded rate."""

from __future__ import annotations

import heapq
import math

from densecast.ledger.channel import Channel
from densecast.ledger.ledger import Ledger
from densecast.ledger.request import Request, dearest_first
from densecast.network.prices import MATERIAL

LOOKS_PER_OFFER = 4
"""Pricing one path is a fraction of the work of an offer."""


class Review:
    """Goes through the channels in rounds, one round for each time that prices fell."""

    def __init__(self, ledger: Ledger) -> None:
        self.round = 0
        self.under_way = False
        self._ledger = ledger

    def step(self) -> None:
        ledger = self._ledger
        allowance = ledger.rules.reoffers_per_poll
        if ledger.prices_fell and not self.under_way:
            self.round += 1
            self.under_way, ledger.prices_fell = True, False
        if self.under_way and len(ledger.withdrawn) < allowance:
            self.under_way = not self._look(LOOKS_PER_OFFER * allowance)
        for request in heapq.nsmallest(allowance, ledger.withdrawn, key=dearest_first):
            ledger.offer(request, "reoffer")

    def _look(self, looks: int) -> bool:
        """Examine the dearest channels not seen in this round. True when none is left."""
        due = [c for c in self._ledger.channels.values() if c.waiting and c.reviewed < self.round]
        due.sort(key=lambda channel: (-max([r.revenue for r in channel.waiting]), channel.id))
        for channel in due:
            if looks <= 0:
                return False
            waiting: dict[int, list[Request]] = {}
            for request in sorted(channel.waiting, key=dearest_first):
                waiting.setdefault(request.switch, []).append(request)
            looks -= len(waiting)
            channel.reviewed = self.round
            self._ledger.changes.channels.add(channel.id)
            # All at one switch go together: one left behind would hold an early stage's branch,
            # and the others would come back to find it free.
            for requests in waiting.values():
                if self._could_gain(channel, requests[0]):
                    for request in requests:
                        self._ledger.withdraw(request)
        return True

    def _could_gain(self, channel: Channel, request: Request) -> bool:
        branch = channel.branch_to(request.switch, channel.policy.allows)
        if branch is None:
            return False
        density = self._ledger.density.for_request(channel, request, self._ledger.now)
        asked = density * sum([edge.weight for edge in branch])
        if asked >= MATERIAL * channel.asked.get(request.switch, math.inf):
            return False
        channel.asked[request.switch] = asked
        return True
