"""Shedding: which trees to move off an overbooked link, and which requests to interrupt."""

from __future__ import annotations

from itertools import chain

from densecast.ledger.channel import Channel
from densecast.ledger.proposal import Proposal
from densecast.ledger.propose.losses import Loss, changes_for, enough_of, losses_on
from densecast.ledger.view import BookView
from densecast.network.links import Link


def to_move(view: BookView, link: Link) -> list[Loss]:
    """The order in which to move trees: the best of those at risk first, in case few can go."""
    losses = losses_on(view, link)
    at_risk = enough_of(losses, link.reserved_bps - link.capacity_bps) or []
    return [*reversed(at_risk), *[loss for loss in losses if loss not in at_risk]]


def interruptions(view: BookView) -> Proposal:
    """The fewest losses, of the least worth, that leave no link overbooked."""
    links = [view.network.links[tail] for tail in sorted(view.network.overbooked)]
    on = {link: losses_on(view, link) for link in links}
    chosen: dict[Channel, list[Loss]] = {}

    def standing(link: Link) -> list[Loss]:
        """The channels that would still be on a link."""
        left = []
        for loss in on[link]:
            cuts = chosen.get(loss.channel, [])
            dropped = {request for cut in cuts for request in cut.requests}
            if loss not in cuts and not (loss.requests and loss.requests <= dropped):
                left.append(loss)
        return left

    def excess_bps(link: Link) -> int:
        return sum([loss.freed_bps for loss in standing(link)]) - link.capacity_bps

    for link in links:
        for loss in enough_of(standing(link), excess_bps(link)) or ():
            chosen.setdefault(loss.channel, []).append(loss)
    # A loss on one link also frees others, which can make an earlier choice needless.
    for loss in sorted(chain(*chosen.values()), key=lambda loss: loss.worth, reverse=True):
        chosen[loss.channel].remove(loss)
        carriers = [link for held in loss.channel.links.values() for link in held.carriers]
        if any(excess_bps(link) > 0 for link in carriers if link in on):
            chosen[loss.channel].append(loss)
    return Proposal(list(changes_for(chain(*chosen.values()), "shed")))
