"""Which flows are ours. Each carries a cookie that starts with 0xdc57.

Earlier releases set no such mark, and some switches keep no cookies. A switch of either kind is
known by an unmarked flow for our probes, and its flows are then recognised by the rules they fit.
"""

from __future__ import annotations

from collections.abc import Collection
from functools import lru_cache

from densecast.openflow.entries import Flow
from densecast.openflow.pipeline import tables
from densecast.openflow.pipeline.tables import IPV4, Rule
from densecast.openflow.wire.matches import fields_of

MARK = 0xDC57 << 48

FIRST_HOP = 1 << 32
"""The cookie bit of a source's flow, by which a poll asks for those alone."""

_FIRST_PROBES = Rule(0, 3, "probes", tables.PROBES.matches, goto=4)
_RETIRED = [
    _FIRST_PROBES,
    Rule(0, 3, "IGMP", [{**IPV4, "ip_proto": 2}], goto=4),
    Rule(0, 2, "groups of link scope", tables.LINK_SCOPE.matches, goto=2),
    Rule(0, 1, "streams", tables.NEW_SOURCE.matches, goto=1),
    Rule(0, 0, "the rest", goto=2),
    Rule(1, 2, "a channel", [IPV4], by="in_port ipv4_src ipv4_dst"),
    Rule(1, 1, "streams that come off their tree", by="in_port"),
    Rule(1, 0, "new sources", goto=4),
    Rule(2, 1, "a host of this switch", by="in_port eth_src", goto=3),
    Rule(3, 2, "broadcast off the spanning tree", tables.FLOOD.matches, by="in_port"),
    Rule(3, 1, "a host", by="eth_dst"),
]
"""The rules of earlier releases that today's do not cover."""


@lru_cache(32768)  # So that the flows of a channel share one object.
def channel_cookie(number: int, first: bool) -> int:
    return MARK | FIRST_HOP * first | number


def source_number(cookie: int) -> int | None:
    """The channel's number, if the cookie is that of a source's flow."""
    return cookie % FIRST_HOP if cookie & FIRST_HOP else None


def is_channels(flow: Flow) -> bool:
    return is_marked(flow) and flow.cookie != MARK


def is_marked(flow: Flow) -> bool:
    return has_mark(flow.cookie)


def has_mark(cookie: int) -> bool:
    return cookie >> 48 == MARK >> 48


def has_unmarked(flows: Collection[Flow]) -> bool:
    """Whether a switch's flows show that it may hold some of ours without the mark."""
    probes = tables.PROBES, _FIRST_PROBES
    return any(not flow.cookie and _fits(flow, rule) for flow in flows for rule in probes)


def ours_among(flows: Collection[Flow]) -> list[Flow]:
    """Those of all a switch's flows that are ours."""
    rules = [*tables.RULES, *_RETIRED] if has_unmarked(flows) else []
    return [flow for flow in flows if is_marked(flow) or any(_fits(flow, rule) for rule in rules)]


def _fits(flow: Flow, rule: Rule) -> bool:
    table, priority, match = flow.key
    if (table, priority, flow.effects.goto) != (rule.table, rule.priority, rule.goto):
        return False
    # Only the flows of a channel or a host ever had a cookie.
    if flow.effects.unknown or (flow.cookie and "_src" not in rule.by and "eth_dst" not in rule.by):
        return False
    fields, variable = fields_of(match), rule.by.split()
    rest = {name: value for name, value in fields.items() if name not in variable}
    return rest in rule.matches and bool(fields or not variable)
