"""The desk as rows. Reading them back gives a desk that goes on to decide exactly alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any, NamedTuple, Optional

from densecast.admission.graph import Edge
from densecast.ledger.channel import Channel, Rules
from densecast.ledger.density import History
from densecast.ledger.desk import Desk
from densecast.ledger.events import ChannelId
from densecast.ledger.ledger import Changes
from densecast.ledger.request import Request, Totals
from densecast.network.links import Port

_SHAPING = ("policy", "gamma", "seed", "late_admission")
Rows = dict[str, list[Any]]
StoredEdge = tuple[int, int, float, Port]


class DeskRow(NamedTuple):
    rules: Rules
    now: float
    settled: Totals
    history: History
    prices_fell: bool
    review_round: int
    review_under_way: bool


class LinkRow(NamedTuple):
    tail: Port
    head: Port
    capacity_bps: int
    open: bool
    other_bps: int
    overloaded_polls: int


class ChannelRow(NamedTuple):
    """There are η `trees`, of which the last is real. `staked` orders each stage's nodes."""

    id: ChannelId
    switch: int
    rate_bps: int
    trees: list[list[StoredEdge]]
    staked: list[list[int]]
    barred_until: list[tuple[Port, float]]
    asked: list[tuple[int, float]]
    reviewed: int
    moved_at: Optional[float]


class RequestRow(NamedTuple):
    """`stakes` is the revenue that each stage saw: dead, unless that stage's tree has the node."""

    request: Request
    stakes: list[Optional[float]]


KINDS: dict[str, type] = {
    "ledger": DeskRow,
    "link": LinkRow,
    "channel": ChannelRow,
    "request": RequestRow,
}


def key_of(kind: str, value: Any) -> object:
    if kind == "request":
        return value.request.channel, value.request.receiver
    return () if kind == "ledger" else value[0]


def stale_keys(changes: Changes) -> Iterator[tuple[str, Any]]:
    yield "ledger", ()
    yield from (("link", tail) for tail in changes.links)
    yield from (("channel", id) for id in changes.channels)
    yield from (("request", (request.channel, request.receiver)) for request in changes.requests)


def record(desk: Desk, kind: str, key: Any) -> object:
    """The present value under a key, or None if it is gone."""
    ledger, review = desk.ledger, desk.review
    if kind == "ledger":
        state = ledger.rules, ledger.now, ledger.settled, ledger.density.history
        return DeskRow(*state, ledger.prices_fell, review.round, review.under_way)
    if kind == "link":
        link = ledger.network.links.get(key)
        return link and LinkRow(*[getattr(link, name) for name in LinkRow._fields])
    if kind == "channel":
        return _channel_row(ledger.channels[key]) if key in ledger.channels else None
    channel = ledger.channels.get(key[0])
    if channel is None or key[1] not in channel.requests:
        return None
    request = channel.requests[key[1]]
    stakes = [stage.stakes.get(request.switch, {}).get(key[1]) for stage in channel.stages]
    return RequestRow(request, stakes)


def stored_rules(rows: Rows) -> Rules:
    rules: Rules = rows["ledger"][0].rules
    return rules


def restore(rows: Rows, rules: Rules) -> Desk:
    """Under another policy or other stages, promises stand and the rest is offered anew."""
    desk = Desk(rules)
    ledger = desk.ledger
    stored = rows["ledger"][0]
    ledger.now, ledger.settled, ledger.density.history = stored[1:4]
    ledger.prices_fell, desk.review.round, desk.review.under_way = stored[4:]
    ledger.prices_fell |= rules != stored.rules
    alike = all(getattr(rules, n) == getattr(stored.rules, n) for n in _SHAPING)

    for link_row in rows.get("link", ()):
        link = ledger.network.set_link(*link_row[:4])
        ledger.network.measure(link, link_row.other_bps)
        link.overloaded_polls = link_row.overloaded_polls
    for row in rows.get("channel", ()):
        _restore_channel(desk, row, alike)
    for request, stakes in rows.get("request", ()):
        channel = ledger.channels[request.channel]
        request.withdrawn |= request.status == "waiting" and not alike
        if not request.withdrawn:
            channel.policy.enrol(request.receiver, request.switch, admitted=request.promised)
        for stage, stake in zip(channel.stages, stakes if alike else ()):
            if stake is not None:
                stage.stakes[request.switch][request.receiver] = stake
        ledger.enter(request)
        ledger.density.count(channel, request, +1)
    if alike:
        desk.take_changes()
    else:
        for channel in ledger.channels.values():
            channel.trim()
        ledger.changes.channels.update(ledger.channels)
    return desk


def _channel_row(channel: Channel) -> ChannelRow:
    stages = channel.stages
    trees: list[Any] = [list(stage.tree) for stage in stages] or [list(channel.policy.tree)]
    staked: list[Any] = [list(stage.stakes) for stage in stages]
    return ChannelRow(
        channel.id,
        channel.switch,
        channel.rate_bps,
        trees,
        staked,
        list(channel.weights.barred_until.items()),
        list(channel.asked.items()),
        channel.reviewed,
        channel.moved_at,
    )


def _restore_channel(desk: Desk, stored: ChannelRow, alike: bool) -> None:
    ledger = desk.ledger
    channel = Channel(stored.id, stored.switch, stored.rate_bps, ledger.network, ledger.rules)
    ledger.channels[stored.id] = channel
    channel.weights.barred_until.update(stored.barred_until)
    channel.reviewed, channel.moved_at = stored.reviewed, stored.moved_at
    *earlier, real = [[Edge(*edge) for edge in tree] for tree in stored.trees]
    channel.graft(real)
    if alike:
        channel.asked.update(stored.asked)
        for stage, edges in zip(channel.stages, earlier):
            stage.tree.graft(edges)
        for stage, nodes in zip(channel.stages, stored.staked):
            stage.stakes = {node: {} for node in nodes}
