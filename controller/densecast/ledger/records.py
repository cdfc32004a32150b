"""The ledger as plain records. Restoring them gives a ledger that goes on to decide exactly alike.

A record is stored as a list of its fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple, Optional, TypeVar

from densecast.admission.graph import Edge
from densecast.ledger.bypasses import Bypass, way_of
from densecast.ledger.channel import Channel
from densecast.ledger.demand import History
from densecast.ledger.due.repairs import Reason
from densecast.ledger.due.rota import Replanning
from densecast.ledger.earnings import Totals
from densecast.ledger.events import ChannelId, ChannelSet, LinkSet, Way
from densecast.ledger.ledger import Changes, Ledger
from densecast.ledger.propose import move
from densecast.ledger.propose.reoffer import Watch
from densecast.ledger.request import Request
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.network.links import Port

Fields = TypeVar("Fields", bound=NamedTuple)
Records = Mapping[str, Sequence[Any]]
StoredEdge = tuple[int, int, float, Port]
_SHAPING = ("policy", "gamma", "seed", "late_admission")


class LedgerRecord(NamedTuple):
    rules: Rules
    now: float
    settled: Totals
    history: History
    load_fell: bool
    review_round: int  # This and the next are not used. They keep the later fields in their places.
    review_under_way: bool
    rules_version: int = 1
    room_grew: bool = True
    replanning: Optional[Replanning] = None
    stale_bypasses: tuple[Port, ...] = ()
    poll_unfinished: bool = False
    with_lost: int = 0
    """How many channels have lost a link. If more name a link that is not there, that is damage."""
    outdated: tuple[ChannelId, ...] = ()


class LinkRecord(NamedTuple):
    tail: Port
    head: Port
    capacity_bps: int
    open: bool
    other_bps: int
    overloaded_polls: int
    stream_share: float = 0.0
    premium: float = 1.0  # Not used. It keeps the later fields in their places.
    cost: float = 1.0
    delay: float = 0.0
    names: Optional[tuple[str, str]] = None
    failover: bool = True


class ChannelRecord(NamedTuple):
    """There are η `trees`, of which the last is real. `staked` orders each stage's nodes.

    In both, None repeats the entry before. Stages are alike wherever room is not scarce.
    """

    id: ChannelId
    switch: int
    rate_bps: int
    trees: list[Optional[list[StoredEdge]]]
    staked: list[Optional[list[int]]]
    barred_until: list[tuple[Port, float]]
    quoted: list[tuple[int, float]]  # This and the next are not used.
    reviewed: int
    moved_at: Optional[float]
    port: int = 0
    idle: bool = False
    grew_at: float = 0.0
    lost: tuple[int, ...] = ()
    repair_due: Optional[Reason] = None
    resumed_at: Optional[float] = None
    max_hops: Optional[int] = None
    max_delay: Optional[float] = None
    protect: bool = False
    repair_tried: tuple[int, ...] = ()
    detours: tuple[Way, ...] = ()


class RequestRecord(NamedTuple):
    """`stakes` is the revenue that each stage saw: dead, unless that stage's tree has the node."""

    request: Request
    stakes: list[Optional[float]]


KINDS: dict[str, type] = {
    "ledger": LedgerRecord,
    "link": LinkRecord,
    "channel": ChannelRecord,
    "request": RequestRecord,
    "bypass": Bypass,
    "watch": Watch,
}


def copy_as(kind: type[Fields], source: object, **given: Any) -> Fields:
    """A record or event with the fields given, and the others read from `source` by name."""
    values = [given[name] if name in given else getattr(source, name) for name in kind._fields]
    return kind._make(values)


def stale_keys(changes: Changes) -> Iterator[tuple[str, Any]]:
    """The kinds and keys of the records that these changes have outdated."""
    yield "ledger", ()
    yield from (("link", tail) for tail in changes.links | changes.link_records)
    yield from (("channel", id) for id in changes.channels | changes.channel_records)
    yield from (("bypass", tail) for tail in changes.bypasses)
    yield from (("watch", id) for id in changes.watches)
    yield from (("request", (request.channel, request.receiver)) for request in changes.requests)


def key_of(kind: str, record: Any) -> Any:
    if kind == "request":
        return record.request.channel, record.request.receiver
    return () if kind == "ledger" else record[0]


def record(ledger: Ledger, kind: str, key: Any) -> object:
    """The present record under a key, or None if it is gone. Encode it before the next event."""
    if kind == "ledger":
        return _ledger_record(ledger)
    if kind == "link":
        link, polls = ledger.network.links.get(key), ledger.scheduler.overloads.polls.get(key, 0)
        return link and copy_as(LinkRecord, link, overloaded_polls=polls, premium=1.0)
    if kind == "bypass":
        return ledger.book.bypasses.around.get(key)
    if kind == "watch":
        return ledger.channels.get(key) and ledger.scheduler.review.watches.get(
            ledger.channels[key]
        )
    if kind == "channel":
        return _channel_record(ledger, ledger.channels[key]) if key in ledger.channels else None
    channel = ledger.channels.get(key[0])
    if channel is None or key[1] not in channel.requests:
        return None
    request = channel.requests[key[1]]
    return RequestRecord(request, channel.judge.stakes_of(request))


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
    for link in records.get("link", ()):
        _restore_link(ledger, link)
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


def _ledger_record(ledger: Ledger) -> LedgerRecord:
    scheduler = ledger.scheduler
    return LedgerRecord(
        rules=ledger.rules,
        now=ledger.now,
        settled=ledger.settled,
        history=ledger.book.density.demand.history,
        load_fell=ledger.book.load_fell,
        review_round=0,
        review_under_way=False,
        rules_version=RULES_VERSION,
        room_grew=scheduler.repairs.room_grew,
        replanning=scheduler.replanning,
        poll_unfinished=scheduler.poll_unfinished,
        outdated=tuple(sorted(scheduler.outdated)),
        with_lost=len(ledger.book.with_lost),
        stale_bypasses=tuple(sorted(ledger.book.bypasses.stale)),
    )


def _channel_record(ledger: Ledger, channel: Channel) -> ChannelRecord:
    repairs = ledger.scheduler.repairs
    return copy_as(
        ChannelRecord,
        channel,
        trees=_without_repeats([*channel.judge.earlier_trees(), list(channel.tree)]),
        staked=_without_repeats(channel.judge.staked_nodes()),
        barred_until=list(channel.weights.barred_until.items()),
        quoted=[],
        reviewed=0,
        port=channel.port.number,
        lost=tuple(sorted(channel.lost)),
        detours=tuple(map(way_of, channel.detours)),
        repair_due=repairs.due.get(channel),
        repair_tried=tuple(sorted(repairs.tried.get(channel, ()))),
    )


def _without_repeats(lists: list[Any]) -> list[Any]:
    return [None if each == before else each for before, each in zip([None, *lists], lists)]


def _with_repeats(lists: Iterable[Any]) -> list[Any]:
    return list(accumulate(lists, lambda before, each: before if each is None else each))


def _restore_link(ledger: Ledger, stored: LinkRecord) -> None:
    link = ledger.book.set_link(copy_as(LinkSet, stored, time=ledger.now))
    ledger.book.measure(link, stored.other_bps)
    if stored.overloaded_polls:
        ledger.scheduler.overloads.polls[link.tail] = stored.overloaded_polls


def _restore_channel(ledger: Ledger, stored: ChannelRecord, alike: bool) -> bool:
    """Restore a channel. True if it has lost a link since it was last saved."""
    book, scheduler = ledger.book, ledger.scheduler
    channel = book.open_channel(copy_as(ChannelSet, stored, time=ledger.now, channel=stored.id))
    channel.moved_at, channel.grew_at = stored.moved_at, stored.grew_at
    channel.resumed_at = stored.resumed_at
    book.bar(channel, stored.barred_until)
    *earlier, real = _with_repeats(tree and list(map(Edge._make, tree)) for tree in stored.trees)
    lost_since = {edge.child for edge in real if edge.link not in ledger.network.links}
    lost_since.difference_update(stored.lost, [way.head.switch for way in stored.detours])
    for way in stored.detours:
        book.bypasses.open_detour(way)
    book.restore_tree(channel, real, [*stored.lost, *lost_since])
    if stored.repair_due:
        scheduler.repairs.schedule(channel, stored.repair_due)
    if stored.repair_tried:
        scheduler.repairs.tried[channel] = set(stored.repair_tried)
    if lost_since:
        scheduler.repairs.note_failure(channel)
    if alike:
        channel.judge.restore_stages(earlier, _with_repeats(stored.staked))
    return bool(lost_since)


def _restore_request(ledger: Ledger, stored: RequestRecord, alike: bool) -> None:
    request = stored.request
    request.node = ledger.network.node_at(request.receiver.port)
    if request.status == "refused" and ledger.rules.late_admission:
        request.status = "waiting"
    request.withdrawn |= request.status == "waiting" and not alike
    ledger.book.restore_request(request)
    if alike:
        ledger.channels[request.channel].judge.restore_stakes(request, stored.stakes)
