"""Works out when hosts joined and left, from the reports and queries overheard on one segment.

An observer cannot ask as the controller's querier does. So a host's silence ends its stay only
after a query that the capture holds.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

from densecast.config import Igmp
from densecast.igmp.membership import EXCLUDING, NOTHING, Membership
from densecast.igmp.messages import Query, Record, Report

_DEFAULTS = Igmp()


@dataclass
class CapturedStay:
    """One host's time in a group. `source` is None for any, and `left` if it never left."""

    host: str
    group: str
    source: str | None
    joined: float
    left: float | None = None
    vlan: int = 0


class Observer:
    """Follows one address family on one VLAN, and adds each new stay to `stays`."""

    def __init__(self, vlan: int, stays: list[CapturedStay]) -> None:
        self._vlan = vlan
        self._stays = stays
        self._groups: dict[str, dict[str, Membership]] = {}
        self._open: dict[tuple[str, str], dict[str | None, CapturedStay]] = {}

    def hear(self, message: Report | Query, now: float) -> None:
        if isinstance(message, Query):
            self._hear_query(message, now)
        else:
            for record in message.records:
                self._hear_record(message, record, now)

    def finish(self, now: float) -> None:
        """End the stays that had lapsed when the capture ended."""
        for group, members in self._groups.items():
            for host in list(members):
                self._lapse(host, group, now)

    def _hear_query(self, query: Query, now: float) -> None:
        """Start the timers of the hosts that must answer a query, as a querier would."""
        robustness = query.robustness or _DEFAULTS.robustness
        if query.is_general:
            interval = query.interval or _DEFAULTS.query_interval
            by = now + (robustness - 1) * interval + query.max_response
            asked = [member for members in self._groups.values() for member in members.values()]
        elif not query.sources and not query.suppress:
            by = now + robustness * max(query.max_response, _DEFAULTS.last_member_query_interval)
            asked = [m for m in self._groups.get(query.group, {}).values() if m.version > 1]
        else:
            return
        for member in asked:
            member.hurry(by)

    def _hear_record(self, report: Report, record: Record, now: float) -> None:
        host, group = report.sender, record.group
        members = self._groups.setdefault(group, {})
        if host in members:
            self._lapse(host, group, now)
        member = members.setdefault(host, Membership())
        member.version = report.version
        member.update(record, math.inf, now)
        member.expire(now)
        self._note(host, group, now)
        if record.change in EXCLUDING and report.version < 3:
            # Older hosts that understood this report keep silent, so it speaks for them too.
            for other in members.values():
                if report.version <= other.version < 3 and other.next_expiry > now:
                    other.spare(math.inf)

    def _lapse(self, host: str, group: str, now: float) -> None:
        member = self._groups[group][host]
        while (time := member.next_expiry) <= now:
            member.expire(time)
            self._note(host, group, time)

    def _note(self, host: str, group: str, time: float) -> None:
        """Open and close stays to match what the host now wants."""
        wanted = self._groups[group][host].filter
        sources: list[str | None] = [None] if wanted.exclude else [*wanted.sources]
        stays = self._open.setdefault((host, group), {})
        for source in stays.keys() - sources:
            stays.pop(source).left = time
        for source in sources:
            if source not in stays:
                stays[source] = CapturedStay(host, group, source, time, vlan=self._vlan)
                self._stays.append(stays[source])
        if wanted == NOTHING:
            del self._groups[group][host], self._open[host, group]
