"""The ledger as plain records.

A record is stored as a list of its fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple, Optional, TypeVar

from densecast.ledger.bypasses import Bypass, way_of
from densecast.ledger.channel import Channel
from densecast.ledger.demand import History
from densecast.ledger.due.repairs import Reason
from densecast.ledger.due.rota import Replanning
from densecast.ledger.earnings import Totals
from densecast.ledger.events import ChannelId, Part, Receiver, Way
from densecast.ledger.ledger import Changes, Ledger
from densecast.ledger.pages import Pages, Staked, TreePage, Trees
from densecast.ledger.propose.reoffer import Watch
from densecast.ledger.request import Request
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.network.links import Port

Fields = TypeVar("Fields", bound=NamedTuple)
Records = Mapping[str, Sequence[Any]]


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
    drains: tuple[tuple[Part, float], ...] = ()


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
    """`trees` and `staked` are its first page."""

    id: ChannelId
    switch: int
    rate_bps: int
    trees: Trees
    staked: Staked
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
    "page": TreePage,
    "request": RequestRecord,
    "bypass": Bypass,
    "watch": Watch,
}


def copy_as(kind: type[Fields], source: object, **given: Any) -> Fields:
    """A record or event with the fields given, and the others read from `source` by name."""
    values = [given[name] if name in given else getattr(source, name) for name in kind._fields]
    return kind._make(values)


def changed(ledger: Ledger, changes: Changes) -> Iterator[tuple[str, Any, object]]:
    """The kind, key and present value of each record that these changes have outdated.

    The value is None if the record is gone. Encode it before the next event.
    """
    return _records(ledger, changes, ledger.pages)


def everything(ledger: Ledger) -> Iterator[tuple[str, Any, object]]:
    """What `changed` would give if all had changed. Asking does not count as saving."""
    tails, ids = set(ledger.network.links), set(ledger.channels)
    requests = set(ledger.requests())
    changes = Changes(links=tails, bypasses=tails, channels=ids, watches=ids, requests=requests)
    return _records(ledger, changes, Pages())


def _records(ledger: Ledger, changes: Changes, paging: Pages) -> Iterator[tuple[str, Any, object]]:
    yield "ledger", (), ledger_record(ledger)
    for tail in changes.links | changes.link_records:
        link, polls = ledger.network.links.get(tail), ledger.scheduler.overloads.polls.get(tail, 0)
        yield "link", tail, link and copy_as(LinkRecord, link, overloaded_polls=polls, premium=1.0)
    for id in changes.channels | changes.channel_records:
        channel = ledger.channels.get(id)
        outdated, pages = paging.update(id, channel), paging.saved.get(id, [])
        yield "channel", id, channel and _channel_record(ledger, channel, pages[0])
        for number in filter(None, outdated):
            yield "page", (id, number), pages[number] if number < len(pages) else None
    for tail in changes.bypasses:
        yield "bypass", tail, ledger.book.bypasses.around.get(tail)
    for id in changes.watches:
        channel = ledger.channels.get(id)
        yield "watch", id, channel and ledger.scheduler.review.watches.get(channel)
    for key in {(request.channel, request.receiver) for request in changes.requests}:
        yield "request", key, _request_record(ledger, *key)


def key_of(kind: str, record: Any) -> Any:
    if kind == "request":
        return record.request.channel, record.request.receiver
    if kind == "page":
        return record.channel, record.number
    return () if kind == "ledger" else record[0]


def ledger_record(ledger: Ledger) -> LedgerRecord:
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
        drains=tuple(sorted(ledger.network.drains.items())),
        with_lost=len(ledger.book.with_lost),
        stale_bypasses=tuple(sorted(ledger.book.bypasses.stale)),
    )


def _channel_record(ledger: Ledger, channel: Channel, first: TreePage) -> ChannelRecord:
    repairs = ledger.scheduler.repairs
    return copy_as(
        ChannelRecord,
        channel,
        trees=first.trees,
        staked=first.staked,
        barred_until=list(channel.weights.barred_until.items()),
        quoted=[],
        reviewed=0,
        port=channel.port.number,
        lost=tuple(sorted(channel.lost)),
        detours=tuple(map(way_of, channel.detours)),
        repair_due=repairs.due.get(channel),
        repair_tried=tuple(sorted(repairs.tried.get(channel, ()))),
    )


def _request_record(ledger: Ledger, id: ChannelId, receiver: Receiver) -> RequestRecord | None:
    request = ledger.request(id, receiver)
    return RequestRecord(request, ledger.channels[id].judge.stakes_of(request)) if request else None
