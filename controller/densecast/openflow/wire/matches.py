"""A flow's match fields as bytes (OpenFlow 1.3, section 7.2.3).

Equal matches have equal bytes. The standard fields come first and in order, as their prerequisites
need. Ryu puts vendors' fields first, and a switch then refuses to delete the flow.
"""

from __future__ import annotations

import struct
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from densecast.openflow.entries import Match
from densecast.openflow.ryu import ofp

Fields = dict[str, Any]
"""Values by Ryu's names for the fields. A masked field has a pair: its value and its mask."""

_STANDARD = b"\x80\x00"


def match(**fields: Any) -> Match:
    return b"".join(sorted(map(_encoded, fields.items())))


@lru_cache(4096)
def read_match(data: bytes) -> Match:
    """Put the fields that a switch reports into our order, without masks that hide nothing."""
    return b"".join([field for _, field in sorted(map(_plain, _split(data)))])


def fields_of(match: Match) -> Fields:
    return dict(map(_decoded, _split(match)))


def padded(match: Match) -> bytes:
    """A match as it stands in a message: after its type and length, and padded to eight bytes."""
    length = 4 + len(match)
    return struct.pack("!HH", ofp.OFPMT_OXM, length) + match + bytes(-length % 8)


def _split(data: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(data):
        start, at = at, at + 4 + data[at + 3]
        if at > len(data):
            raise ValueError("a match field runs past the end of its match")
        yield data[start:at]


@lru_cache(65536)
def _encoded(field: tuple[str, Any]) -> bytes:
    buffer = bytearray()
    ofp.oxm_serialize(*ofp.oxm_from_user(*field), buffer, 0)
    return bytes(buffer)


@lru_cache(4096)
def _decoded(field: bytes) -> tuple[str, Any]:
    """A field's name and value. One that Ryu cannot read is given as its bytes."""
    try:
        name, value = ofp.oxm_to_user(*ofp.oxm_parse(field, 0)[:3])
    except Exception:  # Ryu raises many kinds, by the type of the field.
        return f"field_{field[:3].hex()}", field[4:].hex()
    return name, value


@lru_cache(65536)
def _plain(field: bytes) -> tuple[bool, bytes]:
    """Whether a field is a vendor's, and its bytes without a mask of all ones."""
    if field[:2] != _STANDARD:
        return True, field
    size = field[3] // 2
    if field[2] & 1:
        bits = 13 if field[2] >> 1 == ofp.OFPXMT_OFB_VLAN_VID else 8 * size
        if ~int.from_bytes(field[4 + size :], "big") % 2**bits == 0:
            return False, _STANDARD + bytes((field[2] - 1, size)) + field[4 : 4 + size]
    return False, field
