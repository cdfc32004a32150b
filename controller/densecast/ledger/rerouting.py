"""Rerouting: moving a tree off a link that is overloaded or overbooked, keeping every receiver."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from densecast.admission.graph import Edge, Weights, cheapest_branch
from densecast.ledger.channel import Channel
from densecast.ledger.losses import Loss
from densecast.ledger.proposal import Change, Proposal
from densecast.network.links import Link
from densecast.network.prices import PromisedWeights

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger

OVERLOADED_POLLS = 3
HOLD_SECONDS = 30.0
"""How long a tree that has moved is left where it is."""


def relieve(ledger: Ledger) -> None:
    """Move trees off the links that have been overloaded for several polls."""
    network, suffering = ledger.network, []
    for tail in sorted(network.strained | ledger.counting_overload):
        link = network.links[tail]
        polls = link.overloaded_polls + 1 if tail in network.strained else 0
        link.overloaded_polls = polls % OVERLOADED_POLLS
        counting = ledger.counting_overload
        (counting.add if link.overloaded_polls else counting.discard)(tail)
        ledger.changes.links.add(tail)
        if polls == OVERLOADED_POLLS:
            suffering.append(link)
    for link in suffering:
        for id in sorted(link.reservations):
            # A saturated link hides how much more other traffic wants, so there all trees go.
            pressed = link.overloaded() or link.other_bps > link.reserved_bps
            if pressed and (move := off_overloaded(ledger, ledger.channels[id], link)):
                ledger.commit(move)


def off_overloaded(ledger: Ledger, channel: Channel, link: Link) -> Proposal | None:
    """A move to links that it will not overload in turn, unless the tree has just moved."""
    if channel.moved_at is not None and ledger.now < channel.moved_at + HOLD_SECONDS:
        return None
    links, rate_bps = ledger.network.links, channel.rate_bps
    change = _around(
        channel, link, channel.weights, lambda e: not links[e.link].overloaded(rate_bps)
    )
    return Proposal([change]) if change else None


def off_overbooked(loss: Loss) -> Proposal | None:
    """A move that spares a channel from being shed, if need be at other traffic's expense."""
    channel, link = loss.channel, loss.link
    change = _around(channel, link, channel.weights) or _around(
        channel, link, PromisedWeights(channel.weights)
    )
    return Proposal([change], keeps_promise=True) if change else None


def _around(
    channel: Channel, link: Link, weights: Weights, allow: Callable[[Edge], bool] = lambda _: True
) -> Change | None:
    """Cut the tree at a link and find branches to all that it served, or else None."""
    if channel.lost:
        return None
    tree = channel.without([link.head.switch])
    for node in sorted({request.node for request in channel.served_below(link.head.switch)}):
        branch = cheapest_branch(weights, tree, node, lambda e: e.link != link.tail and allow(e))
        if branch is None:
            return None
        tree.graft(branch)
    return Change.to(tree, channel, "overload", moves=True)
