"""Pre-emption: clearing a path of requests that are worth less, at the least revenue lost."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterator
from functools import cache, partial
from itertools import count
from typing import NamedTuple

from densecast.admission.graph import Edge
from densecast.ledger.bounds import Span
from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause
from densecast.ledger.proposal import Proposal, Ruling, TreeChange
from densecast.ledger.propose.losses import Loss, changes_for, enough_of, losses_on, revenue_of
from densecast.ledger.request import Request
from densecast.ledger.view import BookView

MOST_WAYS = 16
"""How many ways to clear one link, and to reach one node, are followed up.

One victim can free several links, which makes the problem hard. Past this many, a path is still
found if there is one, but it may not be the cheapest.
"""


class Clearing(NamedTuple):
    """A branch, parents first, with what has to be dropped to make room for it."""

    branch: tuple[Edge, ...] = ()
    losses: tuple[Loss, ...] = ()
    dropped: frozenset[Request] = frozenset()
    span: Span = Span()


def outranks_some(view: BookView, priority: int) -> bool:
    """Whether a request of this priority could be admitted against its policy's verdict."""
    return priority > 0 or priority > min(view.admitted_priorities, default=priority)


def by_priority(view: BookView, request: Request, cause: Cause) -> Proposal | None:
    """Admit a request by its priority, if a path is free or can be cleared of lower ones.

    The default priority is above a negative one, but where it displaces nobody it pays the price.
    """
    if not outranks_some(view, request.priority):
        return None
    channel = view.channels[request.channel]
    found = clear_path(view, channel, request.node, lambda loss: loss.priority < request.priority)
    if found is None or not (found.losses or request.priority > 0):
        return None
    return _clearing(found, Ruling(request, "admitted", {"by_priority": True}), channel, cause)


def by_order(view: BookView, request: Request) -> tuple[Proposal, int] | None:
    """Admit a request on the operator's order, and give the priority that lets it keep its room.

    A higher priority than its own is displaced only if no path can be cleared of the others.
    """
    channel = view.channels[request.channel]
    higher = sorted(each for each in view.admitted_priorities if each > request.priority)
    for priority in (request.priority, *higher):
        if found := clear_path(view, channel, request.node, partial(_is_at_most, priority)):
            return _clearing(found, Ruling(request, "admitted"), channel, "operator"), priority
    return None


def _is_at_most(priority: int, loss: Loss) -> bool:
    return loss.priority <= priority


def _clearing(found: Clearing, ruling: Ruling, channel: Channel, cause: Cause) -> Proposal:
    victims = changes_for(found.losses, "preempted", displaced_by=channel.id)
    return Proposal([*victims, TreeChange.serving(ruling, found.branch, channel, cause)])


def clear_path(
    view: BookView,
    channel: Channel,
    node: int,
    may_drop: Callable[[Loss], bool],
    keeps_promise: bool = False,
) -> Clearing | None:
    """The branch within bounds that loses the least revenue, and of those the least loaded."""
    network, rate_bps, bounds = view.network, channel.rate_bps, channel.bounds(channel.tree)
    droppable = cache(lambda link: list(filter(may_drop, losses_on(view, link))))
    reached: dict[int, list[Clearing]] = {}
    order = count()
    queue = [(0.0, 0, 0.0, next(order), node, Clearing())]
    while queue:
        *_, weight, _, head, so_far = heapq.heappop(queue)
        if bounds.may_end_at(head, so_far.span):
            return so_far
        earlier = reached.setdefault(head, [])
        no_longer = [each for each in earlier if each.span.within(so_far.span)]
        if len(no_longer) >= MOST_WAYS or any(each.dropped <= so_far.dropped for each in no_longer):
            continue
        earlier.append(so_far)
        for link in network.into.get(head, ()):
            held, span = channel.links.get(head) is link, bounds.extend(so_far.span, link)
            if span is None or not (held or channel.weights.may_use(link)):
                continue
            used_bps = link.reserved_bps if keeps_promise else link.load_bps
            lacking_bps = 0 if channel.idle or held else used_bps + rate_bps - link.capacity_bps
            load = min(1.0, (link.load_bps + rate_bps) / link.capacity_bps)
            edge = Edge(link.tail.switch, head, rate_bps / 1e6 * (1 + load), link.tail)
            ways = _ways(droppable(link), lacking_bps, so_far) if lacking_bps > 0 else [[]]
            for losses in ways:
                dropped = so_far.dropped.union(*[loss.requests for loss in losses])
                further = Clearing((edge, *so_far.branch), (*so_far.losses, *losses), dropped, span)
                cost = revenue_of(dropped), len(dropped), weight + edge.weight
                heapq.heappush(queue, (*cost, next(order), edge.parent, further))
    return None


def _ways(losses: list[Loss], lacking_bps: float, so_far: Clearing) -> Iterator[list[Loss]]:
    """Sets of losses that free enough of one link: for each cheap loss, the best that has it."""
    extra = {loss: revenue_of(loss.requests - so_far.dropped) for loss in losses}
    by_density = sorted(losses, key=lambda loss: extra[loss] / loss.freed_bps)
    for first in sorted(losses, key=extra.__getitem__)[:MOST_WAYS]:
        others = [loss for loss in by_density if loss is not first]
        rest = enough_of(others, lacking_bps - first.freed_bps)
        if rest is None:
            return
        yield [first, *rest]
