"""A decision as one line of the log."""

from __future__ import annotations

from collections.abc import Callable

from densecast.ledger.events import Decision

_VERDICTS = {
    ("admitted", "late"): "admitted late",
    ("admitted", "reoffer"): "admitted late",
    ("admitted", "repair"): "reattached",
}


def narrate(decision: Decision, name: Callable[[int], str]) -> str:
    """Who, what, revenue, price, verdict, and the links added."""
    what = f"{decision.channel.group} from {decision.channel.source}"
    links = " ".join([f"{name(tail.switch)}>{name(head.switch)}" for tail, head in decision.links])
    if decision.receiver is None:
        return f"{what}: moved off an overloaded link, onto {links}"
    parts = [f"revenue {decision.revenue:g}"]
    if decision.cause in ("join", "reoffer"):
        at_least = "" if decision.verdict == "admitted" else "at least "
        parts.append(
            "no room" if decision.price is None else f"price {at_least}{decision.price:.3g}"
        )
    parts.append(_VERDICTS.get((decision.verdict, decision.cause), decision.verdict))
    if links:
        parts.append(f"adding {links}")
    if not decision.exact:
        parts.append("search cut short")
    host, port = decision.receiver
    return f"{host} at {name(port.switch)}, {what}: {', '.join(parts)}"
