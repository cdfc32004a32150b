"""A message to a switch as its type and body, which is how a connection takes it."""

from __future__ import annotations

import struct
from typing import NamedTuple

from densecast.openflow.ryu import ofp

HEADER = struct.Struct("!BBHI")
MOST_BODY = 0xFFFF - HEADER.size


class Packed(NamedTuple):
    """A message as its type and the bytes after its header. It can be sent many times."""

    kind: int
    body: bytes = b""

    def framed(self, xid: int) -> bytes:
        """The whole message, under a transaction id."""
        header = HEADER.pack(ofp.OFP_VERSION, self.kind, HEADER.size + len(self.body), xid)
        return header + self.body
