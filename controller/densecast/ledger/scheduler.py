"""All that is due, in one order: shed, repair, protect, relieve, re-plan, offer again.

The scheduler asks the proposers and commits what they return. A promise comes before anything new:
no move and no offer gets room until the interrupted requests have had their chance at it.
"""

from __future__ import annotations

import heapq
from collections.abc import Collection
from contextlib import suppress

from densecast.ledger.book import Book
from densecast.ledger.channel import Channel
from densecast.ledger.due.overloads import Overloads
from densecast.ledger.due.repairs import Repairs
from densecast.ledger.due.review import Review, within_means
from densecast.ledger.due.rota import GRANT, OFFER_WORK, Replanning
from densecast.ledger.events import Cause, Way
from densecast.ledger.proposal import Proposal, Rejected
from densecast.ledger.propose import admit, bypass, displace, move, repair, shed
from densecast.ledger.request import Request, dearest_first
from densecast.network.links import Link, Port

BAR_SECONDS = 30.0
"""How long a channel avoids a port for which a switch refused its flow."""

BYPASSES_PER_SLICE = 48
"""How many bypasses are planned after one event. The rest wait for `Resume` events."""

MOST_BATCHES = 25
"""How many batches of `reoffers_per_poll` requests one poll may admit."""


class Scheduler:
    """Owns the queues of work that is due, and is the only caller of the proposers."""

    def __init__(self, book: Book) -> None:
        self._book = book
        self.repairs = Repairs(book)
        self.overloads = Overloads(book)
        self.replanning = Replanning()
        self.review = Review(book)
        self.poll_unfinished = False

    @property
    def repairing(self) -> bool:
        return bool(self.repairs.due)

    @property
    def rests_until(self) -> float:
        """The time before which a tick would change nothing, unless another event comes."""
        book = self._book
        due = (
            self.repairing
            or self.poll_unfinished
            or book.bypasses.stale
            or self.repairs.room_grew
            or self.overloads.due
            or self.replanning.due
            or self.review.due
            or book.withdrawn
            or book.failed
            or book.with_bars
        )
        return book.now if due else book.density.steady_until(book.now)

    def tick(self) -> None:
        """Do the work of one poll. What follows a long repair is done after its last slice."""
        self._book.lift_bars()
        self._shed()
        self.repairs.retry_where_room_grew()
        self.poll_unfinished = True
        self._finish_poll()

    def resume(self) -> None:
        """Go on with an unfinished repair, and then with the poll that it held up."""
        self.repair_slice()
        if self.poll_unfinished and not self.repairing:
            self._finish_poll()

    def repair_slice(self) -> None:
        self._repair(self.repairs.most_urgent())

    def protect(self) -> None:
        """Plan some of the bypasses that are stale, unless trees are still being repaired."""
        self._book.bypasses.close_unused_detours()
        if self._book.bypasses.stale and not self.repairing:
            for tail in heapq.nsmallest(BYPASSES_PER_SLICE, self._book.bypasses.stale):
                self._book.set_bypass(tail, bypass.around(self._book, tail))

    def grant(self, share: float = 1.0) -> None:
        """Pay for the re-planning that one request brings, or for a share of it."""
        if self._book.policies.replans:
            self.replanning.grant(share)

    def join(self, request: Request) -> None:
        book = self._book
        channel = book.channels[request.channel]
        self._cut_lost(channel)
        self.review.forget_price(channel, request.node)  # It was quoted to others.
        if book.network.busy:  # A request pays as it leaves, and now if it may never leave.
            self.grant(book.density.demand.share_staying)
        if self.repairs.owed and admit.needs_scarce_room(book, request):
            while self.repairs.owed:
                self._keep_promises()
        self._offer(request, "join")
        if request.decision and request.decision.by_priority:
            self.repair_slice()  # Those who made way may fit elsewhere.

    def leave(self, request: Request) -> None:
        """End a request. With re-planning, the room that it frees is handed out at once."""
        book = self._book
        channel = book.channels[request.channel]
        self._cut_lost(channel)
        book.commit(admit.ended(book, request))
        if not channel.waiting:
            self.review.forget_prices(channel)
        self.grant()
        if book.policies.replans and book.network.busy and not self.repairing:
            self._move_trees()
            self._offer_best_waiting()
            self._keep_promises()

    def channel_ended(self, channel: Channel) -> None:
        self._cut_lost(channel)
        for request in sorted(channel.requests.values(), key=dearest_first):
            self._book.commit(admit.ended(self._book, request))
        self._book.close_channel(channel)
        self.repairs.forget(channel)
        self.review.forget(channel)

    def link_lost(self, link: Link) -> None:
        for each in reversed(self._book.network.with_detours(link)):
            for channel in self._book.remove_link(each):
                self.repairs.note_failure(channel)
        self.overloads.forget(link)

    def keep_bounds(self, channel: Channel) -> None:
        """Bring a tree back within its bounds, after they or a link's delay have changed."""
        self.repairs.rank_again(channel)
        if channel.bounded and channel.bounds(channel.tree).exceeded_at():
            self._cut_lost(channel)
            self._commit(move.into_bounds(channel))

    def source_moved(self, channel: Channel) -> None:
        self._prepare_new_root(channel)
        self._commit(repair.uprooted(self._book, channel))
        self.repairs.schedule(channel, "room")
        self.repair_slice()

    def rehome(self, channel: Channel) -> None:
        """Follow a port of the channel that has gained or lost its limit."""
        self._cut_lost(channel)
        self._prepare_new_root(channel)
        self._commit(move.rehomed(self._book, channel))

    def take_back_move(self, channel: Channel, installed: Collection[Way]) -> None:
        """Return to the tree that the switches still hold, unless its room has gone to others."""
        self._cut_lost(channel)
        for way in installed:
            self._book.bypasses.open_detour(way)
        with suppress(Rejected):
            self._commit(repair.as_installed(self._book, channel, installed))

    def undo(self, channel: Channel, ports: Collection[Port]) -> None:
        """Take a channel off ports that a switch refused, and keep it off them for a while."""
        self._cut_lost(channel)
        working = [port for port in ports if port not in self._book.network.detours]
        self._book.bar(channel, [(port, self._book.now + BAR_SECONDS) for port in working])
        self._commit(repair.off_ports(channel, ports))
        self.repairs.schedule(channel, "room")
        self.repair_slice()

    def _commit(self, proposal: Proposal | None) -> None:
        """Commit a proposal, if there is one, and seek other room for those whom it displaces."""
        if proposal:
            self._book.commit(proposal)
            for change in proposal.changes:
                if change.cause in ("shed", "preempted", "bounds"):
                    self.repairs.schedule(change.channel, "room")

    def _finish_poll(self) -> None:
        book = self._book
        if not self._keep_promises():
            return
        self.poll_unfinished = False
        if self.review.prices_fell:
            book.bypasses.retry("no room")
        self.protect()
        self._relieve()
        book.retry_failed(book.now)
        book.follow_density()
        self._move_trees()
        self._review()
        self._keep_promises()

    def _repair(self, channels: list[Channel]) -> None:
        """Cut off what these channels have lost, and reattach viewers, as far as a slice allows."""
        for channel in channels:
            if channel.lost:
                self._book.commit(repair.without_lost(channel, self.repairs.most_to_cut()))
            for detour in channel.detours:
                if channel.id in detour.reservations:
                    self._commit(move.off_detour(self._book, channel, detour))
        fully_cut = [channel for channel in channels if not channel.lost]
        for request, reason in self.repairs.to_reattach(fully_cut):
            self._commit(repair.reattached(self._book, request, after_failure=reason == "failure"))

    def _cut_lost(self, channel: Channel) -> None:
        """Take failed links out of a tree, as must be done before anything else changes it."""
        self.repairs.rank_again(channel)
        if channel.lost:
            self._book.commit(repair.without_lost(channel))

    def _prepare_new_root(self, channel: Channel) -> None:
        self._book.prepare_new_root(channel)
        self.review.forget_prices(channel)

    def _keep_promises(self) -> bool:
        """Run a slice of repair, if any is owed. True if room may now go to something new."""
        if not self.repairing:
            self.repairs.retry_where_room_grew()
        if self.repairing:
            self.repair_slice()
        return not self.repairs.owed

    def _shed(self) -> None:
        """Bring every link back within its capacity: by moves if possible, or else by shedding."""
        book, overbooked = self._book, self._book.network.overbooked
        for tail in sorted(overbooked):
            for loss in shed.to_move(book, book.network.links[tail]):
                if tail in overbooked:
                    self._commit(move.off_overbooked(loss.channel, loss.link))
        if overbooked:
            self._commit(shed.interruptions(book))

    def _relieve(self) -> None:
        """Move trees off the links that have been overloaded for several polls."""
        book = self._book
        for link in self.overloads.count_poll():
            for id in sorted(link.reservations):
                if self._keep_promises() and id in link.reservations:
                    self._commit(move.off_overloaded(book, book.channels[id], link))

    def _move_trees(self) -> None:
        rota = self.replanning.trees
        for channel in rota.turns(self._book):
            if not self._keep_promises():
                return
            proposal, work = move.to_cheaper_tree(self._book, channel)
            self._commit(proposal)
            rota.spend(work + GRANT * bool(proposal))

    def _offer_best_waiting(self) -> None:
        """Offer again, in each channel, the requests that bring most for their branch."""
        rota = self.replanning.waiting
        for channel in rota.turns(self._book):
            if not self._keep_promises():
                return
            groups, work = within_means(self._book, channel)
            requests = groups[0] if groups else []
            for request in requests:
                self._book.withdraw(request)
            for request in requests:
                self._offer(request, "reoffer")
            rota.spend(work + OFFER_WORK * len(requests))

    def _review(self) -> None:
        """Withdraw the waiting requests that could gain, and offer the dearest again.

        Only refusals count toward `reoffers_per_poll`, so that free room is filled at once.
        """
        book, allowance = self._book, self._book.rules.reoffers_per_poll
        for _ in range(MOST_BATCHES):
            for request in self.review.step():
                book.withdraw(request)
            batch = heapq.nsmallest(allowance, book.withdrawn, key=dearest_first)
            for request in batch:
                if not self._keep_promises():
                    return
                self._offer(request, "reoffer")
                self.review.remember_price(request)
                allowance -= not request.promised
            if not (allowance and any(request.promised for request in batch)):
                return

    def _offer(self, request: Request, cause: Cause) -> None:
        """Put a request before its policy. If that refuses, its priority may still admit it."""
        proposal = admit.judged(self._book, request, cause)
        (ruling,) = proposal.changes[0].rulings
        if ruling.verdict != "admitted" and "error" not in ruling.details:
            proposal = displace.by_priority(self._book, request, cause) or proposal
        self._commit(proposal)
