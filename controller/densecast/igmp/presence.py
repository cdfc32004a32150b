"""The multicast routers behind one port, known by their queries and hellos (RFC 4541)."""

from __future__ import annotations

import math

from densecast.config import Igmp
from densecast.igmp.addresses import UNSPECIFIED
from densecast.igmp.messages import Hello, Query

MOST_ROUTERS = 8
"""A port remembers this many. A further one takes the place of the first to lapse."""


class Presence:
    """Each router's address, for as long as its queries or its hellos keep coming."""

    def __init__(self, settings: Igmp) -> None:
        self._settings = settings
        self._until: dict[tuple[str, bool], float] = {}

    @property
    def addresses(self) -> list[str]:
        """The routers, longest known first."""
        return list(dict.fromkeys(address for address, _ in self._until))

    @property
    def due(self) -> float:
        """When the next one lapses."""
        return min(self._until.values(), default=math.inf)

    def hear(self, message: Query | Hello, now: float) -> None:
        """Note a router. A query from 0.0.0.0 is a snooping switch's, and shows none."""
        if message.sender in UNSPECIFIED:
            return
        if isinstance(message, Hello):
            lasts = message.hold
        else:
            settings = self._settings
            robustness = message.robustness or settings.robustness
            interval = message.interval or settings.query_interval
            lasts = robustness * interval + settings.query_response_interval / 2
        self._until[message.sender, isinstance(message, Hello)] = now + lasts
        self.expire(now)
        if len(self._until) > 2 * MOST_ROUTERS:
            del self._until[min(self._until, key=self._until.__getitem__)]

    def expire(self, now: float) -> None:
        """Forget the routers that have fallen silent."""
        self._until = {key: until for key, until in self._until.items() if until > now}

    def extend(self, seconds: float) -> None:
        """Give every router this much longer, for a time in which it could not be heard."""
        self._until = {key: until + seconds for key, until in self._until.items()}
