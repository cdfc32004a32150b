"""The querier of one port, VLAN and family: who there wants what, and when to ask them."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple, Union

from densecast.config import Igmp, Limits, Mld
from densecast.igmp.addresses import ANY, is_link_local, is_source_specific
from densecast.igmp.election import FIRST_RESPONSE, Election
from densecast.igmp.membership import EXCLUDING, NOTHING, Filter, Membership
from densecast.igmp.messages import Change, Message, Query, Record, Report
from densecast.network.indexes import tally

RETURN_RESPONSE = 2.0
"""The time to answer a roll call. It is longer than usual, since many ports are asked at once."""

V1_RESPONSE = 10.0
"""A v1 host takes this long to answer, whatever the query says."""

ROLL_CALL_SECONDS = {1: RETURN_RESPONSE + V1_RESPONSE + 1, 2: 6.0, 3: 6.0}
"""A member that has not answered a roll call after this long is gone. It is by version."""


class Wants(NamedTuple):
    """A host's filter for a group has changed, or the version in which it reports it."""

    host: str
    group: str
    filter: Filter


class Refused(NamedTuple):
    """A host's record was refused. The reason is a key of `limits`, or `source_required`."""

    reason: str
    host: str
    group: str


Effect = Union[Wants, Query, Refused]


class Querier:
    """Messages and time go in; changed filters, and queries to send, come out.

    It speaks IGMP, or MLD if given `mld`. The timers are those of `settings` either way.
    """

    def __init__(self, settings: Igmp, limits: Limits, now: float, mld: Mld | None = None) -> None:
        self.limits = limits
        self.groups: dict[str, dict[str, Membership]] = {}
        self.groups_of: dict[str, int] = {}
        self.election = Election(settings, mld, now)
        self.due = now
        self._settings = settings
        self._all_known_from = now + FIRST_RESPONSE
        self._roll_call_ends = -math.inf
        self._asking: dict[str, tuple[float, int]] = {}

    def receive(self, message: Message, now: float, mac: str | None = None) -> list[Effect]:
        """Take a host's report, or another querier's query. `mac` is the sender's."""
        if isinstance(message, Report):
            records = message.records
            return [out for record in records for out in self._apply(message, record, mac, now)]
        if isinstance(message, Query):
            self._hear_querier(message, now)
        return []

    def restore(self, wants: Wants, version: int, now: float) -> None:
        """Take up a stored membership as if it had just been reported, if the limits allow."""
        host, group, (exclude, sources) = wants
        record = Record(Change.IS_EXCLUDE if exclude else Change.IS_INCLUDE, group, sources)
        if not self._exceeded(host, None, record):
            member = self._add(host, group)
            member.version = version
            member.update(record, self._lapses(now), now)
            self.due = min(self.due, member.next_expiry)

    def remove(self, host: str, group: str) -> None:
        """Forget a membership."""
        del self.groups[group][host]
        if not self.groups[group]:
            del self.groups[group]
        tally(self.groups_of, host, -1)

    def recheck(self, host: str | None, now: float) -> None:
        """Query the port at once, and let `host`, which may have gone, lapse unless it answers."""
        self.election.ask_now(now, FIRST_RESPONSE)
        self.due = now
        for members in self.groups.values():
            if host in members:
                slow = 1 in (members[host].version, self.election.version)
                members[host].hurry(now + (V1_RESPONSE if slow else 0) + 3 * FIRST_RESPONSE)
                members[host].leaving |= members[host].version < 3

    def call_roll(self, now: float) -> None:
        """Query a port whose reports may have been lost, and let those who do not answer lapse."""
        self.election.ask_now(now, RETURN_RESPONSE)
        self.due, self._roll_call_ends = now, now + max(ROLL_CALL_SECONDS.values())
        for member in self._staying():
            deadline = now + ROLL_CALL_SECONDS[min(member.version, self.election.version)]
            member.spare(deadline)
            member.hurry(deadline)

    def miss_report(self, now: float) -> None:
        """Note that a report was dropped unread. It may have been an answer to the roll call."""
        if now < self._roll_call_ends:
            self._roll_call_ends = -math.inf
            for member in self._staying():
                member.spare(self._lapses(now))

    def advance(self, now: float) -> list[Effect]:
        """Run the timers. Needed only once `due` has come."""
        effects: list[Effect] = []
        self.due = math.inf
        for group, members in list(self.groups.items()):
            for host, member in list(members.items()):
                if member.next_expiry <= now:
                    if member.next_expiry <= self._roll_call_ends and not member.leaving:
                        self.election.ask_now(now, RETURN_RESPONSE)  # In case it was not heard.
                    effects += self._settle(host, group, member.filter, now)
                self.due = min(self.due, member.next_expiry)
        effects += self.election.advance(now)
        for group in [group for group, (due, _) in self._asking.items() if due <= now]:
            effects += self._ask(group, self._asking.pop(group)[1], now)
        self.due = min([self.due, self.election.due, *(due for due, _ in self._asking.values())])
        return effects

    def silent_since(self, time: float, query: Query) -> list[str]:
        """The members that should have answered a query sent at a time, and have not."""
        asked = self.groups.values() if query.is_general else [self.groups.get(query.group, {})]
        silent = (host for members in asked for host in members if members[host].heard < time)
        return list(dict.fromkeys(silent))

    @property
    def _asks(self) -> bool:
        """Whether this end sends the group-specific queries."""
        return self.election.elected and self.election.version > 1

    @property
    def _trusts_leaves(self) -> bool:
        """Whether any leave takes effect at once, and the port is queried only afterwards."""
        return self._settings.immediate_leave == "always"

    def _staying(self) -> Iterator[Membership]:
        """The memberships that have not been given up."""
        return (m for members in self.groups.values() for m in members.values() if not m.leaving)

    def _apply(
        self, report: Report, record: Record, mac: str | None, now: float
    ) -> Iterator[Effect]:
        """Update the sender's membership by one record, and ask who else wants what it gave up."""
        host, group = report.sender, record.group
        excludes = record.change in EXCLUDING
        if is_link_local(group):
            return
        if is_source_specific(group) and (excludes or report.version < 3):
            if excludes:
                yield Refused("source_required", host, group)
            return  # RFC 4604, section 3.
        if report.version == 2 and not excludes and not (self._asks or self._trusts_leaves):
            return  # RFC 2236, sections 3 and 4: a leave counts only where a query follows it.
        if record.change in (Change.TO_INCLUDE, Change.BLOCK):
            yield from self._doubt_former_addresses(host, mac, group, now)
        members = self.groups.get(group, {})
        member = members.get(host)
        if limit := self._exceeded(host, member, record):
            yield Refused(limit, host, group)
            if member is None or record.change is not Change.IS_INCLUDE:
                return
            record = record._replace(sources=tuple(member.source_until.keys() & record.sources))
        if member is None:
            if not excludes and (record.change is Change.BLOCK or not record.sources):
                return
            member, members = self._add(host, group), self.groups[group]

        before = member.filter if member.version == report.version else None
        member.version, member.heard, member.mac = report.version, now, mac
        robustness, until = self.election.robustness, self._lapses(now)
        known = self._all_known(members, now)
        linger = robustness * self._settings.last_member_query_interval
        at_once = known or self._trusts_leaves
        gave_up = member.update(record, until, now if at_once else now + linger)
        if gave_up and self._asks and not known and group not in self._asking:
            self._hurry([m for m in members.values() if m.version == 2], now + linger)
            yield from self._ask(group, robustness, now)
        if excludes and report.version < 3:
            # Older hosts that understood this report keep silent, so it speaks for them too.
            for other in members.values():
                if report.version <= other.version < 3 and other.any_until and not other.leaving:
                    other.any_until, other.heard = until, now
        yield from self._settle(host, group, before, now)

    def _doubt_former_addresses(
        self, host: str, mac: str | None, group: str, now: float
    ) -> Iterator[Query]:
        """Query the members that may be the leaving host under an address that it had before.

        A box joins from 0.0.0.0, or from an address that DHCP then replaces.
        """
        robustness = self.election.robustness
        doubted = [
            member
            for address, member in self.groups.get(group, {}).items()
            if address != host and (address == ANY or (mac and member.mac == mac))
        ]
        if doubted and self._asks:
            linger = robustness * self._settings.last_member_query_interval
            self._hurry(doubted, now if self._trusts_leaves else now + linger)
            yield from self._ask(group, robustness, now)

    def _exceeded(self, host: str, member: Membership | None, record: Record) -> str | None:
        """The name of the limit that a record would break, if any."""
        if (record.sources or member) and self._has_too_many_sources(member, record):
            return "sources_per_record"
        if member is None and self.groups_of.get(host, 0) >= self.limits.groups_per_host:
            return "groups_per_host"
        if host not in self.groups_of and len(self.groups_of) >= self.limits.hosts_per_port:
            return "hosts_per_port"
        return None

    def _has_too_many_sources(self, member: Membership | None, record: Record) -> bool:
        sources = {*record.sources}
        if member and member.any_until is None:
            if record.change in (Change.ALLOW, Change.IS_INCLUDE):
                sources.update(member.source_until)
        elif member and record.change is Change.BLOCK:
            sources.update(member.excluded)
        # Sources that were given up linger a while, and get as much room again.
        lingering = {*sources, *member.source_until} if member else sources
        return max(len(sources), len(lingering) / 2) > self.limits.sources_per_record

    def _all_known(self, members: dict[str, Membership], now: float) -> bool:
        """Whether each of a group's members is known, so that a leave needs no query.

        An older host keeps silent when another reports, and 0.0.0.0 may stand for several hosts.
        """
        if not self._settings.immediate_leave or now < self._all_known_from or ANY in members:
            return False
        return all(member.version == 3 for member in members.values())

    def _settle(self, host: str, group: str, before: Filter | None, now: float) -> Iterator[Wants]:
        """Drop what has lapsed of a membership, and give its filter unless it is as `before`."""
        member = self.groups[group][host]
        member.expire(now)
        self.due = min(self.due, member.next_expiry)
        after = member.filter
        if after == NOTHING:
            self.remove(host, group)
        if after != before:
            yield Wants(host, group, after)

    def _lapses(self, now: float) -> float:
        """When a membership that is reported now ends, if it is not reported again."""
        election = self.election
        return (
            now + election.robustness * election.interval + self._settings.query_response_interval
        )

    def _add(self, host: str, group: str) -> Membership:
        member = self.groups.setdefault(group, {})[host] = Membership()
        tally(self.groups_of, host, +1)
        return member

    def _hurry(self, members: list[Membership], by: float) -> None:
        """Let these members lapse at `by`, unless they report again."""
        for member in members:
            member.hurry(by)
            self.due = min(self.due, by)

    def _ask(self, group: str, times: int, now: float) -> Iterator[Query]:
        """Send a group-specific query, the first of `times`. v3 hosts answer with their sources."""
        interval = self._settings.last_member_query_interval
        if times > 1:
            self._asking[group] = (now + interval, times - 1)
            self.due = min(self.due, now + interval)
        if self._asks:
            answered = all(not m.leaving for m in self.groups.get(group, {}).values())
            yield self.election.query(group, interval)._replace(suppress=answered and times == 1)

    def _hear_querier(self, query: Query, now: float) -> None:
        """If the sender wins the election, let its group-specific queries time members out."""
        if not self.election.hear(query, now):
            return
        self.due = min(self.due, self.election.due)
        if query.group in self.groups and not query.suppress and not query.sources:
            wait = max(query.max_response, self._settings.last_member_query_interval)
            members = [m for m in self.groups[query.group].values() if m.version > 1]
            self._hurry(members, now + self.election.robustness * wait)
