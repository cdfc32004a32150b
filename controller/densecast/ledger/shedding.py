"""Shedding: where more is reserved than a link carries, move trees, and then interrupt requests."""

from __future__ import annotations

from itertools import chain
from typing import TYPE_CHECKING

from densecast.ledger import repair, rerouting
from densecast.ledger.channel import Channel
from densecast.ledger.losses import Loss, changes_for, enough_of, losses_on
from densecast.ledger.proposal import Proposal
from densecast.network.links import Link

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger


def shed(ledger: Ledger) -> None:
    """Bring every link back within its capacity."""
    network = ledger.network
    for tail in sorted(network.overbooked):
        for loss in _to_move(ledger, network.links[tail]):
            if tail in network.overbooked and (move := rerouting.off_overbooked(loss)):
                ledger.commit(move)
    if network.overbooked:
        proposal = _interruptions(ledger)
        ledger.commit(proposal)
        for change in proposal.changes:
            repair.schedule(ledger, change.channel, "room")


def _to_move(ledger: Ledger, link: Link) -> list[Loss]:
    """The order in which to move trees: the best of those at risk first, in case few can go."""
    losses = losses_on(ledger, link)
    at_risk = enough_of(losses, link.reserved_bps - link.capacity_bps) or []
    return [*reversed(at_risk), *[loss for loss in losses if loss not in at_risk]]


def _interruptions(ledger: Ledger) -> Proposal:
    """The fewest losses, of the least worth, that leave no link overbooked."""
    links = [ledger.network.links[tail] for tail in sorted(ledger.network.overbooked)]
    on = {link: losses_on(ledger, link) for link in links}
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
        if any(excess_bps(link) > 0 for link in loss.channel.links.values() if link in on):
            chosen[loss.channel].append(loss)
    return Proposal(list(changes_for(chain(*chosen.values()), "shed")))
