"""Asking a channel's policy about a join or a leave, and reading a proposal off its answer.

If the policy raises, or wants what the book would reject, it is put back as it was, and the
proposal names the fault.
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from contextlib import nullcontext
from functools import lru_cache
from pathlib import PurePath
from traceback import walk_tb
from typing import Any, NamedTuple

from densecast.admission.graph import Edge, Node
from densecast.admission.policy import Outcome
from densecast.admission.tree import Tree
from densecast.inputs.errors import printable
from densecast.ledger.channel import Channel
from densecast.ledger.events import Cause, Ending, StageVerdict, Verdict
from densecast.ledger.policies.maker import POLICY_FAILURES
from densecast.ledger.proposal import OutOfBounds, Proposal, Rejected, Ruling, TreeChange, check
from densecast.ledger.propose.blame import blamed_link
from densecast.ledger.request import Request
from densecast.ledger.view import BookView
from densecast.network.links import BUSY, Link, Port
from densecast.network.prices import finite

MOST_GATHERED = 16
"""How many nodes with dead revenue a corridor leads to, and a refusal's price is worked out for."""

_stage_verdict = lru_cache(64)(StageVerdict)
"""Stages that agree, as they do wherever room is ample, share one object."""


class Quote(NamedTuple):
    """The revenue that would admit a request, or None if no path has room.

    `links` are those that it would take, and `dead_revenue` what others would add, by node.
    Unless it `is_fresh`, the revenue is the price that the policy named when it was last asked.
    """

    revenue_needed: float | None
    dead_revenue: dict[Node, float]
    links: list[Link]
    is_fresh: bool = True


class Corridor(NamedTuple):
    """The only `links` that a policy is shown. `branch` leads through them to the request."""

    links: Container[Port] = ()
    branch: Sequence[Edge] = ()


def judged(view: BookView, request: Request, cause: Cause) -> Proposal:
    """The policy's verdict on a request, with the branch that serves it.

    A policy need not know of bounds. If its branch breaks them it is asked again, and is then
    shown only links that keep them.
    """
    channel = view.channels[request.channel]
    try:
        try:
            return _asked(view, request, cause, _joined_to_source(view, channel, request.node))
        except OutOfBounds:
            channel.judge.take_back(request)
            return _asked(view, request, cause, _corridor(channel, request.node))
    except POLICY_FAILURES as error:
        channel.judge.reset()
        ruling = Ruling(request, "waiting", {"price": None, "error": describe(error)})
        return Proposal([TreeChange(channel, cause, rulings=[ruling])])


def ended(view: BookView, request: Request, cause: Ending) -> Proposal:
    """The end of a request, and of the branch that only it needed."""
    channel = view.channels[request.channel]
    ruling = Ruling(request, "left", cause=cause)
    try:
        return _read_off(view, channel.judge.leave(request), ruling, "leave")
    except POLICY_FAILURES as error:
        channel.judge.reset(without=request)
        needed = {r.node for r in channel.requests.values() if r.promised and r is not request}
        drop = channel.tree.copy().prune(request.node, needed.__contains__)
        ruling = ruling._replace(details={"error": describe(error)})
        return Proposal([TreeChange(channel, "leave", drop=drop, rulings=[ruling])])


def quote(view: BookView, request: Request, now: float) -> Quote:
    """What would now admit a request that its policy has refused."""
    channel, links = view.channels[request.channel], view.network.links
    if not channel.judge.quotes_safely:
        branch = channel.branch_to(request.node, channel.tree, channel.weights)
        price = request.decision.price if request.decision and branch is not None else None
        return Quote(price, {}, [links[edge.link] for edge in branch or ()], is_fresh=False)
    with channel.weights.confined_to(links_within_bounds(channel, request.node)):
        quotes = channel.judge.quote(request.node, view.density.for_request(channel, request, now))
    # What the request has staked already lowers each stage's price.
    staked = request.revenue if channel.judge.pools and not request.withdrawn else 0.0
    return Quote(
        revenue_needed=finite(staked + sum([each.price for each in quotes])),
        dead_revenue={n: dead for each in quotes for n, dead in each.resurrected.items()},
        links=[links[edge.link] for each in quotes for edge in each.branch],
    )


def links_within_bounds(channel: Channel, node: int) -> Container[Port] | None:
    """The links over which a request at a node is judged if its channel has bounds, or None."""
    return _corridor(channel, node).links if channel.bounded else None


def needs_scarce_room(view: BookView, request: Request) -> bool:
    """Whether a request's cheapest branch would leave a link busy, or there is none with room."""
    channel = view.channels[request.channel]
    if not view.network.connected(channel.root, request.node):
        return False
    branch = channel.branch_to(request.node, channel.tree, channel.weights)
    return branch is None or any(
        link.load_bps + channel.reserved_bps >= BUSY * link.capacity_bps
        for link in [view.network.links[edge.link] for edge in branch]
    )


def describe(error: BaseException) -> str:
    """A policy's fault in one line, with the last place in code that is not densecast's."""
    if isinstance(error, Rejected):
        return f"proposed a change that was rejected, since {error}"
    lines = [
        f" at {PurePath(frame.f_code.co_filename).name}:{number}"
        for frame, number in walk_tb(error.__traceback__)
        if not frame.f_globals.get("__name__", "").startswith(("densecast.", "contextlib"))
    ]
    return printable(f"raised {type(error).__name__}: {error}"[:300] + "".join(lines[-1:]))


def _asked(view: BookView, request: Request, cause: Cause, corridor: Corridor | None) -> Proposal:
    channel = view.channels[request.channel]
    with channel.weights.confined_to(corridor.links) if corridor else nullcontext():
        density = view.density.for_request(channel, request, view.now)
        outcome, tree = channel.judge.request(request, density)
    if corridor and corridor.branch and outcome.accepted:  # It may give a node a shorter way in.
        tree = channel.graft(tree.copy(), corridor.branch)
    ruling = _ruling(view, request, outcome, density)
    if not outcome.accepted and ruling.details["price"] is not None:
        ruling = ruling._replace(details={**ruling.details, **_whole_price(view, request, cause)})
    if not outcome.accepted and view.prices_refusals:
        ruling = ruling._replace(details={**ruling.details, "full_link": _blamed(view, ruling)})
    return _read_off(view, tree, ruling, cause)


def _blamed(view: BookView, refusal: Ruling) -> tuple[Port, Port] | None:
    """The link to blame for a refusal. It is sought only for the first, which alone is logged."""
    if earlier := refusal.request.decision:
        return earlier.full_link
    link = blamed_link(view, refusal.request, is_priced_out=refusal.details["price"] is not None)
    return link.ends if link else None


def _whole_price(view: BookView, request: Request, cause: Cause) -> dict[str, Any]:
    """The whole price of a refused request, where it is logged and is quick to find.

    A stage's search stops once it knows that the revenue falls short, with a lower bound.
    """
    judge = view.channels[request.channel].judge
    if not judge.pools:
        return {"price_is_whole": True}
    is_wanted = view.prices_refusals and cause == "join" and judge.quotes_safely
    if is_wanted and len(judge.dead_revenue) <= MOST_GATHERED:
        return {"price": quote(view, request, view.now).revenue_needed, "price_is_whole": True}
    return {}


def _joined_to_source(view: BookView, channel: Channel, node: int) -> Corridor | None:
    """In a split network, the source's part, so that no search wanders through another."""
    if not view.network.connected(channel.root, node):
        return Corridor()
    part, unserved = view.network.part_with(channel.root), channel.waiting or channel.interrupted
    return Corridor(part) if unserved and len(part) < len(view.network.links) else None


def _corridor(channel: Channel, node: int) -> Corridor:
    """The links of one tree within bounds that reaches a node, and the richest dead revenue."""
    weights, judge = channel.weights, channel.judge
    branch = channel.branch_to(node, channel.tree, weights, judge.allows)
    if branch is None:
        return Corridor()
    tree = channel.graft(channel.tree.copy(), branch)
    dead: dict[Any, float] = judge.dead_revenue
    for holder in sorted(dead, key=dead.__getitem__, reverse=True)[:MOST_GATHERED]:
        side = channel.branch_to(holder, tree, weights, judge.allows) or []
        if not any(edge.child in tree for edge in side):
            tree.graft(side)
    return Corridor({edge.link for edge in tree}, branch)


def _read_off(view: BookView, tree: Tree, ruling: Ruling, cause: Cause) -> Proposal:
    """The proposal that gives a channel the tree that its policy wants."""
    channel = view.channels[ruling.request.channel]
    change = TreeChange.to(tree, channel, cause, rulings=[ruling])
    if tree.source != channel.root:
        raise Rejected("it moves the source")
    if ruling.verdict in ("waiting", "refused") and (change.add or change.drop):
        raise Rejected("it changes the tree for a request that it refuses")
    for edge in change.drop:
        for other in channel.at.get(edge.child, ()) if edge.child not in tree else ():
            if other.status == "admitted" and other is not ruling.request:
                raise Rejected(f"it drops the admitted request at {edge.child}")
    proposal = Proposal([change])
    check(proposal, view.network)  # Here a failure is the policy's, and can still be undone.
    return proposal


def _ruling(view: BookView, request: Request, outcome: Outcome, density: float) -> Ruling:
    """An outcome as a ruling. Its price is what all stages asked together."""
    stages = outcome.stages or [outcome]
    free = outcome.accepted and not stages[-1].accepted
    resurrected: dict[Any, float] = outcome.resurrected
    details = {
        "price": 0.0 if free else finite(sum([stage.price for stage in stages])),
        "exact": bool(outcome.exact),
        "stages": tuple(map(_verdict_of, stages)),
        "density": density,
        "resurrected": tuple([(int(n), finite(dead) or 0.0) for n, dead in resurrected.items()]),
    }
    if outcome.accepted:
        return Ruling(request, "admitted", details, finite(outcome.live_revenue) or 0.0)
    verdict: Verdict = "waiting" if view.rules.late_admission else "refused"
    return Ruling(request, verdict, details)


def _verdict_of(stage: Outcome) -> StageVerdict:
    used = (finite(sum(stage.resurrected.values())) or 0.0) if stage.resurrected else 0.0
    return _stage_verdict(bool(stage.accepted), finite(stage.price), used)
