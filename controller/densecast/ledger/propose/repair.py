"""Repair: an admitted request that has lost its stream is reattached, never judged again."""

from __future__ import annotations

from collections.abc import Collection
from math import inf

from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause
from densecast.ledger.proposal import Proposal, Ruling, TreeChange
from densecast.ledger.propose.displace import clear_path
from densecast.ledger.propose.losses import Loss, changes_for, revenue_of
from densecast.ledger.request import Request, dearest_first
from densecast.ledger.view import View
from densecast.network.links import Port
from densecast.network.prices import PromisedWeights


def without_lost(channel: Channel, most: float = inf) -> Proposal:
    """The tree less what hangs on failed links, which interrupts the requests there.

    It is cut from the leaves up, and no further once `most` requests have been interrupted.
    """
    nodes = []
    for node in (n for lost in sorted(channel.lost) for n in reversed(channel.tree.below(lost))):
        if most <= 0:
            break
        nodes.append(node)
        most -= len(channel.at.get(node, ()))
    return Proposal([TreeChange.to(channel.without(nodes), channel, "failure")])


def uprooted(view: View, channel: Channel) -> Proposal:
    """An empty tree at the source's new place."""
    root = view.network.node_at(channel.port)
    return Proposal([TreeChange(channel, "failure", drop=list(channel.tree), root=root)])


def off_ports(channel: Channel, ports: Collection[Port]) -> Proposal:
    """The tree less what leaves by these ports, of links or of receivers."""
    tree = channel.without([edge.child for edge in channel.tree if edge.link in ports])
    admitted = [r for r in channel.requests.values() if r.status == "admitted"]
    barred = sorted([r for r in admitted if r.receiver.port in ports], key=dearest_first)
    needed = {request.node for request in admitted if request not in barred}
    for request in barred:
        tree.prune(request.node, needed.__contains__)
    rulings = [Ruling(request, "interrupted") for request in barred]
    return Proposal([TreeChange.to(tree, channel, "failure", rulings=rulings)])


def reattached(view: View, request: Request, after_failure: bool) -> Proposal | None:
    """A branch with room, or one on which other traffic gives way, or else lesser requests.

    A lower priority always gives way. Right after a failure so does less revenue, just as if the
    repair had overbooked the links and they were shed, unless its channel is protected.
    """
    channel = view.channels[request.channel]
    node, ruling = request.node, Ruling(request, "admitted")
    for weights in (channel.weights, PromisedWeights(channel.weights)):
        if (branch := channel.branch_to(node, channel.tree, weights)) is not None:
            change = TreeChange.serving(ruling, branch, channel, "repair")
            return Proposal([change], keeps_promise=True)
    lowest = min(view.admitted_priorities, default=request.priority)
    if not after_failure and lowest >= request.priority:
        return None
    gain = revenue_of([r for r in channel.at[node] if r.status == "interrupted"])

    def lower(loss: Loss) -> bool:
        return loss.priority < request.priority

    def lesser(loss: Loss) -> bool:
        cheaper = loss.worth < (request.priority, gain / channel.rate_bps)
        return lower(loss) or (cheaper and not loss.channel.protect)

    cause: Cause = "preempted"
    found = clear_path(view, channel, node, lower, keeps_promise=True)
    if found is None and after_failure and not channel.idle:
        cause, found = "shed", clear_path(view, channel, node, lesser, keeps_promise=True)
        if (
            found
            and revenue_of([r for r in found.dropped if r.priority == request.priority]) >= gain
        ):
            return None
    if found is None:
        return None
    change = TreeChange.serving(ruling, found.branch, channel, "repair")
    victims = changes_for(found.losses, cause, displaced_by=channel.id)
    return Proposal([*victims, change], keeps_promise=True)
