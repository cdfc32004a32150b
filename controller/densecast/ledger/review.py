"""Offers waiting requests again when prices have fallen, at a bounded rate."""

from __future__ import annotations

import heapq
import math
from dataclasses import dataclass
from operator import attrgetter
from typing import TYPE_CHECKING

from densecast.admission.graph import cheapest_branch
from densecast.ledger import offers, preemption
from densecast.ledger.channel import POLICY_FAILURES, Channel
from densecast.ledger.density import payments
from densecast.ledger.request import Request, dearest_first
from densecast.network.frontier import Frontier
from densecast.network.prices import MATERIAL

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger

LOOKS_PER_OFFER = 4
"""Pricing one path is a fraction of the work of an offer."""

CROWD = 40
"""With more waiting requests than this, a ledger that re-plans no longer prices each node apart."""

_WORTH = attrgetter("priority", "revenue")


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
            self.under_way = not self._look(ledger, allowance)
        for request in heapq.nsmallest(allowance, ledger.withdrawn, key=dearest_first):
            offers.offer(ledger, request, "reoffer")
            channel = ledger.channels[request.channel]
            if request in channel.waiting:
                # Prices may have risen since the look, and it is this refusal that counts.
                _remember(channel, request, _price(ledger, channel, request))

    def _look(self, ledger: Ledger, allowance: int) -> bool:
        """Examine the dearest channels not seen in this round. True when none is left.

        With re-planning, departures pay for looks too. So where many wait, a tick takes fewer, and
        one search for each channel picks out those who can pay.
        """
        looks = LOOKS_PER_OFFER * allowance
        crowded = ledger.rules.replans and ledger.census()["waiting"] > CROWD
        looks = allowance if crowded else looks
        due = [channel for channel in ledger.with_waiting if channel.reviewed < self.round]
        due.sort(key=attrgetter("id"))
        due.sort(key=lambda channel: max(map(_WORTH, channel.waiting)), reverse=True)
        for channel in due:
            if looks <= 0:
                return False
            waiting: dict[int, list[Request]] = {}
            for request in sorted(channel.waiting, key=dearest_first):
                waiting.setdefault(request.node, []).append(request)
            looks -= len(waiting)
            channel.reviewed = self.round
            ledger.changes.channels.add(channel.id)
            able = {group[0].node for group in within_means(ledger, channel)[0]} if crowded else ()
            # All at one switch go together: one left behind would hold an early stage's branch,
            # and the others would come back to find it free.
            for node, requests in waiting.items():
                gains = node in able if crowded else _could_gain(ledger, channel, requests)
                if gains or preemption.for_request(ledger, requests[0], "reoffer"):
                    for request in requests:
                        offers.withdraw(ledger, request)
        return True


def within_means(ledger: Ledger, channel: Channel) -> tuple[list[list[Request]], int]:
    """The waiting requests of each node at which they can pay for a branch, and the arcs visited.

    The node that brings most for its branch comes first, and at each node the oldest request.
    """
    density, now = ledger.density, ledger.now
    waiting: dict[int, list[Request]] = {}
    worth: dict[int, float] = {}
    in_order = sorted(channel.waiting, key=attrgetter("arrived", "receiver"))
    for request in in_order:
        waiting.setdefault(request.node, []).append(request)
        revenue = request.revenue / density.lateness(request, now)
        worth[request.node] = worth.get(request.node, 0.0) + revenue
    asked = density.asked_per_weight(channel, max(in_order, key=attrgetter("revenue")), now)

    frontier, found = Frontier(ledger.network, channel.allowed_price(), waiting), []
    frontier.start_from([channel.root, *channel.links])
    limit = max(worth.values()) / asked if asked else math.inf
    while (node := frontier.next_wanted(limit)) is not None:
        if (brings := worth[node] / frontier.distance[node]) >= asked:
            found.append((-brings, node))
    return [waiting[node] for _, node in sorted(found)], len(in_order) + frontier.work


def _could_gain(ledger: Ledger, channel: Channel, requests: list[Request]) -> bool:
    """Whether to offer one node's requests again, since they were last refused.

    Their branch must have become materially cheaper, or any cheaper and within their means.
    """
    first = requests[0]
    price, quoted = _price(ledger, channel, first), channel.quoted.get(first.node, math.inf)
    means = math.fsum([request.revenue for request in requests]) / payments(channel)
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
