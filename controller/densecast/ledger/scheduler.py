"""All that is due, in one order: shed, repair, protect, relieve, re-plan, offer again.

The scheduler asks the proposers and commits what they return. A promise comes before anything new:
no move and no offer gets room until the interrupted requests have had their chance at it.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Collection, Iterator
from contextlib import suppress
from itertools import islice
from operator import attrgetter

from densecast.ledger.book import Book
from densecast.ledger.channel import Channel
from densecast.ledger.due.overloads import Overloads
from densecast.ledger.due.repairs import Repairs
from densecast.ledger.due.review import Review
from densecast.ledger.due.rota import GRANT, Replanning
from densecast.ledger.events import Cause, ChannelId, Ending, Part, Way
from densecast.ledger.proposal import Proposal, Rejected, TreeChange
from densecast.ledger.propose import admit, bypass, displace, move, reoffer, repair, shed
from densecast.ledger.request import Request, dearest_first
from densecast.network.links import Link, Port

BAR_SECONDS = 30.0
"""How long a channel avoids a port for which a switch refused its flow."""

BYPASSES_PER_SLICE = 48
"""How many bypasses are planned after one event. The rest wait for `Resume` events."""

LOOKS_PER_REFUSAL = 25
"""How many looks and offers one review may take, for each of its `reoffers_per_poll`."""


class Scheduler:
    """Owns the queues of work that is due, and is the only caller of the proposers.

    Where trees pay by the hour, `outdated` has the channels whose cheapest tree may have changed.
    """

    def __init__(self, book: Book) -> None:
        self._book = book
        self.repairs = Repairs(book)
        self.overloads = Overloads(book)
        self.replanning = Replanning()
        self.outdated: set[ChannelId] = set()
        self.review = Review(book)
        self.poll_unfinished = False
        rules = book.rules
        self._seeks_cheapest = rules.hourly and rules.pricing == "cost" and book.policies.replans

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
            or self.outdated
            or self.review.due
            or (book.load_fell and book.bypasses.around)
            or book.withdrawn
            or book.failed
            or book.with_bars
            or self._on_drained()
        )
        if due:
            return book.now
        return book.density.steady_until(book.now) if book.with_waiting else math.inf

    def tick(self) -> None:
        """Do the work of one poll. What follows a long repair is done after its last slice."""
        if self._book.with_bars or self._book.withdrawn or self._book.failed:
            self.settle_holds()
        self._book.lift_bars()
        self._shed()
        self._leave_drained(may_interrupt=False)
        self.repairs.retry_where_room_grew()
        self.poll_unfinished = True
        self._finish_poll()

    def configured(self) -> None:
        """Bring the poll forward if new settings have overbooked a link."""
        if self._book.network.overbooked:
            self.tick()

    def source_resumed(self, channel: Channel) -> None:
        """Bring the poll forward if an idle source overbooks a link, since its meter opens now."""
        if any(link.reserved_bps > link.capacity_bps for link in channel.links.values()):
            self.tick()

    def resume(self) -> None:
        """Go on with an unfinished repair, and then with the poll that it held up."""
        self.repair_slice()
        if self.poll_unfinished and not self.repairing:
            self._finish_poll()

    def repair_slice(self) -> None:
        self._repair(self.repairs.most_urgent())

    def settle_holds(self) -> None:
        """Lower the bids of those who can pay only thanks to joins, before any price can fall.

        A run of joins then costs one look for each channel, and not one for each join.
        """
        for channel in sorted(self.review.held, key=attrgetter("id")):
            self.review.wake(channel)
            while (offer := self._able_to_pay(channel)) and self._lower_bids(offer):
                pass

    def end_event(self) -> None:
        """Do what follows every event: plan stale bypasses, and see whose prices it lowered."""
        self.protect()
        self._book.note_density()
        self.review.check()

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
        # Departures grant the work of re-planning. Where few leave, arrivals must grant it too.
        if book.network.busy:
            self.grant(book.density.demand.share_staying)
        if self.repairs.owed and admit.needs_scarce_room(book, request):
            while self.repairs.owed:
                self._keep_promises()
        if channel.judge.stage_count > 1 and not book.density.follows_demand:
            self._offer_to_cascade(request)
        else:
            self._offer(request, "join")
        if request.decision and request.decision.by_priority:
            self.repair_slice()  # Those who made way may fit elsewhere.

    def leave(self, request: Request, cause: Ending) -> None:
        """End a request. With re-planning, the room that it frees is handed out at once."""
        book = self._book
        channel = book.channels[request.channel]
        self._cut_lost(channel)
        self._commit(admit.ended(book, request, cause))
        if channel.judge.pools:  # What the stages refused, they refused with this request there.
            for other in [each for each in channel.waiting if each.bid is not None]:
                book.set_bid(other, None)
        self.grant()
        if book.policies.replans and book.network.busy and not self.repairing:
            self._move_trees()
            self._review()
            self._keep_promises()

    def offer_again(self, request: Request) -> None:
        """Put a request before its policy once more, if it still waits."""
        if request.status == "waiting":
            self._cut_lost(self._book.channels[request.channel])
            self._book.withdraw(request)
            self._offer(request, "reoffer")

    def admit(self, request: Request) -> None:
        """Serve a request on the operator's order, if any path can be cleared for it."""
        channel = self._book.channels[request.channel]
        self._cut_lost(channel)
        if request.status == "admitted" or channel.is_barred(request):
            return
        if found := displace.by_order(self._book, request):
            proposal, priority = found
            self._book.set_priority(request, priority, is_ordered=True)
            self._commit(proposal)
            self.repair_slice()  # Those who made way may fit elsewhere.

    def drain(self, part: Part) -> None:
        """Take every stream off a cable or a switch. Those that have no other way are interrupted.

        Whole trees move first, since the room that they free may spare the others.
        """
        self._book.set_drain(part, self._book.now)
        self._leave_drained(may_interrupt=False)
        self._leave_drained(may_interrupt=True)
        self.repair_slice()

    def undrain(self, part: Part) -> None:
        for link in self._book.set_drain(part, None):
            self.grant()
            self.cost_changed(link, was=math.inf)
        self._keep_promises()

    def channel_ended(self, channel: Channel, cause: Ending) -> None:
        self._cut_lost(channel)
        for request in sorted(channel.requests.values(), key=dearest_first):
            self._book.commit(admit.ended(self._book, request, cause))
        self._book.close_channel(channel)
        self.repairs.forget(channel)
        self.outdated.discard(channel.id)

    def link_lost(self, link: Link) -> None:
        for each in reversed(self._book.network.with_detours(link)):
            for channel in self._book.remove_link(each):
                self.repairs.note_failure(channel)
        self.overloads.forget(link)

    def cost_changed(self, link: Link, was: float) -> None:
        """Move the trees that a link's new cost makes too dear, if they pay by the hour."""
        if self._seeks_cheapest:
            channels = self._book.channels if link.cost < was else link.reservations
            self.outdated.update(channels)
            if was < math.inf and not self.repairing:  # New links come in crowds, and can wait.
                self._move_to_cheapest()

    def keep_bounds(self, channel: Channel) -> None:
        """Bring a tree back within its bounds, after they or a link's delay have changed."""
        self.repairs.rank_again(channel)
        self.review.wake(channel)
        if channel.bounded and channel.bounds(channel.tree).exceeded_at():
            self._cut_lost(channel)
            self._commit(move.into_bounds(channel))

    def source_moved(self, channel: Channel) -> None:
        self._book.prepare_new_root(channel)
        self._commit(repair.uprooted(self._book, channel))
        self.repairs.schedule(channel, "room")
        self.repair_slice()

    def rehome(self, channel: Channel) -> None:
        """Follow a port of the channel that has gained or lost its limit."""
        self._cut_lost(channel)
        self._book.prepare_new_root(channel)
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
            if self.review.held and any(change.drop for change in proposal.changes):
                self.settle_holds()
            self._book.commit(proposal)
            for change in proposal.changes:
                if change.cause in ("shed", "preempted", "bounds", "drain"):
                    self.repairs.schedule(change.channel, "room")
                if self._seeks_cheapest and _may_outdate_tree(change):
                    self.outdated.add(change.channel.id)

    def _finish_poll(self) -> None:
        book = self._book
        if not self._keep_promises():
            return
        self.poll_unfinished = False
        if book.load_fell:
            book.load_fell = False
            book.bypasses.retry("no room")
        self.protect()
        self._relieve()
        book.retry_failed(book.now)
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

    def _on_drained(self) -> list[Channel]:
        """The channels on drained links, dearest first. A move that is taken back leaves some."""
        network, channels = self._book.network, self._book.channels
        held = [
            each for tail in network.drained for each in network.with_detours(network.links[tail])
        ]
        ids = sorted({id for link in held for id in link.reservations})
        return sorted([channels[id] for id in ids], key=attrgetter("rank"), reverse=True)

    def _leave_drained(self, may_interrupt: bool) -> None:
        for channel in self._on_drained():
            self._cut_lost(channel)
            self._commit(move.off_drained(channel, may_interrupt))

    def _relieve(self) -> None:
        """Move trees off the links that have been overloaded for several polls."""
        book = self._book
        for link in self.overloads.count_poll():
            for id in sorted(link.reservations):
                if self._keep_promises() and id in link.reservations:
                    self._commit(move.off_overloaded(book, book.channels[id], link))

    def _move_trees(self) -> None:
        self._move_to_cheapest()
        rota = self.replanning.trees
        for channel in rota.turns(self._book):
            if not self._keep_promises():
                return
            proposal, work = move.to_cheaper_tree(self._book, channel)
            self._commit(proposal)
            rota.spend(work + GRANT * bool(proposal))

    def _move_to_cheapest(self) -> None:
        """Give outdated channels their cheapest trees, for as long as one search's budget lasts."""
        book, outdated = self._book, self.outdated
        allowance = book.rules.budget
        for id in sorted(outdated):
            if allowance < 0 or not self._keep_promises():
                return
            proposal, work = move.to_cheapest_tree(book, book.channels[id])
            self._commit(proposal)
            outdated.discard(id)
            allowance -= work

    def _review(self) -> None:
        """Offer again the requests that can now pay, the dearest first.

        Only refusals count toward `reoffers_per_poll`, so that free room is filled at once.
        """
        refusals = self._book.rules.reoffers_per_poll
        for offer in islice(self._due_offers(), LOOKS_PER_REFUSAL * refusals):
            for request in offer.requests:
                if not self._keep_promises():
                    return
                self.offer_again(request)
            if offer.requests and not any(request.promised for request in offer.requests):
                self._lower_bids(offer)
                if not (refusals := refusals - 1):
                    return

    def _due_offers(self) -> Iterator[reoffer.Offer]:
        """Offer those who were withdrawn, and then give what each look finds, even if nothing."""
        for request in sorted(self._book.withdrawn, key=dearest_first):
            yield reoffer.Offer([request])
        for channel in self.review.dearest_due():
            while self.review.needs_look(channel):
                yield self._able_to_pay(channel) or reoffer.Offer([])

    def _able_to_pay(self, channel: Channel) -> reoffer.Offer | None:
        """Some of a channel's waiting requests that can pay. If there are none, it gets a watch."""
        if self.review.needs_look(channel):
            if isinstance(found := reoffer.look(self._book, channel), reoffer.Offer):
                return found
            self.review.keep(channel, found)
        return None

    def _lower_bids(self, offer: reoffer.Offer) -> bool:
        """Have requests that could pay together, and were refused, wait for a lower price."""
        for request, bid in (bids := reoffer.bids_together(self._book, offer)):
            self._book.set_bid(request, bid)
        return bool(bids)

    def _offer_to_cascade(self, request: Request) -> None:
        """Offer a new request, and let the stages' verdict on those who wait stand.

        The stages have just gathered all the dead revenue that they would. Whoever could pay only
        thanks to this join would, if offered again, find links free that it had itself paid for.
        """
        channel = self._book.channels[request.channel]
        was_due_an_offer = self._able_to_pay(channel)
        self._offer(request, "join")
        if not was_due_an_offer:
            self.review.hold(channel)
            if reoffer.may_displace(self._book, channel):
                self.settle_holds()

    def _offer(self, request: Request, cause: Cause) -> None:
        """Put a request before its policy. If that refuses, its priority may still admit it."""
        proposal = admit.judged(self._book, request, cause)
        (ruling,) = proposal.changes[0].rulings
        if ruling.verdict != "admitted" and "error" not in ruling.details:
            proposal = displace.by_priority(self._book, request, cause) or proposal
        self._commit(proposal)
        channel = self._book.channels[request.channel]
        if request in channel.waiting and not channel.judge.pools:
            self._book.set_bid(request, reoffer.bid_alone(self._book, request))
        elif request.status == "refused" and self._book.rules.hourly:
            self._book.withdraw(request)  # It will never pay, so it must not help to hold a link.


def _may_outdate_tree(change: TreeChange) -> bool:
    """Whether a change alters a tree, or the set of nodes that it has to reach."""
    channel = change.channel
    left = [each.request.node for each in change.rulings if each.verdict == "left"]
    return change.reshapes or any(n in channel.tree and not channel.serves(n) for n in left)
