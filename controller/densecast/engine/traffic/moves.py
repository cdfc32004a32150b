"""Telling a source that has moved to another port from a forgery of its address."""

from __future__ import annotations

from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.settings import Settings
from densecast.engine.traffic.activity import Activity
from densecast.network.links import Port

CONTEST_SECONDS = 1.0
"""A source is watched for this long after its address was last heard at another port."""

QUIET_POLLS = 3
"""A source that has been silent for this many polls has left its port."""


class _WayBack(NamedTuple):
    port: Port
    until: float


class Moves:
    """A source moves once it has left its port, or *early*, as soon as a look shows it stopped.

    It may only have paused. So after an early move its old port can take it back at once, and it is
    then never moved early again. Sources are named by their numbers.
    """

    def __init__(self, clock: EngineClock, settings: Settings) -> None:
        self._clock, self._settings = clock, settings
        self._contested: dict[int, float] = {}
        self._ways_back: dict[int, _WayBack] = {}
        self._pausing: set[int] = set()

    def claim(self, number: int, activity: Activity, port: Port, to: Port) -> bool:
        """Decide whether a source at a port has moved `to` another, where its address is heard."""
        now, way_back = self._clock.now, self._ways_back.get(number)
        quiet = QUIET_POLLS * max(1.0, self._settings.config.links.poll_interval)
        is_hidden = self._clock.is_hidden(port.switch)
        silent = now - activity.heard_at if is_hidden else activity.silent_seconds
        if way_back and way_back.port == to and now < way_back.until:
            self._pausing.add(number)
        elif silent < quiet and not (activity.is_unplugged and not is_hidden):
            if not activity.is_seen_stopped or number in self._pausing:
                self._contested[number] = now
                return False
            self._ways_back[number] = _WayBack(port, until=now + quiet)
        self._contested.pop(number, None)
        return True

    def contested(self) -> list[int]:
        """The sources whose address has just been heard at another port."""
        since = self._clock.now - CONTEST_SECONDS
        self._contested = {n: time for n, time in self._contested.items() if time > since}
        return list(self._contested)

    def forget(self, number: int) -> None:
        self._contested.pop(number, None)
        self._ways_back.pop(number, None)
        self._pausing.discard(number)
