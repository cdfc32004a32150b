"""The three kinds of message that switches send all the time, read without Ryu's parser.

Each has those attributes of Ryu's message that the controller uses, so either can be handled.
"""

from __future__ import annotations

import struct
from typing import Any, NamedTuple, Union

from densecast.openflow.ryu import ofp

_XID = struct.Struct("!4xI")
_MULTIPART = struct.Struct("!4xI2xH")
_FIRST_FIELD = struct.Struct("!26xHII")
_IN_PORT = 0x80000004
MULTIPART_BODY = 16


class PacketIn(NamedTuple):
    """A frame that a switch passes up. `match` has only its input port."""

    datapath: Any
    match: dict[str, int]
    data: bytes
    table_id: int


class BarrierReply(NamedTuple):
    datapath: Any
    xid: int


class ReplyPart(NamedTuple):
    """One part of the answer to a request for statistics."""

    datapath: Any
    xid: int
    flags: int
    buf: bytes


Message = Union[PacketIn, BarrierReply, ReplyPart]


def read(datapath: Any, data: bytes) -> Message | None:
    """Read one whole message. None for a kind or a form that is left to Ryu."""
    kind, length = data[1], len(data)
    if kind == ofp.OFPT_PACKET_IN and length >= _FIRST_FIELD.size:
        match_length, field, in_port = _FIRST_FIELD.unpack_from(data)
        frame = 24 + (match_length + 7) // 8 * 8 + 2
        if field == _IN_PORT and match_length >= 12 and frame <= length:
            return PacketIn(datapath, {"in_port": in_port}, data[frame:], data[15])
    elif kind == ofp.OFPT_BARRIER_REPLY:
        return BarrierReply(datapath, *_XID.unpack_from(data))
    elif kind == ofp.OFPT_MULTIPART_REPLY and length >= MULTIPART_BODY:
        xid, flags = _MULTIPART.unpack_from(data)
        return ReplyPart(datapath, xid, flags, data)
    return None
