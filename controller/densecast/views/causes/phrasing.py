"""The facts about a request, as the sentences that `explain` prints."""

from __future__ import annotations

from collections.abc import Iterator
from decimal import ROUND_CEILING, Context

from densecast.engine.view import View
from densecast.ledger.request import Request
from densecast.views.causes.load import traffic
from densecast.views.controller import Json
from densecast.views.words import (
    TimeOfDay,
    amount,
    capitalised,
    channel_words,
    left_out,
    link_words,
    per,
    rate,
)

_ADMITTED = {
    "late": "once another request brought the tree to its switch",
    "reoffer": "once prices had fallen",
    "operator": "by the operator's order",
    "repair": "again, after an interruption",
}


def phrase(
    view: View, clock: TimeOfDay, request: Request, facts: Json, stages: bool
) -> Iterator[str]:
    """Tell the verdict, what is in the way, the prices, and then the path or the outlook.

    With `stages`, also tell what each stage of the policy said when it was last asked.
    """
    yield verdict(view, clock, request)
    yield from facts["obstacles"]
    if facts["error"]:
        yield f"The policy {facts['error']}."
    for link in facts["links"]:
        if request.status != "admitted" or link["state"] in ("overloaded", "overbooked"):
            yield _link(link, facts["rate_bps"])
    if request.status != "admitted":
        yield from left_out(facts["link_count"] - len(facts["links"]), "busy link")
    if not request.promised and any(link["other_traffic_in_the_way"] for link in facts["links"]):
        yield "Other traffic is in its way. Raise links.stream_share to let streams claim more."
    if stages:
        yield from _stages(facts["stages"], per(view))
    yield from _pricing(request, facts, per(view))
    if dropped := facts["policer_dropped_packets"]:
        yield (
            f"The policer has dropped {dropped} packets, which the source sent over its rate. "
            "Check channels.rate and channels.burst."
        )
    if path := " > ".join(facts["path"]):
        yield f"Its path is {path}." if facts["obstacles"] else f"The stream comes by {path}."
        yield from (f"It is not protected on {gap}." for gap in facts["unprotected"] or ())
        if facts["unprotected"] == [] and len(facts["path"]) > 1:
            yield "It is protected against the failure of any one of these links."
    elif not (request.promised or facts["error"]):
        yield _outlook(request, facts, per(view))


def verdict(view: View, clock: TimeOfDay, request: Request) -> str:
    """One sentence on what became of a request."""
    decision, stream = request.decision, channel_words(view, request.channel)
    place = view.name(request.switch)
    revenue = amount(request.revenue, digits=6) + per(view)
    who = f"{request.receiver.host}, at {place} with revenue {revenue},"
    if decision is None or request.status == "waiting":
        return f"{who} is waiting for {stream}. It need not join again."
    if request.status == "refused":
        return f"{who} was refused {stream}. Late admission is off, so that is final."
    if request.status == "admitted":
        how = _ADMITTED.get(decision.cause, "on arrival")
        if decision.by_priority and decision.cause != "operator":
            how = f"by its priority of {request.priority}"
        return f"{who} was admitted to {stream} {how}."
    lost = f"{who} lost {stream} at {clock.moment(decision.time)}"
    if decision.cause == "bounds":
        return f"{lost}: its path was beyond the channel's bounds. It returns when there is a way."
    if decision.cause == "failure" or decision.full_link is None:
        return f"{lost}, in a failure. It returns when there is a way."
    where = link_words(*decision.full_link, view.name)
    if decision.cause == "drain":
        return f"{lost}, when {where} was drained. It returns when there is a way."
    if decision.cause == "preempted" and decision.displaced_by:
        rival = channel_words(view, decision.displaced_by)
        why = f"was pre-empted on {where} by {rival}, of higher priority"
    else:
        why = f"was shed from {where}, which had more reserved than its capacity"
    return f"{lost}: it {why}. It returns when there is room."


def _pricing(request: Request, facts: Json, unit: str) -> Iterator[str]:
    stages = facts["stages"]
    if stages and stages[-1]["price"] is None and not facts["drained"]:
        yield "When it was last judged, no path had room."
    elif stages and all(stage["accepted"] for stage in stages):
        price = sum(stage["price"] for stage in stages)
        yield f"Its price was {amount(price)}{unit}." if price else "It was asked no price."
    if dead := ", ".join(
        f"{amount(v)}{unit} at {node}" for node, v in facts["dead_revenue"].items()
    ):
        yield f"Dead revenue that {'helped' if request.promised else 'helps'} to pay: {dead}."


def _stages(stages: list[Json], unit: str) -> Iterator[str]:
    for number, stage in enumerate(stages, 1):
        if stage["price"] is None:
            yield f"Stage {number} found no path with room."
        elif stage["accepted"]:
            yield f"Stage {number} accepted it, at a price of {amount(stage['price'])}{unit}."
        else:
            least = amount(stage["price"]) + unit
            yield (
                f"Stage {number} refused it: the price was at least {least}. The whole price may "
                "be more, since a stage stops looking once the revenue falls short, and later "
                "stages are then not asked."
            )


def _link(link: Json, rate_bps: int) -> str:
    needs = rate(rate_bps)
    if link["state"] == "too small":
        start, capacity = f"{capitalised(link['name'])} is too small", rate(link["capacity_bps"])
        return f"{start}: the channel needs {needs}, and the link carries {capacity}."
    load = traffic(link, link["state"])
    return f"{load} The channel needs {needs}." if link["state"] == "full" else load


def _outlook(request: Request, facts: Json, unit: str) -> str:
    needed = facts["revenue_needed"]
    if needed is None and facts["drained"]:
        return "No revenue would admit it while that is drained."
    if needed is None:
        return "No revenue would admit it now: no path that it may take has room, or there is none."
    if not facts["revenue_needed_is_fresh"]:
        asked = (
            f" It asked a revenue of {_rounded_up(needed)}{unit}."
            if needed > request.revenue
            else ""
        )
        return f"Its policy refused it, and is asked again when its branch is cheaper.{asked}"
    if needed <= request.revenue:
        return "At today's prices its revenue is enough, if its policy is asked again."
    if _rounded_up(needed) == "0":
        return "Its price is next to nothing, so a revenue above 0 would be admitted now."
    return f"A revenue of {_rounded_up(needed)}{unit} would be admitted now."


def _rounded_up(money: float) -> str:
    """Round an amount up to three digits. The error of floating point alone does not raise it.

    >>> _rounded_up(7.000000000001), _rounded_up(7.001), _rounded_up(1031.2)
    ('7', '7.01', '1,040')
    """
    return amount(float(Context(3, ROUND_CEILING).create_decimal(f"{money:.10g}")))
