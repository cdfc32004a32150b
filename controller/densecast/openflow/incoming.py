"""Moved to `wire.incoming`."""

from densecast.openflow.wire.incoming import BarrierReply, Message, PacketIn, ReplyPart, read

__all__ = ["BarrierReply", "Message", "PacketIn", "ReplyPart", "read"]
