"""One controller's connection to a switch: the bytes on their way, and the controller's role."""

from __future__ import annotations

import random
import struct

HELLO, ERROR, ECHO, FEATURES, PACKET_IN, FLOW_REMOVED, PORT_STATUS = 0, 1, 2, 5, 10, 11, 12
PACKET_OUT, FLOW_MOD, GROUP_MOD, MULTIPART, BARRIER, ROLE, METER_MOD = 13, 14, 15, 18, 20, 24, 29
SET_ASYNC = 28
CHANGES = (FLOW_MOD, GROUP_MOD, METER_MOD)
NO_CHANGE, EQUAL, MASTER, SLAVE = range(4)
HEADER = struct.Struct("!BBHI")


class Channel:
    """The switch reads messages from `inbox`, and writes its own into `outbox`."""

    def __init__(self) -> None:
        self.inbox, self.outbox = bytearray(), bytearray()
        self.role, self.gets_frames_as_slave = EQUAL, False
        self._taken: list[bytes] = []

    def say(self, kind: int, body: bytes = b"", xid: int = 0) -> None:
        self.outbox += HEADER.pack(4, kind, 8 + len(body), xid) + body

    def hang_up(self) -> None:
        """Lose the role, and every message that is on its way in either direction."""
        self.role, self.gets_frames_as_slave = EQUAL, False
        for messages in (self.inbox, self.outbox, self._taken):
            messages.clear()

    def take(self, shuffle: random.Random | None) -> bytes | None:
        """Remove the next whole message. With a `shuffle`, that is any before the next barrier."""
        inbox, taken = self.inbox, self._taken
        while len(inbox) >= 8 and len(inbox) >= (length := inbox[2] << 8 | inbox[3]):
            if inbox[1] == BARRIER and taken:
                break
            message = bytes(inbox[:length])
            del inbox[:length]
            if not shuffle or message[1] == BARRIER:
                return message
            taken.append(message)
        return taken.pop(shuffle.randrange(len(taken))) if taken else None
