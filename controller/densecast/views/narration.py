"""A decision as one line of the log."""

from __future__ import annotations

from collections.abc import Callable

from densecast.ledger.events import ChannelId, Decision
from densecast.network.links import Port, is_host_node

_VERDICTS = {
    ("admitted", "late"): "admitted late",
    ("admitted", "reoffer"): "admitted late",
    ("admitted", "repair"): "reattached",
    ("interrupted", "shed"): "shed",
    ("interrupted", "preempted"): "pre-empted",
}


def narrate(decision: Decision, name: Callable[[int], str]) -> str:
    """Who, what, revenue, price, verdict, and the links added."""
    what = stream_name(decision.channel)
    links = " ".join([f"{name(tail.switch)}>{name(head.switch)}" for tail, head in decision.links])
    if decision.receiver is None:
        why = "to a cheaper tree" if decision.cause == "replan" else "off an overloaded link"
        return f"{what}: moved {why}{', onto ' if links else ''}{links}"
    parts = [f"revenue {decision.revenue:g}"]
    if decision.error:
        parts.append(f"the policy {decision.error}")
    elif decision.by_priority:
        parts.append("by its priority")
    elif decision.cause in ("join", "reoffer"):
        at_least = "" if decision.verdict == "admitted" else "at least "
        parts.append(
            "no room" if decision.price is None else f"price {at_least}{decision.price:.3g}"
        )
    parts.append(_VERDICTS.get((decision.verdict, decision.cause), decision.verdict))
    if decision.full_link:
        parts[-1] += f" from {link_name(*decision.full_link, name)}"
    if decision.displaced_by:
        parts.append(f"making way for {stream_name(decision.displaced_by)}")
    if links:
        parts.append(f"adding {links}")
    if not decision.exact:
        parts.append("search cut short")
    host, port = decision.receiver
    return f"{host} at {name(port.switch)}, {what}: {', '.join(parts)}"


def stream_name(channel: ChannelId) -> str:
    vlan = f" on VLAN {channel.vlan}" if channel.vlan else ""
    return f"{channel.group} from {channel.source}{vlan}"


def link_name(tail: Port, head: Port, name: Callable[[int], str]) -> str:
    """A link in words. One that faces hosts is named by its port."""
    if is_host_node(head.switch):
        return f"the host link out of {name(head.switch)}"
    if is_host_node(tail.switch):
        return f"the host link into {name(tail.switch)}"
    return f"the link from {name(tail.switch)} to {name(head.switch)}"
