"""Requests for statistics, each with the way to read its answer (OpenFlow 1.3, section 7.3.5).

Answers are read from their bytes, since Ryu's parser takes twenty times as long over a flow.
"""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, TypeVar

from densecast.openflow.ryu import ofp
from densecast.openflow.wire.matches import padded
from densecast.openflow.wire.packed import Packed

Answer = TypeVar("Answer")

Parts = list[bytes]
"""The bodies of the parts of one reply."""

UNREADABLE = ValueError, IndexError, struct.error
"""What reading a damaged reply raises."""

EVERY_ONE = struct.pack("!I4x", ofp.OFPM_ALL)
"""The body of a request that is about every meter, or every port."""


@dataclass(frozen=True)
class StatsRequest(Generic[Answer]):
    subject: int
    read: Callable[[Parts], Answer]
    body: bytes = b""

    @cached_property
    def request(self) -> Packed:
        return Packed(ofp.OFPT_MULTIPART_REQUEST, struct.pack("!H6x", self.subject) + self.body)

    def answer(self, parts: Parts) -> Answer | None:
        """Read a reply. None if it makes no sense."""
        try:
            return self.read(parts)
        except UNREADABLE:
            return None


def some_flows(table: int = ofp.OFPTT_ALL, cookie_bits: int = 0) -> bytes:
    """The body of a request about the flows of a table whose cookies have these bits set."""
    selection = table, ofp.OFPP_ANY, ofp.OFPG_ANY, cookie_bits, cookie_bits
    return struct.pack("!B3xII4xQQ", *selection) + padded(b"")


def records(data: bytes, length_at: int = 0, least: int = 8, padded_to: int = 1) -> Iterator[bytes]:
    """Cut up a list whose items each hold their own length."""
    at = 0
    while at < len(data):
        end = at + (data[at + length_at] << 8 | data[at + length_at + 1])
        if not at + least <= end <= len(data):
            raise ValueError("an item in a switch's reply has an impossible length")
        yield data[at:end]
        at = end + -end % padded_to


def number(data: bytes) -> int:
    return int.from_bytes(data, "big")
