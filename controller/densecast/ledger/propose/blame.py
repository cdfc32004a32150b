"""Finding the link whose lack of room keeps a request from being admitted."""

from __future__ import annotations

from densecast.ledger.request import Request
from densecast.ledger.view import BookView
from densecast.network.links import BUSY, Link
from densecast.network.prices import CURVES, IdleWeights


def blamed_link(view: BookView, request: Request, is_priced_out: bool) -> Link | None:
    """The fullest link of the branch that a refused request would take in an idle network.

    A link is blamed if the stream does not fit on it. Where some path has room and the request
    `is_priced_out`, it is enough that the stream would leave the link busy, unless the density is
    fixed and the request could not pay even for the idle branch.
    """
    channel, curve = view.channels[request.channel], CURVES[view.rules.pricing]
    idle = IdleWeights(channel.weights)
    branch = channel.branch_to(request.node, channel.tree, idle) or []
    links = [view.network.links[e.link] for e in branch if channel.tree.edge_to(e.child) != e]
    if (fullest := max(links, key=idle.fill, default=None)) is None:
        return None
    if not is_priced_out:
        return fullest if idle.fill(fullest) > 1 else None
    if not view.density.follows_demand:
        (asked,) = view.density.asked_of(channel, [request], view.now)
        if request.revenue < asked * sum([curve(0.0, k) for k in links]) * channel.rate_bps / 1e6:
            return None
    return fullest if idle.fill(fullest) >= BUSY else None
