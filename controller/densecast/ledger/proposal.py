"""A proposed change of trees, and the check that it must pass before the book commits it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from densecast.admission.graph import Edge, Node
from densecast.admission.tree import Tree
from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause, Verdict
from densecast.ledger.request import Request
from densecast.network.links import Link, Network


class Rejected(Exception):
    """A proposal gives no tree, or does not fit. Nothing has changed."""


class OutOfBounds(Rejected):
    """A proposal gives a path more hops or delay than its channel allows."""


class Ruling(NamedTuple):
    """A request's new status. `details` are further fields of its decision.

    A `cause` is logged in place of that of the whole change.
    """

    request: Request
    verdict: Verdict
    details: Mapping[str, Any] = {}
    live_revenue: float = 0.0
    cause: Cause | None = None


@dataclass
class TreeChange:
    """Edges to add to one channel's tree and to drop from it, and rulings on its requests.

    Requests with no ruling follow the tree. Those that it no longer reaches are interrupted, with
    this `cause` and these `details`, and those that it newly reaches are served. A `root`
    replaces the old one.
    """

    channel: Channel
    cause: Cause
    add: Sequence[Edge] = ()
    drop: Sequence[Edge] = ()
    rulings: Sequence[Ruling] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    root: int | None = None

    @classmethod
    def to(cls, tree: Tree, channel: Channel, cause: Cause, **rest: Any) -> TreeChange:
        """The change that gives a channel this tree."""
        return cls(channel, cause, *tree.changes_from(channel.tree), **rest)

    @classmethod
    def serving(
        cls, ruling: Ruling, branch: Sequence[Edge], channel: Channel, cause: Cause
    ) -> TreeChange:
        """The change that admits a request by a branch, which may pass through the tree."""
        if any(edge.child in channel.tree for edge in branch):
            tree = channel.graft(channel.tree.copy(), branch)
            return cls.to(tree, channel, cause, rulings=[ruling])
        return cls(channel, cause, branch, rulings=[ruling])

    @property
    def reshapes(self) -> bool:
        """Whether the tree changes at all. Most joins are settled without that."""
        return bool(self.add or self.drop) or self.root is not None

    @property
    def moves(self) -> bool:
        """Whether the stream takes a new way to some node, which is logged as a move."""
        return bool(self.add and self.drop) and self.root is None


class Proposal(NamedTuple):
    """Changes to commit together, one for each channel at most.

    One that `keeps_promise` serves requests that were admitted before, so it may take the room
    that other traffic is using. One that `is_installed` in the switches already may use links that
    are closed.
    """

    changes: Sequence[TreeChange]
    keeps_promise: bool = False
    is_installed: bool = False


def check(proposal: Proposal, network: Network) -> None:
    """Raise Rejected unless each result is a tree in bounds that fits and serves its viewers."""
    for change in proposal.changes:
        channel = change.channel
        for edge in change.add:
            link = _link_of(edge, network)
            is_held = proposal.is_installed or channel.id in link.reservations
            if not (is_held or channel.weights.may_use(link)):
                raise Rejected(f"the link from {edge.parent} to {edge.child} is closed")
        for edge in change.drop:
            if channel.tree.edge_to(edge.child) != edge:
                raise Rejected(f"the edge from {edge.parent} to {edge.child} is not on the tree")
        for request, verdict, *_ in change.rulings:
            if not request.may_become(verdict):
                raise Rejected(f"a request that is {request.status} cannot become {verdict}")
        _check_tree(change)
        if channel.bounded and change.add:
            _check_bounds(change)
    for link, added_bps in growth_bps(proposal.changes, network).items():
        used_bps = link.reserved_bps if proposal.keeps_promise else link.load_bps
        if added_bps > 0 and used_bps + added_bps > link.capacity_bps:
            raise Rejected(f"the link from {link.tail.switch} to {link.head.switch} has no room")


def growth_bps(changes: Sequence[TreeChange], network: Network) -> dict[Link, int]:
    """How much more each link would have reserved after these changes."""
    growth: dict[Link, int] = {}
    for change in changes:
        channel = change.channel
        added = [(network.link_from(edge.link), +1) for edge in change.add]
        dropped = [(channel.links[e.child], -1) for e in change.drop if e.child in channel.links]
        for link, sign in added + dropped:
            for carrier in link.carriers:
                growth[carrier] = growth.get(carrier, 0) + sign * channel.reserved_bps
    return growth


def _link_of(edge: Edge, network: Network) -> Link:
    link = network.links.get(edge.link) or network.detours.get(edge.link)
    if link is None or (link.tail.switch, link.head.switch) != (edge.parent, edge.child):
        raise Rejected(f"the edge from {edge.parent} to {edge.child} names no link between them")
    if not (isinstance(edge.weight, (int, float)) and math.isfinite(edge.weight)):
        raise Rejected(f"the edge from {edge.parent} to {edge.child} has no finite weight")
    return link


def _check_bounds(change: TreeChange) -> None:
    channel, dropped = change.channel, set(change.drop)
    edges = [*[edge for edge in channel.tree if edge not in dropped], *change.add]
    tree = Tree(channel.root if change.root is None else change.root, edges)
    if beyond := channel.bounds(tree).exceeded_at():
        raise OutOfBounds(f"the path to {beyond[0]} is beyond the channel's bounds")


def _check_tree(change: TreeChange) -> None:
    """Walk up from every node that the change touches: each must come to the root."""
    tree = change.channel.tree
    admitted = [ruling.request.node for ruling in change.rulings if ruling.verdict == "admitted"]
    if not change.reshapes and not tree.outside(admitted):
        return
    root = tree.source if change.root is None else change.root
    dropped = {edge.child for edge in change.drop}
    added: dict[Node, Edge] = {}
    for edge in change.add:
        kept = tree.edge_to(edge.child) and edge.child not in dropped
        if kept or edge.child in added or edge.child == root:
            raise Rejected(f"it is no tree: {edge.child} would get the stream twice")
        added[edge.child] = edge

    orphans = [child for node in dropped for child in tree.children(node) if child not in dropped]
    if root != tree.source:
        orphans += [child for child in tree.children(tree.source) if child not in dropped]
    intact = not dropped and root == tree.source
    rooted = {root}
    for start in (*added, *orphans, *admitted):
        node, walked = start, set()
        while node not in rooted and not (intact and node in tree):
            above = added.get(node) or (None if node in dropped else tree.edge_to(node))
            if above is None or node in walked:
                raise Rejected(f"it is no tree: {start} is not joined to the source")
            walked.add(node)
            node = above.parent
        rooted |= walked
