"""Which part of the history is asked for: a period, a host and a group."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, Optional

from densecast.engine.topology.hosts import Host
from densecast.ledger.events import ChannelId, Receiver

Matcher = Callable[[Optional[ChannelId], Optional[Receiver]], bool]


class Scope(NamedTuple):
    """None selects all. The times are those of the day, and `until` is not part of the period."""

    since: Optional[float] = None
    until: Optional[float] = None
    host: Optional[str] = None
    group: Optional[str] = None

    def covers(self, time: float) -> bool:
        is_early = self.since is not None and time < self.since
        return not is_early and (self.until is None or time < self.until)

    def matcher(self, hosts: Iterable[Host]) -> Matcher:
        """Give a test for the host and group. Any IPv6 address of a known host finds its others."""
        addresses = {self.host}
        if self.host and ":" in self.host:
            addresses.update(*[host.addresses6 for host in hosts if self.host in host.addresses6])

        def matches(channel: ChannelId | None, receiver: Receiver | None) -> bool:
            if self.group and (channel is None or channel.group != self.group):
                return False
            return not self.host or (receiver is not None and receiver.host in addresses)

        return matches
