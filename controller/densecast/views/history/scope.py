"""Which part of the history is asked for: a period, a host and a group."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple, Optional

from densecast.engine.topology.hosts import Host

Matcher = Callable[[Optional[str], Optional[str]], bool]
"""Tests a host and a group. A host with no group stands for all, as in a block."""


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

        def matches(host: str | None, group: str | None) -> bool:
            is_group = self.group in (None, group) or (host is not None and group is None)
            return is_group and (self.host is None or host in addresses)

        return matches
