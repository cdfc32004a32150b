"""The ledger as plain records. Restoring them gives a ledger that goes on to decide exactly alike.

A record is stored as a list of its fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from itertools import accumulate
from typing import Any, NamedTuple, Optional

from densecast.admission.graph import Edge
from densecast.ledger.channel import Channel, RepairDue
from densecast.ledger.demand import History
from densecast.ledger.earnings import Totals
from densecast.ledger.events import ChannelId
from densecast.ledger.ledger import Changes, Ledger
from densecast.ledger.proposal import Change, Proposal
from densecast.ledger.replanning import Replanning
from densecast.ledger.request import Request
from densecast.ledger.review import Review
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.network.links import Port

Records = Mapping[str, Sequence[Any]]
StoredEdge = tuple[int, int, float, Port]
_SHAPING = ("policy", "gamma", "seed", "late_admission")


class LedgerRecord(NamedTuple):
    rules: Rules
    now: float
    settled: Totals
    history: History
    prices_fell: bool
    review_round: int
    review_under_way: bool
    rules_version: int = 1
    room_grew: bool = True
    replanning: Optional[Replanning] = None


class LinkRecord(NamedTuple):
    tail: Port
    head: Port
    capacity_bps: int
    open: bool
    other_bps: int
    overloaded_polls: int
    stream_share: float = 0.0
    premium: float = 1.0
    cost: float = 1.0
    delay: float = 0.0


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
    quoted: list[tuple[int, float]]
    reviewed: int
    moved_at: Optional[float]
    port: int = 0
    idle: bool = False
    grew_at: float = 0.0
    lost: tuple[int, ...] = ()
    repair_due: RepairDue = None
    resumed_at: Optional[float] = None
    max_hops: Optional[int] = None
    max_delay: Optional[float] = None
    protect: bool = False


class RequestRecord(NamedTuple):
    """`stakes` is the revenue that each stage saw: dead, unless that stage's tree has the node."""

    request: Request
    stakes: list[Optional[float]]


KINDS: dict[str, type] = {
    "ledger": LedgerRecord,
    "link": LinkRecord,
    "channel": ChannelRecord,
    "request": RequestRecord,
}


def stale_keys(changes: Changes) -> Iterator[tuple[str, Any]]:
    """The kinds and keys of the records that these changes have outdated."""
    yield "ledger", ()
    yield from (("link", tail) for tail in changes.links)
    yield from (("channel", id) for id in changes.channels)
    yield from (("request", (request.channel, request.receiver)) for request in changes.requests)


def key_of(kind: str, record: Any) -> Any:
    if kind == "request":
        return record.request.channel, record.request.receiver
    return () if kind == "ledger" else record[0]


def record(ledger: Ledger, kind: str, key: Any) -> object:
    """The present record under a key, or None if it is gone. Encode it before the next event."""
    if kind == "ledger":
        state = ledger.rules, ledger.now, ledger.settled, ledger.density.demand.history
        review = ledger.prices_fell, ledger.review.round, ledger.review.under_way
        return LedgerRecord(*state, *review, RULES_VERSION, ledger.room_grew, ledger.replanning)
    if kind == "link":
        link = ledger.network.links.get(key)
        return link and LinkRecord(*[getattr(link, name) for name in LinkRecord._fields])
    if kind == "channel":
        return _channel_record(ledger.channels[key]) if key in ledger.channels else None
    channel = ledger.channels.get(key[0])
    if channel is None or key[1] not in channel.requests:
        return None
    request = channel.requests[key[1]]
    stakes = [stage.stakes.get(request.node, {}).get(key[1]) for stage in channel.stages]
    return RequestRecord(request, stakes)


def restore(records: Records, rules: Rules | None = None) -> Ledger:
    """The ledger that these records came from, under `rules` or else its own.

    Under another policy or other stages, promises stand and every other request is offered anew.
    """
    stored: LedgerRecord = records["ledger"][0]
    rules = rules or stored.rules
    alike = all(getattr(rules, name) == getattr(stored.rules, name) for name in _SHAPING)
    ledger = Ledger(rules)
    ledger.now, ledger.settled = stored.now, replace(stored.settled)
    ledger.density.demand.history = deepcopy(stored.history)
    if stored.replanning and rules.replans:
        ledger.replanning = deepcopy(stored.replanning)
    ledger.review = Review(stored.review_round, stored.review_under_way)
    for link in records.get("link", ()):
        _restore_link(ledger, link)
    for channel in records.get("channel", ()):
        _restore_channel(ledger, channel, alike)
    ledger.channel_ids = sorted(ledger.channels)
    for request in records.get("request", ()):
        _restore_request(ledger, request, alike)
    for channel in ledger.channels.values():
        channel.brief_policy()
    ledger.prices_fell = stored.prices_fell or rules != stored.rules
    ledger.room_grew = stored.room_grew
    if alike:
        ledger.take_changes()
    else:
        for channel in ledger.channels.values():
            _trim(ledger, channel)
    return ledger


def _channel_record(channel: Channel) -> ChannelRecord:
    stages = channel.stages
    trees: list[Any] = [*[list(stage.tree) for stage in stages[:-1]], list(channel.tree)]
    staked: list[Any] = [list(stage.stakes) for stage in stages]
    return ChannelRecord(
        channel.id,
        channel.switch,
        channel.rate_bps,
        _without_repeats(trees),
        _without_repeats(staked),
        list(channel.weights.barred_until.items()),
        list(channel.quoted.items()),
        channel.reviewed,
        channel.moved_at,
        channel.port.number,
        channel.idle,
        channel.grew_at,
        tuple(sorted(channel.lost)),
        channel.repair_due,
        channel.resumed_at,
        channel.max_hops,
        channel.max_delay,
        channel.protect,
    )


def _without_repeats(lists: list[Any]) -> list[Any]:
    return [None if each == before else each for before, each in zip([None, *lists], lists)]


def _with_repeats(lists: Iterable[Any]) -> list[Any]:
    return list(accumulate(lists, lambda before, each: before if each is None else each))


def _restore_link(ledger: Ledger, stored: LinkRecord) -> None:
    link = ledger.network.set_link(
        *stored[:4], stored.stream_share, cost=stored.cost, delay=stored.delay
    )
    ledger.network.measure(link, stored.other_bps)
    ledger.network.set_premium(link, stored.premium if ledger.density.learns else 1.0)
    link.overloaded_polls = stored.overloaded_polls
    if link.overloaded_polls:
        ledger.counting_overload.add(link.tail)


def _restore_channel(ledger: Ledger, stored: ChannelRecord, alike: bool) -> None:
    port = Port(stored.switch, stored.port)
    channel = Channel(stored.id, port, stored.rate_bps, ledger.network, ledger.rules)
    ledger.channels[stored.id] = channel
    channel.weights.barred_until.update(stored.barred_until)
    channel.reviewed, channel.moved_at = stored.reviewed, stored.moved_at
    channel.idle, channel.grew_at = stored.idle, stored.grew_at
    channel.resumed_at, channel.protect = stored.resumed_at, stored.protect
    channel.max_hops, channel.max_delay = stored.max_hops, stored.max_delay
    channel.lost, channel.repair_due = set(stored.lost), stored.repair_due
    if stored.barred_until:
        ledger.with_bars.add(channel)
    if stored.repair_due:
        ledger.in_repair.add(channel)
    *earlier, real = _with_repeats(tree and list(map(Edge._make, tree)) for tree in stored.trees)
    channel.tree.graft(real)
    for edge in real:
        if edge.child not in channel.lost:
            ledger.reserve(channel, edge.link)
    if alike:
        channel.quoted.update(stored.quoted)
        for stage, edges in zip(channel.stages[:-1], earlier):
            stage.tree.graft(edges)
        for stage, nodes in zip(channel.stages, _with_repeats(stored.staked)):
            stage.stakes = {node: {} for node in nodes}


def _restore_request(ledger: Ledger, stored: RequestRecord, alike: bool) -> None:
    request = stored.request
    channel = ledger.channels[request.channel]
    request.node = ledger.network.node_at(request.receiver.port)
    if request.status == "refused" and ledger.rules.late_admission:
        request.status = "waiting"
    request.withdrawn |= request.status == "waiting" and not alike
    for stage, stake in zip(channel.stages, stored.stakes if alike else ()):
        if stake is not None:
            stage.stakes.setdefault(request.node, {})[request.receiver] = stake
    ledger.file(request)
    ledger.density.demand.count(channel, request, +1)


def _trim(ledger: Ledger, channel: Channel) -> None:
    """Drop the branches that only the old policy's stakes had a use for."""
    tree = channel.tree.copy()
    for edge in channel.tree:
        tree.prune(edge.child, channel.serves)
    ledger.commit(Proposal([Change.to(tree, channel, "leave")]))
