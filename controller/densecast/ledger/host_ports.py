"""Giving a tree the right first and last edges, after one of its ports gained or lost a limit."""

from __future__ import annotations

from typing import TYPE_CHECKING

from densecast.admission.graph import Edge
from densecast.admission.tree import Tree
from densecast.ledger import offers, repair
from densecast.ledger.channel import Channel
from densecast.ledger.proposal import Change, Proposal
from densecast.ledger.request import dearest_first
from densecast.network.links import Port

if TYPE_CHECKING:
    from densecast.ledger.ledger import Ledger


def rehome(ledger: Ledger, channel: Channel) -> None:
    """Move the source and every request to the node that its port now has. No stream changes."""
    network = ledger.network
    repair.cut_lost(ledger, channel)
    offers.withdraw_waiting(ledger, channel)
    root = network.node_at(channel.port)
    tree = Tree(root, [edge for edge in channel.tree if min(edge.parent, edge.child) >= 0])
    if root != channel.switch:
        tree.graft([Edge(root, channel.switch, 0.0, Port(root, 0))])
    for request in sorted(channel.requests.values(), key=dearest_first):
        port = request.receiver.port
        ledger.unfile(request)
        request.node = network.node_at(port)
        ledger.file(request)
        if request.status == "admitted" and request.node not in tree:
            tree.graft([Edge(port.switch, request.node, 0.0, port)])
    for edge in list(tree):
        tree.prune(edge.child, channel.serves)
    ledger.commit(Proposal([Change.to(tree, channel, "repair", root=root)], keeps_promise=True))
