"""The facts about a request, as the sentences that `explain` prints."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Any

from densecast.inputs.units import format_rate
from densecast.ledger.request import Request
from densecast.views.words import link_words, stream_words

Facts = dict[str, Any]

_ADMITTED = {
    "late": "once another request brought the tree to its switch",
    "reoffer": "once prices had fallen",
    "repair": "again, after an interruption",
}


def phrase(request: Request, facts: Facts, name: Callable[[int], str]) -> Iterator[str]:
    yield _verdict(request, facts, name)
    if facts["error"]:
        yield f"The policy {facts['error']}."
    for number, stage in enumerate(facts["stages"], 1):
        if stage["price"] is None:
            yield f"Stage {number} found no path with room."
        elif stage["accepted"]:
            yield f"Stage {number} accepted it, at a price of {stage['price']:.3g}."
        else:
            yield f"Stage {number} refused it: the price was at least {stage['price']:.3g}."
    if dead := ", ".join(f"{v:.3g} at {node}" for node, v in facts["dead_revenue"].items()):
        yield f"Dead revenue that {'helped' if request.promised else 'helps'} to pay: {dead}."
    yield from map(_link, facts["links"])
    if not request.promised and any(link["other_traffic_in_the_way"] for link in facts["links"]):
        yield "Other traffic is in its way. Raise links.stream_share to let streams claim more."
    if facts["source_idle"]:
        yield "The source is silent, so its room is lent to others until it resumes."
    if dropped := facts["policer_dropped_packets"]:
        yield (
            f"The policer has dropped {dropped} packets, which the source sent over its rate. "
            "Check channels.rate and channels.burst."
        )
    if facts["path"]:
        yield f"The stream comes by {' > '.join(facts['path'])}."
    elif not facts["error"]:
        yield _outlook(request, facts["revenue_needed"])


def _verdict(request: Request, facts: Facts, name: Callable[[int], str]) -> str:
    decision, stream = request.decision, stream_words(request.channel)
    who = f"{request.receiver.host}, at {facts['switch']} with revenue {request.revenue:g},"
    if request.status == "admitted":
        how = _ADMITTED.get(facts["cause"], "on arrival")
        if decision and decision.by_priority:
            how = f"by its priority of {request.priority}"
        return f"{who} was admitted to {stream} {how}."
    if request.status == "waiting":
        return f"{who} is waiting for {stream}. It need not join again."
    if request.status == "refused":
        return f"{who} was refused {stream}. Late admission is off, so that is final."
    if decision is None or decision.full_link is None:
        return f"{who} lost {stream} in a failure. It returns when there is a way."
    where = link_words(*decision.full_link, name)
    if decision.cause == "preempted" and decision.displaced_by:
        rival = stream_words(decision.displaced_by)
        why = f"was pre-empted on {where} by {rival}, of higher priority"
    else:
        why = f"was shed from {where}, which had more reserved than its capacity"
    return f"{who} lost {stream}: it {why}. It is waiting, and returns when there is room."


def _link(link: Facts) -> str:
    capacity, reserved, other = (
        format_rate(float(f"{link[key]:.3g}"))
        for key in ("capacity_bps", "reserved_bps", "other_bps")
    )
    load = f"of {capacity}, streams have {reserved} and other traffic {other}"
    return f"T{link['name'][1:]} is {link['state']}: {load}."


def _outlook(request: Request, needed: float | None) -> str:
    if needed is None:
        return "No revenue would admit it now: no path has room, or there is none."
    if needed <= request.revenue:
        return "At today's prices its revenue is enough, if its policy is asked again."
    return f"A revenue of {1.005 * needed:.3g} would be admitted now."
