"""The operator's drains and blocks as causes: which bear on a question, and how to undo them."""

from __future__ import annotations

import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator
from math import inf

from densecast.engine.membership.blocks import Block
from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.events import Part
from densecast.ledger.request import Request
from densecast.network.links import Port
from densecast.network.parts import breadth_first
from densecast.views import words
from densecast.views.narration import part_words
from densecast.views.words import MOST_GROUPS, TimeOfDay


def drains_at(view: View, ports: Iterable[Port]) -> list[Part]:
    """The drained cables that end at any of these ports, and the drained switches that have any."""
    places = {place for port in ports for place in (port, Port(port.switch, 0))}
    return [part for part in sorted(view.drained) if places.intersection(part)]


def drains_in_the_way(view: View, channel: Channel, request: Request) -> list[Part]:
    """The drained parts on the way that an unserved request could take, but for the drains.

    That is the shortest way with room, or else the shortest. A drained cable may be unplugged.
    """
    if not view.drained or request.status == "admitted":
        return []
    links, price = view.ledger.network.links.values(), channel.weights.price
    roomy = [k for k in links if k.drained or channel.id in k.reservations or price(k) < inf]
    unplugged = [cable for cable in view.failed_cables if view.is_drained(*cable)]
    unplugged += [(head, tail) for tail, head in unplugged]
    for usable in (roomy, links):
        steps = [*[link.ends for link in usable], *unplugged]
        if way := _fewest_hops(steps, channel.root, request.node):
            return drains_at(view, way)
    return []


def of_drains(view: View, clock: TimeOfDay, parts: list[Part]) -> Iterator[str]:
    """Say since when each part has been drained, and the command that ends that."""
    for part in parts[:MOST_GROUPS]:
        (switch, number), what = part[0], part_words(part, view.name)
        place = f"{view.name(switch)}:{number}" if number else what
        yield (
            f"{words.capitalised(what) if number else what} has been drained since "
            f"{clock.moment(view.drained[part])}. {_undo('undrain', place)}"
        )
    yield from words.left_out(len(parts) - MOST_GROUPS, "drained part")


def of_blocks(view: View, clock: TimeOfDay, blocks: list[Block]) -> Iterator[str]:
    """Say since when each host has been blocked from what, and the command that ends that."""
    for host, groups, since, _ in blocks[:MOST_GROUPS]:
        what = words.listed(words.group_words(view, group) for group in groups or ())
        undo = _undo("unblock", host, *(groups if groups and len(groups) == 1 else ()))
        when = clock.moment(since)
        yield f"{host} has been blocked from {what or 'every group'} since {when}. {undo}"
    yield from words.left_out(len(blocks) - MOST_GROUPS, "blocked host")


def _undo(*arguments: str) -> str:
    return f"To undo that: densecast {shlex.join(arguments)}"


def _fewest_hops(steps: list[tuple[Port, Port]], start: int, goal: int) -> list[Port]:
    """The ports along a path with the fewest steps, or none if there is no path."""
    onward: dict[int, dict[int, tuple[Port, Port]]] = defaultdict(dict)
    for tail, head in steps:
        onward[tail.switch].setdefault(head.switch, (tail, head))
    ways: dict[int, list[Port]] = {start: []}
    for near, far in breadth_first([start], onward.__getitem__):
        ways[far] = [*ways[near], *onward[near][far]]
    return ways.get(goal, [])
