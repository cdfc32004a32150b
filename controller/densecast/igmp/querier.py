"""The querier of one port. Reports never cross the fabric, so each port is a segment of its own."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address
from typing import NamedTuple, Union

from densecast.config import Igmp, Limits
from densecast.igmp import wire
from densecast.igmp.membership import NOTHING, Filter, Membership
from densecast.igmp.wire import ANY, Change, Query, Record, Report

FIRST_RESPONSE = 1.0
"""Hosts that joined before the port was known get this long to say so."""

V1_RESPONSE = 10.0
"""A v1 host takes this long, whatever the query says."""


class Wants(NamedTuple):
    """A host's filter for a group has changed."""

    host: str
    group: str
    filter: Filter


class OverLimit(NamedTuple):
    limit: str


Output = Union[Wants, Query, OverLimit]


class Querier:
    """Messages and time go in; changed filters, and queries to send, come out."""

    def __init__(self, settings: Igmp, limits: Limits, now: float) -> None:
        self.limits = limits
        self.groups: dict[str, dict[str, Membership]] = {}
        self.groups_of: Counter[str] = Counter()
        self.due = now
        self._settings = settings
        self._robustness = settings.robustness
        self._interval = settings.query_interval
        self._general_due = now
        self._startup_queries = settings.robustness
        self._other_querier_until: float | None = None
        self._all_known_from = now + FIRST_RESPONSE
        self._urgent = True
        self._asking: dict[str, tuple[float, int]] = {}

    def receive(self, message: wire.Message, now: float) -> list[Output]:
        if isinstance(message, Query):
            self._hear_querier(message, now)
            return []
        return [out for record in message.records for out in self._apply(message, record, now)]

    def restore(self, wants: Wants, version: int, now: float) -> None:
        """Take up a stored membership, as if it had just been reported."""
        change = Change.IS_EXCLUDE if wants.filter.exclude else Change.IS_INCLUDE
        record = Record(change, wants.group, wants.filter.sources)
        self.receive(Report(wants.host, version, (record,)), now)
        self._urgent = False

    def doubt(self, host: str | None, now: float) -> None:
        """A host has moved to or from here. Ask at once, and let `host` lapse unless it answers."""
        self._general_due = self.due = now
        self._urgent = True
        for members in self.groups.values():
            if host in members:
                slow = 1 in (members[host].version, self._settings.version)
                members[host].hurry(now + (V1_RESPONSE if slow else 0) + 3 * FIRST_RESPONSE)
                members[host].leaving |= members[host].version < 3

    def resume(self, now: float) -> None:
        """The port was out of earshot. Nobody lapses before having had one more query to answer."""
        for members in self.groups.values():
            for member in members.values():
                if not member.leaving:
                    member.spare(now + self._interval + self._settings.query_response_interval)

    def advance(self, now: float) -> list[Output]:
        """Run the timers. Needed only once `due` has come."""
        outputs: list[Output] = [*self._general_query(now)]
        for group in [group for group, (due, _) in self._asking.items() if due <= now]:
            outputs += self._ask(group, self._asking.pop(group)[1], now)
        self.due = min([self._general_due, *(due for due, _ in self._asking.values())])
        for group, members in list(self.groups.items()):
            for host, member in list(members.items()):
                if member.next_expiry <= now:
                    outputs += self._settle(host, group, member.filter, now)
                self.due = min(self.due, member.next_expiry)
        return outputs

    @property
    def _asks(self) -> bool:
        """Whether this end sends the group-specific queries."""
        return self._other_querier_until is None and self._settings.version > 1

    def _apply(self, report: Report, record: Record, now: float) -> Iterator[Output]:
        host, group = report.sender, record.group
        excludes = record.change in (Change.IS_EXCLUDE, Change.TO_EXCLUDE)
        if wire.is_link_local(group):
            return
        if wire.is_source_specific(group) and (excludes or report.version < 3):
            return  # RFC 4604, section 3.
        if report.version == 2 and not excludes and not self._asks:
            return  # RFC 2236, sections 3 and 4: a leave counts only where a query follows it.
        members = self.groups.get(group, {})
        member = members.get(host)
        if limit := self._exceeded(host, member, record):
            yield OverLimit(limit)
            if member is None or record.change is not Change.IS_INCLUDE:
                return
            record = record._replace(sources=tuple(member.source_until.keys() & record.sources))
        if member is None:
            if not excludes and (record.change is Change.BLOCK or not record.sources):
                return
            member = members[host] = Membership()
            self.groups[group] = members
            self.groups_of[host] += 1

        before, member.version = member.filter, report.version
        until = now + self._robustness * self._interval + self._settings.query_response_interval
        known = self._all_known(members, now)
        linger = self._robustness * self._settings.last_member_query_interval
        if host == ANY and record.change is Change.IS_INCLUDE:
            # Several hosts may be behind this address, so one's answer takes nothing from another.
            member.source_until.update(dict.fromkeys(record.sources, until))
        else:
            gave_up = member.update(record, until, now if known else now + linger)
            if gave_up and self._asks and not known and group not in self._asking:
                self._hurry(members, (2,), now + linger)
                yield from self._ask(group, self._robustness, now)
        if excludes and report.version < 3:
            # Older hosts that understood this report keep silent, so it speaks for them too.
            for other in members.values():
                if report.version <= other.version < 3 and other.any_until and not other.leaving:
                    other.any_until = until
        yield from self._settle(host, group, before, now)

    def _exceeded(self, host: str, member: Membership | None, record: Record) -> str | None:
        sources = {*record.sources}
        if member and member.any_until is None:
            if record.change in (Change.ALLOW, Change.IS_INCLUDE):
                sources.update(member.source_until)
        elif member and record.change is Change.BLOCK:
            sources.update(member.excluded)
        # Sources that were given up linger a while, and get as much room again.
        lingering = {*sources, *member.source_until} if member else sources
        if max(len(sources), len(lingering) / 2) > self.limits.sources_per_record:
            return "sources_per_record"
        if member is None and self.groups_of[host] >= self.limits.groups_per_host:
            return "groups_per_host"
        if host not in self.groups_of and len(self.groups_of) >= self.limits.hosts_per_port:
            return "hosts_per_port"
        return None

    def _all_known(self, members: dict[str, Membership], now: float) -> bool:
        """Older hosts hide behind each other's reports, and unnumbered ones behind one address."""
        if not self._settings.immediate_leave or now < self._all_known_from or ANY in members:
            return False
        return all(member.version == 3 for member in members.values())

    def _settle(self, host: str, group: str, before: Filter, now: float) -> Iterator[Wants]:
        member = self.groups[group][host]
        member.expire(now)
        self.due = min(self.due, member.next_expiry)
        after = member.filter
        if after == NOTHING:
            self._remove(host, group)
        if after != before:
            yield Wants(host, group, after)

    def _remove(self, host: str, group: str) -> None:
        del self.groups[group][host]
        if not self.groups[group]:
            del self.groups[group]
        self.groups_of[host] -= 1
        if not self.groups_of[host]:
            del self.groups_of[host]

    def _hurry(self, members: dict[str, Membership], versions: tuple[int, ...], by: float) -> None:
        """These members must answer a group-specific query. A v1 host cannot, in time."""
        for member in members.values():
            if member.version in versions:
                member.hurry(by)
                self.due = min(self.due, by)

    def _ask(self, group: str, times: int, now: float) -> Iterator[Query]:
        """A v3 host answers a group-specific query with its sources, so one kind serves."""
        interval = self._settings.last_member_query_interval
        if times > 1:
            self._asking[group] = (now + interval, times - 1)
            self.due = min(self.due, now + interval)
        if self._asks:
            answered = all(not m.leaving for m in self.groups.get(group, {}).values())
            yield self._query(group, interval)._replace(suppress=answered and times == 1)

    def _general_query(self, now: float) -> Iterator[Query]:
        if now < self._general_due:
            return
        settings = self._settings
        self._other_querier_until = None
        self._robustness, self._interval = settings.robustness, settings.query_interval
        response = settings.query_response_interval
        if self._urgent:
            response, self._urgent = min(response, FIRST_RESPONSE), False
            self._all_known_from = now + response
        self._startup_queries = max(0, self._startup_queries - 1)
        self._general_due = now + self._interval / (4 if self._startup_queries else 1)
        yield self._query(ANY, response)

    def _query(self, group: str, response: float) -> Query:
        address, version = str(self._settings.address), self._settings.version
        return Query(address, version, group, response, (), False, self._robustness, self._interval)

    def _hear_querier(self, query: Query, now: float) -> None:
        """The lowest address wins, but 0.0.0.0 marks a proxy, which never does (RFC 4541)."""
        ours = int(self._settings.address) or math.inf
        if not 0 < int(IPv4Address(query.sender)) < ours:
            return
        self._robustness = query.robustness or self._settings.robustness
        self._interval = query.interval or self._settings.query_interval
        patience = self._robustness * self._interval + self._settings.query_response_interval / 2
        self._other_querier_until = self._general_due = now + patience
        self.due = min(self.due, self._general_due)
        self._startup_queries = 0
        if query.group in self.groups and not query.suppress and not query.sources:
            wait = max(query.max_response, self._settings.last_member_query_interval)
            self._hurry(self.groups[query.group], (2, 3), now + self._robustness * wait)
