"""Finds the meters that keep dropping traffic which was there before they tightened."""

from __future__ import annotations

from dataclasses import dataclass, field

from densecast.engine.clock import EngineClock
from densecast.engine.traffic.limits import Limiter
from densecast.network.links import Port
from densecast.network.load import Increase

READINGS = 3
"""A meter is reported after more than this many readings with drops, and cleared after this many in
a row with none."""


@dataclass
class _Drops:
    counter: Increase = field(default_factory=Increase)
    readings: int = 0
    clean_readings: int = 0


class Squeezes:
    """`since` has the meters that keep dropping, and since when.

    A link's meter is named by its port. Port 0 stands for all of a switch's meters of flooded
    frames, which are suspected from when they tighten until they are seen to drop nothing.
    """

    def __init__(self, clock: EngineClock, limiter: Limiter) -> None:
        self._clock, self._limiter = clock, limiter
        self.since: dict[Port, float] = {}
        self._suspects: dict[Port, _Drops] = {}

    def suspect(self, meter: Port) -> None:
        self._suspects.setdefault(meter, _Drops()).clean_readings = 0

    def is_due(self, switch: int) -> bool:
        """Whether a switch's meters of flooded frames are to be read."""
        return Port(switch, 0) in self._suspects

    def read(self, meter: Port, dropped_bytes: int) -> None:
        """Take a meter's counter."""
        if meter in self._limiter.first_bps:
            self._suspects.setdefault(meter, _Drops())
        if (drops := self._suspects.get(meter)) is None:
            return
        if drops.counter.read(dropped_bytes):
            drops.readings, drops.clean_readings = drops.readings + 1, 0
            if drops.readings > READINGS:  # The first may count drops of long ago.
                self.since.setdefault(meter, self._clock.now)
        else:
            drops.clean_readings += 1
            if drops.clean_readings >= READINGS:
                self._clear(meter)

    def step(self) -> None:
        """Clear the links that have lost their streams or their other traffic."""
        for meter in self._suspects.keys() - self._limiter.first_bps.keys():
            if meter.number or self._clock.is_hidden(meter.switch):
                self._clear(meter)

    def _clear(self, meter: Port) -> None:
        del self._suspects[meter]
        self.since.pop(meter, None)
