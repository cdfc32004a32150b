"""Keeping promises: an admitted request is reattached, never judged again."""

from __future__ import annotations

from collections.abc import Iterable

from densecast.ledger.channel import Channel
from densecast.ledger.events import Decision
from densecast.ledger.ledger import Ledger
from densecast.ledger.request import dearest_first
from densecast.network.links import Link, Port

OVERLOADED_POLLS = 3
HOLD_SECONDS = 30.0
"""How long a moved tree stays put, and how long a port that a switch refused is avoided."""


def cut(ledger: Ledger, channel: Channel, ports: Iterable[Port]) -> None:
    """Take a channel off these ports, and mark who loses it."""
    for port in ports:
        channel.cut(port)
    for request in sorted(channel.requests.values(), key=dearest_first):
        reached = request.switch in channel.policy.tree
        barred = request.receiver.port in channel.weights.barred_until
        if request.status == "admitted" and (barred or not reached):
            ledger.interrupt(request)
    ledger.changes.channels.add(channel.id)
    ledger.prices_fell = True


def reattach(ledger: Ledger) -> None:
    """Give interrupted requests the cheapest branch with room, highest revenue first."""
    hopeless = set()
    for request in sorted(ledger.interrupted, key=dearest_first):
        channel = ledger.channels[request.channel]
        place = (channel.id, request.switch)
        if place in hopeless or request.receiver.port in channel.weights.barred_until:
            continue
        branch = channel.branch_to(request.switch)
        if branch is None:
            hopeless.add(place)
            continue
        late = channel.graft(branch)
        ledger.serve(request, "repair", links=ledger.cables(branch))
        ledger.serve_late(channel, late)


def lift_bars(ledger: Ledger) -> None:
    for channel in ledger.channels.values():
        barred = channel.weights.barred_until
        for port in [port for port, until in barred.items() if until <= ledger.now]:
            del barred[port]
            ledger.changes.channels.add(channel.id)
            ledger.prices_fell = True


def relieve(ledger: Ledger) -> None:
    """Move trees off the links that have been overloaded for several polls."""
    suffering = []
    for link in ledger.network.links.values():
        polls = link.overloaded_polls + 1 if link.reservations and link.overloaded() else 0
        if polls != link.overloaded_polls:
            link.overloaded_polls = polls % OVERLOADED_POLLS
            ledger.changes.links.add(link.tail)
            if polls == OVERLOADED_POLLS:
                suffering.append(link)
    for link in sorted(suffering, key=lambda link: link.tail):
        for id in sorted(link.reservations):
            # A saturated link hides how much more other traffic wants, so there all trees go.
            if link.overloaded() or link.other_bps > link.reserved_bps:
                _move(ledger, ledger.channels[id], link)


def _move(ledger: Ledger, channel: Channel, link: Link) -> None:
    if channel.moved_at is not None and ledger.now < channel.moved_at + HOLD_SECONDS:
        return
    links = ledger.network.links
    branches = channel.reroute(
        link.tail,
        lambda edge: edge.link != link.tail and not links[edge.link].overloaded(channel.rate_bps),
    )
    ledger.changes.channels.add(channel.id)
    if branches is not None:
        edges = [edge for branch in branches for edge in branch]
        channel.moved_at = ledger.now
        ledger.prices_fell = True
        ledger.changes.decisions.append(
            Decision(ledger.now, channel.id, None, "moved", "overload", links=ledger.cables(edges))
        )
        ledger.serve_late(channel, channel.graft(edges))
