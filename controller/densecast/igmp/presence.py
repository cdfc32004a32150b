"""The multicast routers behind one port, known by their queries and hellos (RFC 4541)."""

from __future__ import annotations

import math

from densecast.config import Igmp
from densecast.igmp.addresses import UNSPECIFIED
from densecast.igmp.messages import Hello, Query

MOST_ROUTERS = 8
"""The most routers known at one port. More are ignored, so forged ones displace no real one."""


class Presence:
    """Each router's last query and last hello, for as long as they keep coming."""

    def __init__(self, settings: Igmp) -> None:
        self._settings = settings
        self._heard: dict[tuple[str, bool], tuple[float, Query | Hello]] = {}

    @property
    def addresses(self) -> list[str]:
        """The routers, longest known first."""
        return list(dict.fromkeys(address for address, _ in self._heard))

    @property
    def messages(self) -> list[Query | Hello]:
        """Messages from which the same routers would be learned again."""
        return [message for _, message in self._heard.values()]

    @property
    def due(self) -> float:
        """When the next one lapses."""
        return min((until for until, _ in self._heard.values()), default=math.inf)

    def hear(self, message: Query | Hello, now: float) -> None:
        """Note a router. A query from 0.0.0.0 is a snooping switch's, and shows none."""
        if message.sender in UNSPECIFIED or len({*self.addresses, message.sender}) > MOST_ROUTERS:
            return
        if isinstance(message, Hello):
            lasts = message.hold
        else:
            settings = self._settings
            robustness = message.robustness or settings.robustness
            interval = message.interval or settings.query_interval
            lasts = robustness * interval + settings.query_response_interval / 2
            message = Query(
                message.sender, message.version, robustness=robustness, interval=interval
            )
        self._heard[message.sender, isinstance(message, Hello)] = (now + lasts, message)
        self.expire(now)

    def renew(self, now: float) -> None:
        """Start every router's time again, since its last messages may have been lost."""
        messages, self._heard = self.messages, {}
        for message in messages:
            self.hear(message, now)

    def expire(self, now: float) -> None:
        """Forget the routers that have fallen silent."""
        self._heard = {key: entry for key, entry in self._heard.items() if entry[0] > now}
