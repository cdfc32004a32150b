"""The messages that a switch sends, as values (OpenFlow 1.3, sections 7.3 to 7.5)."""

from __future__ import annotations

import struct
from typing import NamedTuple, Union

from densecast.network.ports import PortDescription
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.errors import Error, read_error
from densecast.openflow.wire.packed import HEADER
from densecast.openflow.wire.ports import read_ports
from densecast.openflow.wire.questions import number, records

_XID = struct.Struct("!4xI")
_MULTIPART = struct.Struct("!4xIHH4x")
_PACKET_IN = struct.Struct("!15xB10xH")
_FIELD = struct.Struct("!II")
_IN_PORT = 0x80000004

_UNUSED = (
    *(ofp.OFPT_HELLO, ofp.OFPT_ECHO_REQUEST, ofp.OFPT_ECHO_REPLY, ofp.OFPT_EXPERIMENTER),
    *(ofp.OFPT_FEATURES_REPLY, ofp.OFPT_GET_CONFIG_REPLY, ofp.OFPT_FLOW_REMOVED),
    *(ofp.OFPT_QUEUE_GET_CONFIG_REPLY, ofp.OFPT_GET_ASYNC_REPLY),
)
"""The other kinds of message that a switch may send."""


class PacketIn(NamedTuple):
    in_port: int
    frame: bytes
    table: int


class PortStatus(NamedTuple):
    port: PortDescription
    is_removed: bool


class BarrierReply(NamedTuple):
    xid: int


class ReplyPart(NamedTuple):
    """One part of the answer to a request for statistics."""

    xid: int
    subject: int
    body: bytes
    is_last: bool


class RoleReply(NamedTuple):
    xid: int
    role: int
    generation_id: int


class ErrorReply(NamedTuple):
    xid: int
    error: Error


Message = Union[PacketIn, PortStatus, BarrierReply, ReplyPart, RoleReply, ErrorReply]


def read(data: bytes) -> Message | None:
    """Read one whole message, or raise one of `UNREADABLE`. None if we have no use for it."""
    kind = data[1]
    if kind == ofp.OFPT_PACKET_IN:
        return _packet_in(data)
    if kind == ofp.OFPT_BARRIER_REPLY:
        return BarrierReply(*_XID.unpack_from(data))
    if kind == ofp.OFPT_MULTIPART_REPLY:
        xid, subject, flags = _MULTIPART.unpack_from(data)
        return ReplyPart(xid, subject, data[_MULTIPART.size :], not flags & ofp.OFPMPF_REPLY_MORE)
    if kind == ofp.OFPT_ROLE_REPLY:
        return RoleReply(*struct.unpack_from("!4xII4xQ", data))
    if kind == ofp.OFPT_ERROR:
        xid, error_type, code = struct.unpack_from("!4xIHH", data)
        return ErrorReply(xid, read_error(error_type, code))
    if kind == ofp.OFPT_PORT_STATUS:
        reason, description = struct.unpack_from("!8xB7x64s", data)
        ports = read_ports(description)
        return PortStatus(ports[0], reason == ofp.OFPPR_DELETE) if ports else None
    if kind not in _UNUSED:
        raise ValueError("no switch sends this kind of message")
    return None


def offers_our_version(hello: bytes) -> bool:
    """Whether a hello lists OpenFlow 1.3, or has no list and is of that version or a later one."""
    if hello[0] < ofp.OFP_VERSION:
        return False
    for element in records(hello[HEADER.size :], length_at=2, least=4, padded_to=8):
        if number(element[:2]) == ofp.OFPHET_VERSIONBITMAP:
            return bool(number(element[4:8]) >> ofp.OFP_VERSION & 1)
    return True


def _packet_in(data: bytes) -> PacketIn:
    table, match_length = _PACKET_IN.unpack_from(data)
    frame_at = 24 + (match_length + 7) // 8 * 8 + 2
    if match_length < 4 or frame_at > len(data):
        raise ValueError("a packet-in's match has an impossible length")
    at = _PACKET_IN.size
    while at + _FIELD.size <= 24 + match_length:
        field, value = _FIELD.unpack_from(data, at)
        if field == _IN_PORT:
            return PacketIn(value, data[frame_at:], table)
        at += 4 + (field & 0xFF)
    return PacketIn(0, data[frame_at:], table)
