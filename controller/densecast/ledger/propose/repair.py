"""Repair: an admitted request that has lost its stream is reattached, never judged again."""

from __future__ import annotations

from collections.abc import Collection
from math import inf

from densecast.admission.graph import Edge
from densecast.ledger.bypasses import way_of
from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause, Way
from densecast.ledger.proposal import Proposal, Ruling, TreeChange, growth_bps
from densecast.ledger.propose.displace import clear_path
from densecast.ledger.propose.losses import Loss, changes_for, enough_of, losses_on, revenue_of
from densecast.ledger.request import Request, dearest_first
from densecast.ledger.view import BookView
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


def uprooted(view: BookView, channel: Channel) -> Proposal:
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


def as_installed(view: BookView, channel: Channel, installed: Collection[Way]) -> Proposal:
    """The tree with those of these ways that still work, in place of what a move put there.

    A protected channel takes its room back from unprotected ones that have been given it since.
    """
    network, tree = view.network, channel.tree.copy()
    edges = []
    for way in installed:
        link = network.links.get(way.tail) or network.detours.get(way.tail)
        if link and way_of(link) == way and link is not channel.links.get(way.head.switch):
            edges.append(Edge(way.tail.switch, way.head.switch, 0.0, way.tail))

    def may_graft(edge: Edge) -> bool:
        above = [each.parent for each in tree.path_to(edge.parent)]
        return edge.parent in tree and edge.child not in (tree.source, *above)

    while edge := next(filter(may_graft, edges), None):
        tree.graft([edge])
        edges.remove(edge)
    for edge in list(tree):
        tree.prune(edge.child, channel.serves)
    change, losses = TreeChange.to(tree, channel, "repair"), list[Loss]()
    for link, added_bps in growth_bps([change], network).items() if channel.protect else ():
        others = [loss for loss in losses_on(view, link) if not loss.channel.protect]
        losses += enough_of(others, link.reserved_bps + added_bps - link.capacity_bps) or []
    victims = changes_for(losses, "shed", displaced_by=channel.id)
    return Proposal([*victims, change], keeps_promise=True, is_installed=True)


def reattached(view: BookView, request: Request, after_failure: bool) -> Proposal | None:
    """A branch with room, or one on which other traffic gives way, or else lesser requests.

    A lower priority gives way. Right after a failure so does less revenue, just as if the repair
    had overbooked the links and they were shed. But a protected channel never pays for a failure.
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

    by_failure = request.decision is not None and request.decision.cause == "failure"

    def lower(loss: Loss) -> bool:
        return loss.priority < request.priority and not (by_failure and loss.channel.protect)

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
