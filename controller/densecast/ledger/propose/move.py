"""Moves: giving a channel another tree that serves the same requests."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence

from densecast.admission.graph import Edge, Node
from densecast.admission.search.budget import Budget
from densecast.admission.search.fragment import TOLERANCE, gather
from densecast.admission.tree import Tree
from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause
from densecast.ledger.proposal import Proposal, TreeChange
from densecast.ledger.request import by_node, dearest_first
from densecast.ledger.view import BookView
from densecast.network.frontier import Frontier, Price
from densecast.network.links import Link, Port, is_host_node
from densecast.network.prices import MATERIAL, ChannelWeights, PromisedWeights

HOLD_SECONDS = 30.0
"""How long a tree that has moved off a link is left where it is."""

SETUP_WORK = 10
"""The arcs that starting a search counts as."""

MOST_WORK = 50_000
"""The arcs after which the search for a cheaper tree is given up."""


def off_overloaded(view: BookView, channel: Channel, link: Link) -> Proposal | None:
    """A move to links that it will not overload in turn, unless the tree has just moved."""
    # A saturated link hides how much more other traffic wants. Where that is most, all trees go.
    in_the_way = link.overloaded() or link.other_bps > link.reserved_bps
    if not (in_the_way and view.rules.may_move) or _just_moved(view, channel):
        return None
    links, rate_bps = view.network.links, channel.rate_bps
    change = _around(
        channel, link, channel.weights, lambda e: not links[e.link].overloaded(rate_bps)
    )
    return Proposal([change]) if change else None


def off_overbooked(channel: Channel, link: Link) -> Proposal | None:
    """A move that spares a channel from being shed, if need be at other traffic's expense."""
    change = _around(channel, link, channel.weights) or _around(
        channel, link, PromisedWeights(channel.weights)
    )
    return Proposal([change], keeps_promise=True) if change else None


def off_detour(view: BookView, channel: Channel, detour: Link) -> Proposal | None:
    """A move onto working links of all that a detour serves. Until there is one, the detour stays.

    It also stays while a switch that the stream would leave is away, or has only just returned.
    """
    change = _around(channel, detour, channel.weights, cause="repair") or _around(
        channel, detour, PromisedWeights(channel.weights, freed=detour.via), cause="repair"
    )
    if change is None:
        return None
    left = {node for edge in change.drop for node in (edge.parent, edge.child)}
    for switch in [node for node in left if not is_host_node(node)]:
        links = view.network.out_of.get(switch, ())
        if not any(link.open and not link.faces_host for link in links):
            return None
    return Proposal([change], keeps_promise=True)


def to_cheaper_tree(view: BookView, channel: Channel) -> tuple[Proposal | None, int]:
    """A move to a materially cheaper tree, if one is found, and the arcs visited.

    The tree is grown from the source, to the nearest remaining viewer each time: the Steiner tree
    heuristic of Takahashi and Matsuyama.
    """
    if _stays_put(view, channel):
        return None, 0
    to_beat = MATERIAL * math.fsum(map(channel.weights.price, channel.links.values()))
    if to_beat in (0, math.inf):  # If infinite, a link is overloaded or closed: not a re-plan.
        return None, SETUP_WORK
    price = _price_for_a_move(channel)
    unreached = {view.network.node_at(port) for port in channel.ports} - {channel.root}
    tree, frontier = Tree(channel.root), Frontier(view.network, price, unreached)
    frontier.start_from([channel.root])
    while unreached:
        node = frontier.next_wanted(to_beat)
        if node is None or frontier.work > MOST_WORK:
            return None, SETUP_WORK + frontier.work
        to_beat -= frontier.distance[node]
        branch = frontier.branch_to(node)
        for edge in branch:
            unreached.discard(edge.child)
        tree.graft(branch)
        frontier.start_from([edge.child for edge in branch])
    return _replanned(channel, tree), SETUP_WORK + frontier.work


def to_cheapest_tree(view: BookView, channel: Channel) -> tuple[Proposal | None, int]:
    """A move to the cheapest tree of all, if the present one is dearer, and the arcs visited.

    This is the search for a fragment, with each viewer's node worth more than the whole tree.
    """
    cost = math.fsum(map(channel.weights.price, channel.links.values()))
    viewers = sorted({view.network.node_at(port) for port in channel.ports} - {channel.root})
    if _stays_put(view, channel) or cost in (0, math.inf) or not viewers:
        return None, 0
    price, budget = _price_for_a_move(channel), Budget(view.rules.budget)
    usable = {tail for tail, link in view.network.links.items() if price(link) < math.inf}
    prizes: dict[Node, float] = dict.fromkeys(viewers[1:], 2 * cost)
    with channel.weights.confined_to(usable):
        edges, _, _ = gather(channel.weights, {channel.root}, viewers[0], prizes, math.inf, budget)
    tree = Tree(channel.root, edges or ())
    work = len(view.network.links) + view.rules.budget - budget.left
    if tree.outside(viewers) or tree.weight * (1 + TOLERANCE) >= cost:
        return None, work
    return _replanned(channel, tree), work


def into_bounds(channel: Channel) -> Proposal:
    """New paths for the requests that are beyond the bounds. Those with none are interrupted."""
    tree = _rerouted(channel, channel.bounds(channel.tree).exceeded_at())
    return Proposal([TreeChange.to(tree, channel, "bounds")], keeps_promise=True)


def off_drained(channel: Channel, may_interrupt: bool) -> Proposal | None:
    """New paths for all that a channel serves over drained links, if every request has one.

    If it `may_interrupt` the requests that have none, it always moves.
    """
    drained = {n: k for n, held in channel.links.items() for k in held.carriers if k.drained}
    if not drained:
        return None
    tree = _rerouted(channel, sorted(drained))
    if not may_interrupt and any(map(channel.serves, tree.outside(channel.at))):
        return None
    details = {"full_link": drained[min(drained)].ends}
    return Proposal([TreeChange.to(tree, channel, "drain", details=details)], keeps_promise=True)


def rehomed(view: BookView, channel: Channel) -> Proposal:
    """The same cables with new first and last edges, after a port has gained or lost a limit."""
    root = view.network.node_at(channel.port)
    cables = [e for e in channel.tree if not (is_host_node(e.parent) or is_host_node(e.child))]
    tree = Tree(root, cables)
    if root != channel.switch:
        tree.graft([Edge(root, channel.switch, 0.0, Port(root, 0))])
    for port in sorted(channel.ports):
        if (node := view.network.node_at(port)) not in tree:
            tree.graft([Edge(port.switch, node, 0.0, port)])
    for edge in list(tree):
        tree.prune(edge.child, channel.serves)
    return Proposal([TreeChange.to(tree, channel, "repair", root=root)], keeps_promise=True)


def trimmed(channel: Channel) -> Proposal:
    """The tree without the branches that serve nobody."""
    tree = channel.tree.copy()
    for edge in channel.tree:
        tree.prune(edge.child, channel.serves)
    return Proposal([TreeChange.to(tree, channel, "leave")])


def _rerouted(channel: Channel, nodes: Sequence[Node]) -> Tree:
    """The tree cut above these nodes, with new branches to all the viewers that can have one."""
    tree, promised = channel.without(nodes), PromisedWeights(channel.weights)
    served = {request for node in nodes for request in channel.served_below(node)}
    for node in by_node(sorted(served, key=dearest_first)):
        for weights in (channel.weights, promised):
            channel.graft(tree, channel.branch_to(node, tree, weights) or ())
    return tree


def _stays_put(view: BookView, channel: Channel) -> bool:
    """Whether a tree is not to be re-planned now."""
    # A port that a switch refused keeps its branch for now, though nobody there is served.
    held = channel.idle or channel.weights.barred_until or _just_moved(view, channel)
    return bool(held or channel.lost or not (channel.links and channel.ports))


def _price_for_a_move(channel: Channel) -> Price:
    """Price the links that a policy allows, but for those where other traffic is in the way."""
    allowed = channel.judge.allowed_price()

    def price(link: Link) -> float:
        meets_other_traffic = link.other_bps and channel.id not in link.reservations
        return (
            math.inf if meets_other_traffic and link.overloaded(channel.rate_bps) else allowed(link)
        )

    return price


def _replanned(channel: Channel, found: Tree) -> Proposal | None:
    """The move to a tree, if the bounds and the policy allow. Kept edges keep their weights."""
    held = {edge.link: edge for edge in channel.tree}
    tree = Tree(channel.root, [held.get(edge.link, edge) for edge in found])
    if channel.bounds(tree).exceeded_at() or not channel.judge.would_serve_by(tree):
        return None
    return Proposal([TreeChange.to(tree, channel, "replan")])


def _just_moved(view: BookView, channel: Channel) -> bool:
    return channel.moved_at is not None and view.now < channel.moved_at + HOLD_SECONDS


def _around(
    channel: Channel,
    link: Link,
    weights: ChannelWeights,
    allow: Callable[[Edge], bool] = lambda _: True,
    cause: Cause = "overload",
) -> TreeChange | None:
    """Cut the tree at a link and find branches to all that it served, or else None."""
    if channel.lost:
        return None
    tree = channel.without([link.head.switch])
    for node in sorted({request.node for request in channel.served_below(link.head.switch)}):
        branch = channel.branch_to(node, tree, weights, lambda e: e.link != link.tail and allow(e))
        if branch is None:
            return None
        channel.graft(tree, branch)
    return TreeChange.to(tree, channel, cause)
