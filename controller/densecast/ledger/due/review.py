"""Picks the waiting requests that are worth offering again after prices have fallen."""

from __future__ import annotations

import math
from collections.abc import Iterator
from operator import attrgetter

from densecast.ledger.book import Book
from densecast.ledger.channel import Channel
from densecast.ledger.propose import admit, displace
from densecast.ledger.propose.move import SETUP_WORK
from densecast.ledger.request import Request, by_node, dearest_first
from densecast.ledger.view import View
from densecast.network.frontier import Frontier
from densecast.network.prices import MATERIAL

LOOKS_PER_OFFER = 4
"""Pricing one path is a fraction of the work of an offer."""

CROWD = 40
"""With more waiting requests than this, a ledger that re-plans no longer prices each node apart."""

_WORTH = attrgetter("priority", "revenue")


class Review:
    """Goes through the channels in rounds, one round for each time that prices fell.

    `reviewed` has the round in which each channel was last looked at, and `quoted` the price at
    which each node's requests were last refused.
    """

    def __init__(self, book: Book) -> None:
        self._book = book
        self.round = 0
        self.under_way = False
        self._falls_seen = 0
        self.reviewed: dict[Channel, int] = {}
        self.quoted: dict[Channel, dict[int, float]] = {}

    @property
    def prices_fell(self) -> bool:
        return self._book.times_prices_fell != self._falls_seen

    @property
    def due(self) -> bool:
        return self.under_way or self.prices_fell

    def restore(self, round: int, under_way: bool, prices_fell: bool) -> None:
        self.round, self.under_way = round, under_way
        self._falls_seen = self._book.times_prices_fell - prices_fell

    def step(self) -> Iterator[Request]:
        """Look at the dearest channels not seen in this round, and yield whom to withdraw.

        With re-planning, departures pay for looks too. So where many wait, a step takes fewer, and
        one search for each channel picks out those who can pay.
        """
        book, allowance = self._book, self._book.rules.reoffers_per_poll
        if self.prices_fell and not self.under_way:
            self.round += 1
            self.under_way, self._falls_seen = True, book.times_prices_fell
        if not self.under_way or len(book.withdrawn) >= allowance:
            return
        many_wait = book.policies.replans and book.census["waiting"] > CROWD
        looks = allowance if many_wait else LOOKS_PER_OFFER * allowance
        due = [each for each in book.with_waiting if self.reviewed.get(each, 0) < self.round]
        due.sort(key=attrgetter("id"))
        due.sort(key=lambda channel: max(map(_WORTH, channel.waiting)), reverse=True)
        for channel in due:
            if looks <= 0:
                return
            waiting = by_node(sorted(channel.waiting, key=dearest_first))
            looks -= len(waiting)
            self.reviewed[channel] = self.round
            book.changes.channel_records.add(channel.id)
            able = {group[0].node for group in within_means(book, channel)[0]} if many_wait else ()
            # All at one node go together: one left behind would hold an early stage's branch,
            # and the others would come back to find it free.
            for node, requests in waiting.items():
                gains = node in able if many_wait else self._could_gain(channel, requests)
                if gains or displace.by_priority(book, requests[0], "reoffer"):
                    yield from requests
        self.under_way = False

    def remember_price(self, request: Request) -> None:
        """If a request has just been refused again, note the price that must now be undercut."""
        channel = self._book.channels[request.channel]
        if request not in channel.waiting:
            return
        if (price := admit.branch_price(self._book, request)) < math.inf:
            self.quoted.setdefault(channel, {})[request.node] = price
        else:
            self.forget_price(channel, request.node)

    def forget_price(self, channel: Channel, node: int) -> None:
        self.quoted.get(channel, {}).pop(node, None)

    def forget_prices(self, channel: Channel) -> None:
        self.quoted.pop(channel, None)

    def forget(self, channel: Channel) -> None:
        self.forget_prices(channel)
        self.reviewed.pop(channel, None)

    def _could_gain(self, channel: Channel, requests: list[Request]) -> bool:
        """Whether one node's branch has become materially cheaper, or come within their means."""
        price = admit.branch_price(self._book, requests[0])
        quoted = self.quoted.get(channel, {}).get(requests[0].node, math.inf)
        means = math.fsum([request.revenue for request in requests]) / channel.judge.payments
        return price < MATERIAL * quoted or price <= means < quoted


def within_means(view: View, channel: Channel) -> tuple[list[list[Request]], int]:
    """The waiting requests of each node at which they can pay for a branch, and the work done.

    The node that brings most for its branch comes first, and at each node the oldest request.
    """
    if not channel.waiting:
        return [], 0
    density, now = view.density, view.now
    in_order = sorted(channel.waiting, key=attrgetter("arrived", "receiver"))
    waiting = by_node(in_order)
    worth = {
        node: sum([request.revenue / density.lateness(request, now) for request in requests])
        for node, requests in waiting.items()
    }
    asked = density.asked_of_newcomer(channel, now)

    frontier, found = Frontier(view.network, channel.judge.allowed_price(), waiting), []
    frontier.start_from([channel.root, *channel.links])
    limit = max(worth.values()) / asked if asked else math.inf
    while (node := frontier.next_wanted(limit)) is not None:
        weight = frontier.distance[node]
        if (brings := worth[node] / weight if weight else math.inf) >= asked:
            found.append((-brings, node))
    if channel.bounded:
        found = [
            (rank, node)
            for rank, node in found
            if channel.branch_to(node, channel.tree, channel.weights)
        ]
    return [waiting[node] for _, node in sorted(found)], SETUP_WORK + len(in_order) + frontier.work
