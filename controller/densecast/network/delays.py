"""Each cable's delay: the time that probes take over it, less that of the control channels."""

from __future__ import annotations

from collections import defaultdict

from densecast.network.links import Port

SAMPLES = 6
"""The least of this many times is taken, since a queue can only add to a time."""

LEAST_CHANGE, LEAST_CHANGE_SECONDS = 0.05, 0.0005
"""A delay is revised when it is off by more than this share, and this much."""


class Delays:
    """A probe goes down one switch's control channel and up another's, so half of each switch's
    round trip is taken off its time. Both directions of a cable are taken to be alike."""

    def __init__(self) -> None:
        self._round_trips: defaultdict[int, list[float]] = defaultdict(list)
        self._transits: defaultdict[Port, list[float]] = defaultdict(list)
        self._delays: dict[Port, float] = {}

    def of(self, tail: Port, head: Port) -> float | None:
        """A cable's delay in seconds, one way. None until it has been measured."""
        return self._delays.get(min(tail, head))

    def time_channel(self, switch: int, seconds: float) -> None:
        """Take the time of a probe that a switch handed straight back to the controller."""
        _add_sample(self._round_trips[switch], seconds)

    def time_cable(self, tail: Port, head: Port, seconds: float) -> bool:
        """Take the time of a probe that crossed a cable. True if that revises the cable's delay."""
        cable = min(tail, head)
        transits = self._transits[cable]
        _add_sample(transits, seconds)
        down, up = self._round_trips.get(tail.switch), self._round_trips.get(head.switch)
        if not (down and up):
            return False
        delay, known = max(0.0, min(transits) - (min(down) + min(up)) / 2), self._delays.get(cable)
        if known is None or abs(delay - known) > max(LEAST_CHANGE * known, LEAST_CHANGE_SECONDS):
            self._delays[cable] = delay
            return True
        return False

    def time_echo(self, tail: Port, head: Port, seconds: float) -> bool:
        """Take the time of a probe that went to `head` and back, as that of one which crossed."""
        far = self._round_trips.get(head.switch)
        return self.time_cable(tail, head, (seconds + min(far)) / 2) if far else False

    def forget_channel(self, switch: int) -> None:
        self._round_trips.pop(switch, None)

    def forget_cable(self, port: Port) -> None:
        self._transits.pop(port, None)
        self._delays.pop(port, None)


def _add_sample(samples: list[float], seconds: float) -> None:
    samples.append(seconds)
    del samples[:-SAMPLES]
