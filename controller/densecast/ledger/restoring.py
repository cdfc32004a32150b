"""Builds a ledger from its records. It goes on to decide exactly as the one that was saved."""

from __future__ import annotations

from copy import copy, deepcopy
from dataclasses import replace
from typing import Any

from densecast.ledger.events import ChannelSet, LinkSet
from densecast.ledger.ledger import Ledger
from densecast.ledger.pages import TreePage, joined
from densecast.ledger.propose import move
from densecast.ledger.records import (
    ChannelRecord,
    LedgerRecord,
    LinkRecord,
    Records,
    RequestRecord,
    copy_as,
    everything,
)
from densecast.ledger.rules import Rules

_SHAPING = ("policy", "gamma", "seed", "late_admission")


def restore(records: Records, rules: Rules | None = None) -> Ledger:
    """The ledger that these records came from, under `rules` or else its own.

    Under another policy or other stages, promises stand and every other request is offered anew.
    Under other accounts, the sums of money start again.
    """
    stored: LedgerRecord = records["ledger"][0]
    rules = rules or stored.rules
    alike = all(getattr(rules, name) == getattr(stored.rules, name) for name in _SHAPING)
    ledger = Ledger(rules)
    book, scheduler = ledger.book, ledger.scheduler
    settled = replace(stored.settled)
    if rules.accounts != stored.rules.accounts:  # Sums of the two kinds must not be mixed.
        settled, requests = settled.without_money(), records.get("request", ())
        if not rules.hourly:
            settled.offered_revenue += sum(each.request.revenue for each in requests)
    book.restore(stored.now, settled, deepcopy(stored.history))
    for part, since in stored.drains:
        book.set_drain(part, since)
    for link in records.get("link", ()):
        _restore_link(ledger, link)
    for each in records.get("channel", ()):
        ledger.pages.saved[each.id] = [TreePage(each.id, 0, each.trees, each.staked)]
    for page in sorted(records.get("page", ()), key=lambda page: page.number):
        ledger.pages.saved[page.channel].append(page)
    unsaved_losses = [_restore_channel(ledger, each, alike) for each in records.get("channel", ())]
    if sum(unsaved_losses) > stored.with_lost:
        raise ValueError("a tree names a link that is not there")
    for request in records.get("request", ()):
        _restore_request(ledger, request, alike)
    for bypass in records.get("bypass", ()):
        book.set_bypass(bypass.tail, bypass)
    book.bypasses.restore(stored.stale_bypasses)
    for channel in ledger.channels.values():
        channel.judge.brief()
    if stored.replanning and book.policies.replans:
        scheduler.replanning = deepcopy(stored.replanning)
    book.load_fell = stored.load_fell
    scheduler.review.restore(records.get("watch", ()) if alike else ())
    outdated = [] if alike else records.get("watch", ())
    book.changes.watches.update(watch.channel for watch in outdated)
    scheduler.outdated.update(stored.outdated if rules == stored.rules else ())
    scheduler.poll_unfinished = stored.poll_unfinished
    scheduler.repairs.restore(stored.room_grew)
    if alike:
        ledger.take_changes()
    if rules != stored.rules:  # Bids and watches were made at other prices.
        for channel in list(book.with_waiting):
            scheduler.review.wake(channel)
            for request in channel.waiting:
                book.set_bid(request, None)
    if not alike:  # Drop the branches that only the old policy's stakes had a use for.
        for channel in ledger.channels.values():
            book.commit(move.trimmed(channel))
    return ledger


def twin_of(ledger: Ledger) -> Ledger:
    """Another ledger in the same state, on which an event can be tried without consequence."""
    records: dict[str, list[Any]] = {}
    for kind, _, record in everything(ledger):
        if isinstance(record, RequestRecord):
            record = record._replace(request=copy(record.request))
        if record is not None:
            records.setdefault(kind, []).append(record)
    return restore(records)


def closed_accounts(records: Records, rules: Rules) -> str | None:
    """Say what the stored accounts came to, if restoring them under these rules closes them."""
    for stored in records["ledger"]:
        if stored.rules.accounts != rules.accounts:
            totals = restore(deepcopy(records)).totals(stored.now)
            return (
                f"admission.accounts is now {rules.accounts}, and the state was kept under"
                f" {stored.rules.accounts}. Those accounts are closed, with a revenue of"
                f" {totals.revenue:g} and a cost of {totals.cost:g}, and the sums start again"
            )
    return None


def _restore_link(ledger: Ledger, stored: LinkRecord) -> None:
    link = ledger.book.set_link(copy_as(LinkSet, stored, time=ledger.now))
    ledger.book.measure(link, stored.other_bps)
    if stored.overloaded_polls:
        ledger.scheduler.overloads.polls[link.tail] = stored.overloaded_polls


def _restore_channel(ledger: Ledger, stored: ChannelRecord, alike: bool) -> bool:
    """Restore a channel. True if it has lost a link since it was last saved."""
    book, scheduler = ledger.book, ledger.scheduler
    (*earlier, real), staked = joined(ledger.pages.saved[stored.id])
    lost_since = {edge.child for edge in real if edge.link not in ledger.network.links}
    lost_since.difference_update(stored.lost, [way.head.switch for way in stored.detours])
    for way in stored.detours:
        book.bypasses.open_detour(way)
    channel = book.restore_channel(
        copy_as(ChannelSet, stored, time=ledger.now, channel=stored.id),
        edges=real,
        lost=[*stored.lost, *lost_since],
        times=(stored.moved_at, stored.grew_at, stored.resumed_at),
    )
    book.bar(channel, stored.barred_until)
    if stored.repair_due:
        scheduler.repairs.schedule(channel, stored.repair_due)
    if stored.repair_tried:
        scheduler.repairs.tried[channel] = set(stored.repair_tried)
    if lost_since:
        scheduler.repairs.note_failure(channel)
    if alike:
        channel.judge.restore_stages(earlier, staked)
    return bool(lost_since)


def _restore_request(ledger: Ledger, stored: RequestRecord, alike: bool) -> None:
    request = stored.request
    ledger.book.restore_request(request, is_known_to_policy=alike)
    if alike:
        ledger.channels[request.channel].judge.restore_stakes(request, stored.stakes)
