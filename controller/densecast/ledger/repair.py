"""Repair: an admitted request that has lost its stream is reattached, never judged again.

The work is done in counted slices, so that a large failure stalls nothing and replays alike.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator
from typing import TYPE_CHECKING, Any

from densecast.admission.graph import cheapest_branch
from densecast.ledger.channel import Channel, RepairDue
from densecast.ledger.events import Cause
from densecast.ledger.losses import Loss, changes_for, revenue_of
from densecast.ledger.preemption import clear_path
from densecast.ledger.proposal import Change, Proposal, Ruling
from densecast.ledger.request import Request, dearest_first
from densecast.network.links import Port
from densecast.network.prices import PromisedWeights

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger

REQUESTS_PER_SLICE = 128
"""A slice takes whole channels, until they have this many requests between them."""

BAR_SECONDS = 30.0
"""How long a channel avoids a port for which a switch refused its flow."""


def schedule(ledger: Ledger, channel: Channel, why: RepairDue) -> None:
    """Have a coming slice look at a channel's interrupted requests."""
    channel.repair_due = "failure" if channel.repair_due == "failure" else why
    ledger.in_repair.add(channel)
    ledger.changes.channels.add(channel.id)


def retry_where_room_grew(ledger: Ledger) -> None:
    """Schedule the channels that could use room freed since the last call.

    A request that no path leads to is not searched for until the topology has changed.
    """
    if not ledger.room_grew:
        return
    network, ledger.room_grew = ledger.network, False
    for channel in ledger.with_interrupted - ledger.in_repair:
        if channel.cut_off_at == network.rewirings:
            continue
        if any(network.connected(channel.root, r.node) for r in channel.interrupted):
            schedule(ledger, channel, "room")
        else:
            channel.cut_off_at = network.rewirings


def run_slice(ledger: Ledger) -> None:
    """Repair the most urgent channels: cut off what they have lost, and reattach dearest first."""
    after_failure = {c: c.repair_due == "failure" for c in _most_urgent(ledger)}
    for channel in after_failure:
        cut_lost(ledger, channel)
        channel.repair_due = None
        ledger.in_repair.remove(channel)
        ledger.changes.channels.add(channel.id)
    connected, hopeless = ledger.network.connected, set()
    reachable = [r for c in after_failure for r in c.interrupted if connected(c.root, r.node)]
    for request in sorted(reachable, key=dearest_first):
        channel = ledger.channels[request.channel]
        barred = request.receiver.port in channel.weights.barred_until
        if request.status != "interrupted" or barred or (channel, request.node) in hopeless:
            continue
        if proposal := _reattachment(ledger, channel, request, after_failure[channel]):
            ledger.commit(proposal)
            for victim in proposal.changes[:-1]:
                schedule(ledger, victim.channel, "room")
        else:
            hopeless.add((channel, request.node))


def cut_lost(ledger: Ledger, channel: Channel) -> None:
    """Drop the part of a tree that hangs on failed links, which interrupts its requests."""
    if channel.lost:
        tree = channel.without(sorted(channel.lost))
        ledger.commit(Proposal([Change.to(tree, channel, "failure")]))


def bar(ledger: Ledger, channel: Channel, ports: Collection[Port]) -> None:
    """Take a channel off ports, of links or of receivers, and keep it off them for a while."""
    channel.weights.barred_until.update(dict.fromkeys(ports, ledger.now + BAR_SECONDS))
    ledger.with_bars.add(channel)
    tree = channel.without([edge.child for edge in channel.tree if edge.link in ports])
    admitted = [r for r in channel.requests.values() if r.status == "admitted"]
    barred = sorted([r for r in admitted if r.receiver.port in ports], key=dearest_first)
    needed = {request.node for request in admitted if request not in barred}
    for request in barred:
        tree.prune(request.node, needed.__contains__)
    rulings = [Ruling(request, "interrupted") for request in barred]
    ledger.commit(Proposal([Change.to(tree, channel, "failure", rulings=rulings)]))
    schedule(ledger, channel, "room")


def lift_bars(ledger: Ledger) -> None:
    for channel in list(ledger.with_bars):
        barred = channel.weights.barred_until
        for port in [port for port, until in barred.items() if until <= ledger.now]:
            del barred[port]
            ledger.changes.channels.add(channel.id)
            ledger.prices_fell = ledger.room_grew = True
        if not barred:
            ledger.with_bars.remove(channel)


def _most_urgent(ledger: Ledger) -> Iterator[Channel]:
    """The channels of one slice. Those that a path can still reach come first."""

    def urgency(channel: Channel) -> tuple[Any, ...]:
        cut_off = bool(channel.lost) and not any(
            ledger.network.connected(channel.root, node) for node in channel.lost
        )
        return cut_off, channel.repair_due != "failure", -len(channel.requests), channel.id

    allowance = REQUESTS_PER_SLICE
    for channel in sorted(ledger.in_repair, key=urgency):
        if allowance > 0:
            allowance -= max(1, len(channel.requests) if channel.lost else len(channel.interrupted))
            yield channel


def _reattachment(
    ledger: Ledger, channel: Channel, request: Request, after_failure: bool
) -> Proposal | None:
    """A branch with room, or one on which other traffic gives way, or else lesser requests.

    A lower priority always gives way. Right after a failure so does less revenue, just as if the
    repair had overbooked the links and they were shed.
    """
    node, rulings = request.node, [Ruling(request, "admitted")]
    for weights in (channel.weights, PromisedWeights(channel.weights)):
        branch = cheapest_branch(weights, channel.tree, node)
        if branch is not None:
            return Proposal([Change(channel, "repair", branch, rulings=rulings)], True)
    lowest = min(ledger.admitted_priorities, default=request.priority)
    if not after_failure and lowest >= request.priority:
        return None
    gain = revenue_of([r for r in channel.at[node] if r.status == "interrupted"])

    def lower(loss: Loss) -> bool:
        return loss.priority < request.priority

    def lesser(loss: Loss) -> bool:
        return loss.worth < (request.priority, gain / channel.rate_bps)

    cause: Cause = "preempted"
    found = clear_path(ledger, channel, node, lower, keeps_promise=True)
    if found is None and after_failure and not channel.idle:
        cause, found = "shed", clear_path(ledger, channel, node, lesser, keeps_promise=True)
        if (
            found
            and revenue_of([r for r in found.dropped if r.priority == request.priority]) >= gain
        ):
            return None
    if found is None:
        return None
    victims = changes_for(found.losses, cause, displaced_by=channel.id)
    return Proposal([*victims, Change(channel, "repair", found.branch, rulings=rulings)], True)
