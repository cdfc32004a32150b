"""What can be read of a ledger. Asking changes nothing."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Final

from densecast.admission.tree import Tree
from densecast.ledger.book import Book
from densecast.ledger.bounds import Span
from densecast.ledger.bypasses import Bypass, Shortfall, bypass_of
from densecast.ledger.channel import Channel
from densecast.ledger.earnings import Rates, Totals
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.propose import admit
from densecast.ledger.request import Request
from densecast.ledger.scheduler import Scheduler
from densecast.network.links import Link, Network, Port


class LedgerView:
    def __init__(self, book: Book, scheduler: Scheduler) -> None:
        self.rules: Final = book.rules
        self.network: Final[Network] = book.network
        self.channels: Final[Mapping[ChannelId, Channel]] = book.channels
        self.channel_ids: Final[Sequence[ChannelId]] = book.channel_ids
        self.admitted_priorities: Final[Mapping[int, int]] = book.admitted_priorities
        self._book = book
        self._scheduler = scheduler

    @property
    def now(self) -> float:
        return self._book.now

    @property
    def repairing(self) -> bool:
        """Whether a repair is unfinished. Each `Resume` event runs one more slice of it."""
        return self._scheduler.repairing or bool(self._book.bypasses.stale)

    @property
    def at_rest(self) -> bool:
        """True if a tick would change nothing."""
        return self.rests_until == math.inf

    @property
    def rests_until(self) -> float:
        """The time before which a tick would change nothing, unless another event comes."""
        return self._scheduler.rests_until

    @property
    def has_failed_requests(self) -> bool:
        """Whether any request is waiting because its policy failed."""
        return bool(self._book.failed)

    @property
    def has_foreseen(self) -> bool:
        """Whether a policy has read how long a request will stay."""
        return self._book.policies.has_foreseen

    @property
    def settled(self) -> Totals:
        """The totals at the last event, less the revenue that depends on how requests end."""
        return self._book.earnings.settled

    def totals(self, now: float) -> Totals:
        """The totals if every active request ended now."""
        return self._book.earnings.totals(self.now, max(now, self.now))

    def earned(self, request: Request, now: float) -> float:
        """What a request has earned, if it ends now."""
        return self._book.earnings.earned(request, now)

    @property
    def rates(self) -> Rates | None:
        """Under hourly accounts, what an hour now brings and costs."""
        return self._book.earnings.rates

    def request(self, id: ChannelId, receiver: Receiver) -> Request | None:
        return self.channels[id].requests.get(receiver) if id in self.channels else None

    def interrupted(self) -> set[Request]:
        return {each for channel in self._book.with_interrupted for each in channel.interrupted}

    def requests(self) -> Iterator[Request]:
        for channel in self.channels.values():
            yield from channel.requests.values()

    def census(self) -> dict[str, int]:
        """The number of active requests of each status."""
        return {s: self._book.census[s] for s in ("admitted", "waiting", "refused", "interrupted")}

    def quote(self, request: Request, now: float) -> admit.Quote:
        """What the policy would now ask of a request that it has not admitted. Nothing changes."""
        return admit.quote(self._book, request, now)

    def beyond_bounds(self, request: Request) -> Span | None:
        """The fewest hops and the least delay to a request, if no path at all keeps its bounds.

        A measure that the channel does not bound is given as 0.
        """
        channel = self.channels[request.channel]
        if not channel.bounded or request.switch not in self.network.hops_from(channel.switch):
            return None
        bounds = channel.bounds(Tree(channel.root))
        servable = bounds.branch_to(request.node, lambda link: 0.0) is not None
        return None if servable else bounds.least_to(request.node)

    def bypass(self, tail: Port) -> Bypass | None:
        """The way round a link, if it has one. A failed link keeps it while it is in use."""
        if detour := self.network.detours.get(tail):
            return bypass_of(detour)
        found = self._book.bypasses.around.get(tail)
        return found if found and found.path else None

    def bypasses(self) -> list[Bypass]:
        booked = [bypass for bypass in self._book.bypasses.around.values() if bypass.path]
        return [*booked, *map(bypass_of, self.network.detours.values())]

    def unprotected(self, channel: Channel) -> dict[Link, Shortfall]:
        """The cables at which a channel that is to be protected is not, and why."""
        gaps: dict[Link, Shortfall] = {}
        for link in channel.links.values() if channel.protect else ():
            bypass = self._book.bypasses.around.get(link.tail, Bypass(link.tail, link.head))
            if link.via:
                gaps[link] = "in use"
            elif not link.faces_host and channel.id not in bypass.channels:
                gaps[link] = bypass.shortfall or "not yet"
            elif channel.id in (bypass.out_of_bounds or ()):
                gaps[link] = "bounds"
        return gaps

    def unprotected_since(self, link: Link) -> float:
        """Since when a link that `unprotected` names has left some channel without a bypass."""
        bypass = self._book.bypasses.around.get(link.tail)
        return self.now if bypass is None or bypass.short_since is None else bypass.short_since
