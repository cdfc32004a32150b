"""Traffic, and the token bucket that limits it."""

from __future__ import annotations

import struct
from typing import NamedTuple

from tests.emulator import errors
from tests.emulator.errors import Refusal

KBPS, PKTPS, BURST, STATS = 1, 2, 4, 8
DROP = 1

PACKET_OCTETS = 1250
"""The size of the packets that a number of octets is taken to be made of."""


class Traffic(NamedTuple):
    """Packets like one frame, spread over the last `seconds`. With none it is only a look."""

    packets: int = 0
    octets: int = 0
    seconds: float = 0


class Meter:
    """A meter with one drop band. As in Open vSwitch, changing it refills it and zeroes its counts.

    `config` is the body of the message that made it, after the command.
    """

    def __init__(self, config: bytes, now: float) -> None:
        if len(config) != 22:
            raise Refusal(*errors.BAD_BAND)
        self.flags, self.band, self.rate, burst = struct.unpack("!H4xH2xII4x", config)
        self.config, self.burst = config, burst if self.flags & BURST else self.rate
        self.offered, self.dropped = Traffic(), Traffic()
        self.made = self._filled = now
        self._tokens = float(self.burst)

    def admit(self, traffic: Traffic, now: float) -> Traffic:
        """The part of the traffic that passes."""
        packets, octets, seconds = traffic
        room = self.burst + self.rate * seconds
        self._tokens = min(self._tokens + self.rate * (now - self._filled), room)
        self._filled = now
        cost = 1 if self.flags & PKTPS else octets / packets / 125
        fit = min(packets, int(self._tokens / cost + 1e-6))
        self._tokens -= fit * cost
        passed = Traffic(fit, octets * fit // packets, seconds)
        self.offered = _plus(self.offered, packets, octets)
        self.dropped = _plus(self.dropped, packets - fit, octets - passed.octets)
        return passed


def _plus(count: Traffic, packets: int, octets: int) -> Traffic:
    return Traffic(count.packets + packets, count.octets + octets)
