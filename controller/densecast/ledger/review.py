"""Falling prices: waiting requests that could gain are offered again, at a bounded rate."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

from densecast.admission.graph import cheapest_branch
from densecast.ledger import offers, preemption
from densecast.ledger.channel import POLICY_FAILURES, Channel
from densecast.ledger.request import Request, dearest_first
from densecast.network.prices import MATERIAL

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger

LOOKS_PER_OFFER = 4
"""Pricing one path is a fraction of the work of an offer."""


@dataclass
class Review:
    """Goes through the channels in rounds, one round for each time that prices fell."""

    round: int = 0
    under_way: bool = False

    def step(self, ledger: Ledger) -> None:
        """Look at some channels, and offer again the dearest of the requests withdrawn."""
        allowance = ledger.rules.reoffers_per_poll
        if ledger.prices_fell and not self.under_way:
            self.round += 1
            self.under_way, ledger.prices_fell = True, False
        if self.under_way and len(ledger.withdrawn) < allowance:
            self.under_way = not self._look(ledger, LOOKS_PER_OFFER * allowance)
        for request in heapq.nsmallest(allowance, ledger.withdrawn, key=dearest_first):
            offers.offer(ledger, request, "reoffer")
            channel = ledger.channels[request.channel]
            if request in channel.waiting:
                # Prices may have risen since the look, and it is this refusal that counts.
                _remember(channel, request, _price(ledger, channel, request))

    def _look(self, ledger: Ledger, looks: int) -> bool:
        """Examine the dearest channels not seen in this round. True when none is left."""
        due = [channel for channel in ledger.with_waiting if channel.reviewed < self.round]
        due.sort(key=lambda c: (min([(-r.priority, -r.revenue) for r in c.waiting]), c.id))
        for channel in due:
            if looks <= 0:
                return False
            waiting: dict[int, list[Request]] = {}
            for request in sorted(channel.waiting, key=dearest_first):
                waiting.setdefault(request.node, []).append(request)
            looks -= len(waiting)
            channel.reviewed = self.round
            ledger.changes.channels.add(channel.id)
            # All at one switch go together: one left behind would hold an early stage's branch,
            # and the others would come back to find it free.
            for requests in waiting.values():
                if _could_gain(ledger, channel, requests):
                    for request in requests:
                        offers.withdraw(ledger, request)
        return True


def _could_gain(ledger: Ledger, channel: Channel, requests: list[Request]) -> bool:
    """Whether to offer one node's requests again, since they were last refused.

    Their branch must have become materially cheaper, or any cheaper and within their means.
    """
    first = requests[0]
    if preemption.for_request(ledger, first, "reoffer"):
        return True
    price, quoted = _price(ledger, channel, first), channel.quoted.get(first.node, math.inf)
    means = math.fsum([request.revenue for request in requests]) / (2 * len(channel.stages) or 1)
    return price < MATERIAL * quoted or price <= means < quoted


def _price(ledger: Ledger, channel: Channel, request: Request) -> float:
    """The density times the weight of the cheapest branch that the policy allows."""
    if not ledger.network.connected(channel.root, request.node):
        return math.inf
    try:
        branch = cheapest_branch(channel.weights, channel.tree, request.node, channel.policy.allows)
    except POLICY_FAILURES:
        return 0.0  # Offering the request brings the fault to light.
    if branch is None:
        return math.inf
    density = ledger.density.for_request(channel, request, ledger.now)
    return density * sum([edge.weight for edge in branch])


def _remember(channel: Channel, request: Request, price: float) -> None:
    if price < math.inf:
        channel.quoted[request.node] = price
    else:
        channel.quoted.pop(request.node, None)
