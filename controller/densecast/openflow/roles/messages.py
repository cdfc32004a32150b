"""The messages about roles, as bytes."""

from __future__ import annotations

import struct
from typing import Any, NamedTuple

from densecast.openflow.ryu import ofp
from densecast.openflow.wire.packed import Packed

_ROLE = struct.Struct("!I4xQ")
_REPLY = struct.Struct("!4xII4xQ")

HEAR_AS_A_SLAVE = Packed(ofp.OFPT_SET_ASYNC, struct.pack("!6I", 3, 3, 7, 7, 15, 0))
"""OpenFlow's defaults for the messages that nobody asked for, but a slave gets packet-ins too."""


class RoleReply(NamedTuple):
    """Has the attributes of Ryu's message, so that either can be handled."""

    datapath: Any
    xid: int
    role: int
    generation_id: int


def role_request(role: int, generation_id: int = 0) -> Packed:
    return Packed(ofp.OFPT_ROLE_REQUEST, _ROLE.pack(role, generation_id))


def read_role_reply(datapath: Any, data: bytes) -> RoleReply | None:
    """Read one whole message, if it is a role reply."""
    if data[1] == ofp.OFPT_ROLE_REPLY and len(data) == _REPLY.size:
        return RoleReply(datapath, *_REPLY.unpack(data))
    return None


def is_deposal(error: Any) -> bool:
    """Whether an error says that another controller has become the switch's master."""
    return (error.type, error.code) in (
        (ofp.OFPET_BAD_REQUEST, ofp.OFPBRC_IS_SLAVE),
        (ofp.OFPET_ROLE_REQUEST_FAILED, ofp.OFPRRFC_STALE),
    )


def send(datapath: Any, message: Packed) -> int | None:
    """Send a message and return its transaction id. None if that would have blocked."""
    queue = datapath.send_q
    if queue is None or queue.qsize() >= queue.maxsize - 1:
        return None
    xid: int = (datapath.xid + 1) & ofp.MAX_XID
    datapath.xid = xid
    datapath.send(message.framed(xid))
    return xid
