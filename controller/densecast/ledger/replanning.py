"""Re-planning: moving a tree to a cheaper one, and giving freed room to those who wait.

Requests pay for the work, which is counted in arcs. So it is bounded for each request, a replay
does the same, and a trace earns the same at any speed.
"""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Optional

from densecast.admission.tree import Tree
from densecast.ledger import offers
from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId
from densecast.ledger.proposal import Change, Proposal
from densecast.ledger.rerouting import HOLD_SECONDS
from densecast.ledger.review import within_means
from densecast.network.frontier import Frontier
from densecast.network.links import Link
from densecast.network.prices import MATERIAL

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger

GRANT = 100
"""The arcs that each kind of work may visit for one request. A move costs as much again."""

MOST_GRANTS = 20
"""How many grants can be saved up, and so how many trees can move in one event."""

MOST_WORK = 50_000
"""The arcs after which the plan for one tree is given up."""

SETUP_WORK, OFFER_WORK = 10, 60
"""What starting a search, and offering one request, count as."""


@dataclass
class Rota:
    """Gives the channels turns in order of id, for as long as it has credit."""

    credit: int = 0
    last: Optional[ChannelId] = None

    def run(self, ledger: Ledger, turn: Callable[[Ledger, Channel], int]) -> None:
        """Spend the credit, on one turn for each channel at most. A turn returns its work."""
        ids = ledger.channel_ids
        first = bisect_right(ids, self.last) if self.last else 0
        for index in range(first, first + len(ids)):
            if self.credit <= 0:
                return
            self.last = ids[index % len(ids)]
            self.credit -= 1 + turn(ledger, ledger.channels[self.last])
        self.credit = min(0, self.credit)


@dataclass
class Replanning:
    """The work that is paid for and not yet done."""

    trees: Rota = field(default_factory=Rota)
    waiting: Rota = field(default_factory=Rota)

    @property
    def due(self) -> bool:
        """Whether the next tick has trees to look at."""
        return self.trees.credit > 0

    def grant(self, ledger: Ledger, share: float = 1.0) -> None:
        """Pay for the work that one request brings, or for a share of it."""
        if ledger.rules.replans:
            for rota in (self.trees, self.waiting):
                rota.credit = min(MOST_GRANTS * GRANT, rota.credit + round(share * GRANT))

    def move_trees(self, ledger: Ledger) -> None:
        self.trees.run(ledger, _move)

    def offer_room(self, ledger: Ledger) -> None:
        """Offer waiting requests again, without waiting for the review at the next tick."""
        self.waiting.run(ledger, _offer_best_waiting)


def cheaper_tree(ledger: Ledger, channel: Channel) -> tuple[Proposal | None, int]:
    """A move to a materially cheaper tree that serves everyone, if one is found, and the work.

    The tree is grown from the source, to the nearest remaining viewer each time: the Steiner tree
    heuristic of Takahashi and Matsuyama.
    """
    just_relieved = channel.moved_at is not None and ledger.now < channel.moved_at + HOLD_SECONDS
    # A port that a switch refused keeps its branch for now, though nobody there is served.
    unsettled = channel.lost or channel.repair_due or channel.weights.barred_until or just_relieved
    if not (channel.links and channel.ports) or channel.idle or unsettled:
        return None, 0
    to_beat = MATERIAL * math.fsum(map(channel.weights.price, channel.links.values()))
    if to_beat == math.inf:
        return (
            None,
            SETUP_WORK,
        )  # A link is overloaded or closed, which rerouting and repair see to.
    allowed = channel.allowed_price()

    def price(link: Link) -> float:
        crowds = link.other_bps and channel.id not in link.reservations
        return math.inf if crowds and link.overloaded(channel.rate_bps) else allowed(link)

    unreached = {ledger.network.node_at(port) for port in channel.ports} - {channel.root}
    tree, frontier = Tree(channel.root), Frontier(ledger.network, price, unreached)
    frontier.start_from([channel.root])
    while unreached:
        node = frontier.next_wanted(to_beat)
        if node is None or frontier.work > MOST_WORK:
            return None, SETUP_WORK + frontier.work
        to_beat -= frontier.distance[node]
        branch = frontier.branch_to(node)
        for edge in branch:
            kept = channel.tree.edge_to(edge.child)
            tree.graft([kept if kept and kept.link == edge.link else edge])
            unreached.discard(edge.child)
        frontier.start_from([edge.child for edge in branch])
    return Proposal([Change.to(tree, channel, "replan", moves=True)]), SETUP_WORK + frontier.work


def _move(ledger: Ledger, channel: Channel) -> int:
    proposal, work = cheaper_tree(ledger, channel)
    if proposal is None:
        return work
    ledger.commit(proposal)
    return work + GRANT


def _offer_best_waiting(ledger: Ledger, channel: Channel) -> int:
    """Offer again the requests at the node that brings most for its branch, if they can pay."""
    if not channel.waiting or channel.lost or channel.repair_due:
        return 0
    groups, work = within_means(ledger, channel)
    requests = groups[0] if groups else []
    for request in requests:
        offers.withdraw(ledger, request)
    for request in requests:
        offers.offer(ledger, request, "reoffer")
    return SETUP_WORK + work + OFFER_WORK * len(requests)
