"""Asking a switch for all its flows, groups or meters."""

from __future__ import annotations

import struct
from collections.abc import Callable
from typing import NamedTuple

from densecast.openflow.entries import Entry
from densecast.openflow.ryu import ofp
from densecast.openflow.wire import replies
from densecast.openflow.wire.packed import Packed


class Dump(NamedTuple):
    """A request, how to cut its reply into entries, and how to read each."""

    request: Packed
    split: Callable[[replies.Parts], list[bytes]]
    read: Callable[[bytes], Entry]


def statistics_request(subject: int, body: bytes = b"") -> Packed:
    return Packed(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", subject) + body)


def flows_request(
    table: int = ofp.OFPTT_ALL, cookie_bits: int = 0, subject: int = ofp.OFPMP_FLOW
) -> Packed:
    """A request for the flows of a table whose cookies have these bits set."""
    selection = table, ofp.OFPP_ANY, ofp.OFPG_ANY, cookie_bits, cookie_bits
    body = struct.pack("!B3xII4xQQHH4x", *selection, ofp.OFPMT_OXM, 4)
    return statistics_request(subject, body)


EVERY_ONE = struct.pack("!I4x", ofp.OFPM_ALL)
"""The body of a request that is about every meter, or every port."""

FLOW_COUNT = flows_request(subject=ofp.OFPMP_AGGREGATE)
FLOWS = Dump(flows_request(), replies.split_flows, replies.read_flow)
GROUPS = Dump(statistics_request(ofp.OFPMP_GROUP_DESC), replies.split_entries, replies.read_group)
METERS = Dump(
    statistics_request(ofp.OFPMP_METER_CONFIG, EVERY_ONE), replies.split_entries, replies.read_meter
)
