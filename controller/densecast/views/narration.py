"""A decision as one line of the log."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

from densecast.engine.view import View
from densecast.ledger.events import ChannelId, Decision, Part, Subject
from densecast.views import words

_VERDICTS = {
    ("admitted", "late"): "admitted late",
    ("admitted", "reoffer"): "admitted late",
    ("admitted", "repair"): "reattached",
    ("admitted", "operator"): "admitted by the operator",
    ("left", "reload"): "removed by a reload",
    ("left", "block"): "removed by a block",
    ("left", "source"): "removed, since its source has ended",
    ("interrupted", "drain"): "cut off by the drain",
    ("interrupted", "shed"): "shed",
    ("interrupted", "preempted"): "pre-empted",
    ("interrupted", "bounds"): "interrupted, since no path is within its bounds",
}
_MOVES = {
    "overload": "off an overloaded link",
    "repair": "in a repair",
    "drain": "off a drained link",
    "replan": "to a cheaper tree",
    "bounds": "to keep within its bounds",
}


def log_line(view: View, decision: Decision) -> str:
    """Narrate a decision of a running controller, with the names that its configuration gives."""
    return narrate(decision, view.name, partial(words.channel_words, view), words.per(view))


def narrate(
    decision: Decision,
    name: Callable[[int], str],
    channel_words: Callable[[ChannelId], str] = words.stream_words,
    per: str = "",
) -> str:
    """Say who asked for what, the revenue, the price, the verdict, and the links added.

    `name` names a switch. A recording has no configuration, so its channels go by their addresses.
    `per` is the unit of the amounts.
    """
    if decision.subject:
        return _about(decision.subject, decision, name, channel_words)
    what = channel_words(decision.channel)
    links = " ".join([f"{name(tail.switch)}>{name(head.switch)}" for tail, head in decision.links])
    if decision.receiver is None:
        why = _MOVES.get(decision.cause, "as its viewers changed")
        return f"{what}: moved {why}{', onto ' if links else ''}{links}"
    parts = [f"revenue {words.amount(decision.revenue, digits=6)}{per}"]
    if decision.error:
        parts.append(f"the policy {decision.error}")
    elif decision.by_priority:
        parts.append("by its priority")
    elif decision.cause in ("join", "reoffer"):
        at_least = "" if decision.verdict == "admitted" or decision.price_is_whole else "at least "
        parts.append(
            "no room"
            if decision.price is None
            else f"price {at_least}{words.amount(decision.price)}{per}"
        )
    parts.append(_VERDICTS.get((decision.verdict, decision.cause), decision.verdict))
    if decision.full_link and decision.verdict != "interrupted":
        parts[-1] += f" for lack of room on {words.link_words(*decision.full_link, name)}"
    elif decision.full_link:
        how = {"failure": "by the failure of", "drain": "of"}.get(decision.cause, "from")
        parts[-1] += f" {how} {words.link_words(*decision.full_link, name)}"
    if decision.displaced_by:
        parts.append(f"making way for {channel_words(decision.displaced_by)}")
    if links:
        parts.append(f"adding {links}")
    if not decision.exact:
        parts.append("search cut short")
    host, port = decision.receiver
    return f"{host} at {name(port.switch)}, {what}: {', '.join(parts)}"


def part_words(part: Part, name: Callable[[int], str]) -> str:
    """A switch or a cable that can be drained."""
    ends = [f"{name(switch)}:{number}" for switch, number in part]
    return f"the cable from {ends[0]} to {ends[1]}" if part[0].number else name(part[0].switch)


def _about(
    subject: Subject,
    decision: Decision,
    name: Callable[[int], str],
    channel_words: Callable[[ChannelId], str],
) -> str:
    """Narrate a drain, a block, or a join that was denied."""
    if subject.host is None:
        return f"{part_words(subject.ports, name)}: {decision.verdict} by the operator"
    if decision.verdict != "denied":
        return (
            f"{subject.host}, {subject.group or 'every group'}: {decision.verdict} by the operator"
        )
    why = "it is blocked" if decision.cause == "block" else "the configuration does not allow it"
    where = name(subject.ports[0].switch)
    return f"{subject.host} at {where}, {channel_words(decision.channel)}: denied, since {why}"
