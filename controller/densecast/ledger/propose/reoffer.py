"""Finds the waiting requests of a channel that can now pay, or else what would have to change.

A request's *means* are the weight that it can pay for: its bid, over what it is asked for a unit
of weight. It bids its revenue, until a refusal shows that its policy wants a lower price.
"""

from __future__ import annotations

from collections.abc import Sequence
from math import fsum, inf
from operator import attrgetter
from sys import float_info
from typing import Any, NamedTuple

from densecast.admission.search.fragment import TOLERANCE, cheapest_fragment
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.ledger.policies.maker import POLICY_FAILURES
from densecast.ledger.propose import admit, displace
from densecast.ledger.request import Request, dearest_first
from densecast.ledger.view import BookView
from densecast.network.links import Port
from densecast.network.moats import Moats
from densecast.network.prices import MATERIAL

FARTHEST = 3.0
"""How many times its means a node's search goes, for a watch that outlasts small changes."""

_TRIFLE = 1e-100
"""Added to all means, since even none pay for a link that is free."""

_BOUNDLESS = float_info.max
"""Stands for infinity in a watch, which is stored as JSON."""

_JUST_OVER, _JUST_UNDER = 1 + 2 * TOLERANCE, 1 - 8 * TOLERANCE


class Watch(NamedTuple):
    """The limits within which none of a channel's waiting requests can pay.

    No link is priced below its floor, no node has more than its `means`, and the tree has no node
    that is `inside`. A watch that is `restless` knows no such limits, and ends at any change. One
    that is `held` stands for limits that are yet to be found, since only joins have come since.
    """

    channel: ChannelId
    floors: list[tuple[Port, float]]
    means: dict[int, float]
    inside: list[int]
    restless: bool = False
    held: bool = False


class Offer(NamedTuple):
    """Requests to offer again, in order. If they pay together, it takes `share` of their means."""

    requests: Sequence[Request]
    share: float | None = None


def look(view: BookView, channel: Channel) -> Offer | Watch:
    """Find some waiting requests that can pay or that can displace others, or else a watch."""
    outranking = may_displace(view, channel)
    for request in {r.node: r for r in sorted(outranking, key=dearest_first)[::-1]}.values():
        if displace.by_priority(view, request, "reoffer"):
            return Offer([request])
    each = _means_of_each(view, channel)
    means, price = _by_node(channel, each), channel.judge.allowed_price()
    poorest_first = sorted(means, key=lambda node: (means[node], node))
    for factor in (FARTHEST, _JUST_OVER):
        moats = Moats(view.network, price, channel.tree, pooled=channel.judge.pools)
        limits, near = dict.fromkeys(sorted({r.node for r in channel.waiting}), 0.0), []
        for node in poorest_first:
            amount = _JUST_OVER * means[node] + _TRIFLE
            if (limit := moats.dig(node, amount, farthest=factor * amount)) is None:
                near.append(node)
            else:
                limits[node] = min(limit, _BOUNDLESS)
        if not near:
            floors = [(port, min(floor, _BOUNDLESS)) for port, floor in moats.floors.items()]
            return Watch(
                channel.id, floors, limits, sorted(moats.inside), restless=bool(outranking)
            )
    find = _together if channel.judge.pools else _alone
    offers = filter(None, (find(view, channel, node, each) for node in reversed(near)))
    return next(offers, None) or Watch(channel.id, [], {}, [], restless=True)


def has_outgrown(view: BookView, channel: Channel, watch: Watch) -> bool:
    """Whether a channel's tree, or its waiting requests, are beyond the limits of its watch."""
    limits, inside = watch.means, watch.inside
    if any(r.node not in limits for r in channel.waiting) or may_displace(view, channel):
        return True
    if len(channel.tree.outside(inside)) < len(inside):
        return True
    means = _by_node(channel, _means_of_each(view, channel))
    return any(min(amount, _BOUNDLESS) > limits[node] for node, amount in means.items())


def bid_alone(view: BookView, request: Request) -> float | None:
    """What a request bids, once a policy that does not pool has refused it. None is any price.

    If its policy named too high a price, that is taken to follow the branch's weight. The policy
    may have another rule, so a materially cheaper branch is tried too.
    """
    channel, price = view.channels[request.channel], request.decision and request.decision.price
    if (weight := _branch_weight(view, channel, request.node)) == inf:
        return None
    (asked,) = view.density.asked_of(channel, [request], view.now)
    if price and price > request.revenue:
        return _lowered(asked * weight, max(MATERIAL, request.revenue / price))
    return _lowered(asked * weight, 1.0)


def bids_together(view: BookView, offer: Offer) -> list[tuple[Request, float]]:
    """The bids with which requests that could pay together fall short again."""
    if offer.share is None:
        return []
    share = offer.share * (MATERIAL if view.density.follows_demand else 1.0) * _JUST_UNDER
    return [(r, _lowered(r.revenue if r.bid is None else r.bid, share)) for r in offer.requests]


def _lowered(amount: float, share: float) -> float:
    """A share of an amount, but less than all. Nothing is cheaper than free: that bid is -1."""
    return amount * min(share, _JUST_UNDER) if amount * share > 0 else -1.0


def lowest_priority(view: BookView) -> int:
    """The priority above which a waiting request may be able to displace others."""
    return min(0, min(view.admitted_priorities, default=0))


def may_displace(view: BookView, channel: Channel) -> list[Request]:
    """The waiting requests whose priority is above that of some others."""
    lowest = lowest_priority(view)
    return [request for request in channel.waiting if request.priority > lowest]


def _means_of_each(view: BookView, channel: Channel) -> dict[Request, float]:
    """The means of the waiting requests that bid at all, and that links join to the source."""
    part, part_with = view.network.part_with(channel.root), view.network.part_with
    requests = [r for r in channel.waiting if part_with(r.node) is part and (r.bid or 0) >= 0]
    pools = channel.judge.pools
    return {
        request: (request.revenue if pools else inf) / asked
        if request.bid is None
        else request.bid / asked
        for request, asked in zip(requests, view.density.asked_of(channel, requests, view.now))
    }


def _by_node(channel: Channel, each: dict[Request, float]) -> dict[int, float]:
    amounts: dict[int, list[float]] = {}
    for request, means in each.items():
        amounts.setdefault(request.node, []).append(means)
    combine = fsum if channel.judge.pools else max
    return {node: combine(amounts[node]) for node in sorted(amounts)}


def _branch_weight(view: BookView, channel: Channel, node: int) -> float:
    """What a request pays for of the cheapest branch that its policy and the bounds allow."""
    if not view.network.connected(channel.root, node):
        return inf
    try:
        branch = channel.branch_to(node, channel.tree, channel.weights, channel.judge.allows)
    except POLICY_FAILURES:
        return 0.0  # Offering the request brings the fault to light.
    if branch is None:
        return inf
    return sum([edge.weight for edge in branch if edge.child not in channel.tree])


def _alone(view: BookView, channel: Channel, node: int, each: dict[Request, float]) -> Offer | None:
    """The dearest request at a node that can pay for a branch by itself."""
    if (weight := _branch_weight(view, channel, node)) == inf:
        return None
    able = [r for r, means in each.items() if r.node == node and weight <= means * (1 + TOLERANCE)]
    return Offer([min(able, key=dearest_first)]) if able else None


def _together(
    view: BookView, channel: Channel, node: int, each: dict[Request, float]
) -> Offer | None:
    """The requests on a fragment to a node that their means pay for, oldest first."""
    means: dict[Any, float] = _by_node(channel, each)
    with channel.weights.confined_to(admit.links_within_bounds(channel, node)):
        edges, _, _ = cheapest_fragment(
            channel.weights, channel.tree, node, means, 1.0, revenue=0.0, budget=view.rules.budget
        )
    if not edges:
        return None
    nodes, weight = {edge.child for edge in edges}, sum([edge.weight for edge in edges])
    requests = sorted([r for r in each if r.node in nodes], key=attrgetter("arrived", "receiver"))
    return Offer(requests, weight and weight / fsum([each[request] for request in requests]))
