"""The host side of IGMP and MLD, speaking toward a router for many members at once (RFC 4605)."""

from __future__ import annotations

import math
import random
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

from densecast.config import Igmp
from densecast.igmp.membership import EVERYTHING, NOTHING, Filter
from densecast.igmp.messages import Change, Query, Record

REPEAT_SECONDS = 0.5
"""A change is repeated after this long: within the 1 s of RFC 3376, section 8.11."""

ANSWER_SHARE = 0.1
"""A v3 query is answered after this share of the time it allows. One report holds many groups."""

SPREAD_SHARE = 0.8
"""Older versions need a report for each group. Each is sent at a random time within this share of
what the query allows (RFC 2236, section 3; RFC 2710, section 4). The rest is for its journey."""

ANNOUNCE_SECONDS = 1.0
"""Reports that an older router has not asked for are spread over this long."""


def merge(filters: Iterable[Filter]) -> Filter:
    """The filter that wants whatever any of these wants (RFC 3376, section 3.2)."""
    included: set[str] = set()
    excluded: set[str] | None = None
    for exclude, sources in filters:
        if not exclude:
            included.update(sources)
        elif not sources:
            return EVERYTHING
        else:
            excluded = set(sources) if excluded is None else excluded.intersection(sources)
    if excluded is None:
        return Filter(False, tuple(sorted(included)))
    return Filter(True, tuple(sorted(excluded - included)))


@dataclass
class _Unsent:
    """How many more times to report a group's change of mode, and each changed source."""

    due: float
    mode: int = 0
    sources: dict[str, int] = field(default_factory=dict)


class Proxy:
    """Wanted filters, queries and time go in; records to report, in `version`, come out."""

    def __init__(self, settings: Igmp, version: int, rng: random.Random) -> None:
        self.filters: dict[str, Filter] = {}
        self.version = version
        self.due = math.inf
        self._settings = settings
        self._newest = version
        self._rng = rng
        self._robustness = settings.robustness
        self._heard_until: dict[int, float] = {}
        self._unsent: dict[str, _Unsent] = {}
        self._answers: dict[str, tuple[float, frozenset[str]]] = {}
        self._general_due = math.inf

    def want(self, group: str, filter: Filter, now: float) -> None:
        """Set a group's merged filter, and report the change (RFC 3376, section 5.1)."""
        before = self.filters.pop(group, NOTHING)
        if filter != NOTHING:
            self.filters[group] = filter
        if filter == before or (self.version < 3 and NOTHING not in (before, filter)):
            return
        unsent = self._unsent.setdefault(group, _Unsent(now))
        unsent.due = self.due = now
        if self.version < 3 or before.exclude != filter.exclude:
            unsent.mode, unsent.sources = self._robustness, {}
        else:
            changed = set(before.sources).symmetric_difference(filter.sources)
            unsent.sources.update(dict.fromkeys(sorted(changed), self._robustness))

    def announce(self, now: float) -> None:
        """Report every group as newly joined, for a router that may not have heard of them."""
        for group in self.filters:
            delay = self._rng.uniform(0, ANNOUNCE_SECONDS) if self.version < 3 else 0.0
            self._unsent[group] = _Unsent(now + delay, self._robustness)
            self.due = now

    def hear(self, query: Query, now: float) -> None:
        """Take up the querier's version, and plan an answer (RFC 3376, sections 5.2 and 7.2.1)."""
        settings = self._settings
        self._robustness = query.robustness or settings.robustness
        if query.is_general:
            interval = query.interval or settings.query_interval
            lasts = self._robustness * interval + settings.query_response_interval
            self._heard_until[query.version] = now + lasts
        self._choose_version(now)
        if self.version < 3:
            for group in self.filters if query.is_general else [query.group]:
                delay = self._rng.uniform(0, SPREAD_SHARE * query.max_response)
                self._plan_answer(group, frozenset(), now + delay)
            return
        due = now + ANSWER_SHARE * query.max_response
        if query.is_general:
            self._general_due = min(self._general_due, due)
            self.due = min(self.due, due)
        elif due < self._general_due:
            self._plan_answer(query.group, frozenset(query.sources), due)

    def advance(self, now: float) -> list[Record]:
        """Give the changes and answers that are due. Needed only once `due` has come."""
        self._choose_version(now)
        records: list[Record] = []
        for group in [group for group, unsent in self._unsent.items() if unsent.due <= now]:
            records += self._changes(group, now)
        if self._general_due <= now:
            self._general_due = math.inf
            self._answers = dict.fromkeys(self.filters, (now, frozenset()))
        for group in [group for group, (due, _) in self._answers.items() if due <= now]:
            records += self._state(group, self._answers.pop(group)[1])
        repeats = (unsent.due for unsent in self._unsent.values())
        self.due = min([self._general_due, *repeats, *(due for due, _ in self._answers.values())])
        return records

    def _plan_answer(self, group: str, sources: frozenset[str], due: float) -> None:
        """Plan to report some of a group's sources, or all if none are given, by `due`."""
        if group in self.filters:
            earlier, asked = self._answers.get(group, (due, sources))
            self._answers[group] = (min(due, earlier), sources if sources == asked else frozenset())
            self.due = min(self.due, due)

    def _choose_version(self, now: float) -> None:
        """Speak the oldest version that a querier has used lately."""
        heard = (version for version, until in self._heard_until.items() if until > now)
        version = min(heard, default=self._newest)
        if version != self.version:
            self.version = version
            for unsent in self._unsent.values():
                unsent.mode, unsent.sources = self._robustness, {}

    def _changes(self, group: str, now: float) -> list[Record]:
        """The state-change records of a group, counted as sent once."""
        unsent, filter = self._unsent[group], self.filters.get(group, NOTHING)
        if unsent.mode and self.version < 3:
            leave = [Record(Change.TO_INCLUDE, group)] if self.version == 2 else []
            records = leave if filter == NOTHING else [Record(Change.IS_EXCLUDE, group)]
        elif unsent.mode:
            change = Change.TO_EXCLUDE if filter.exclude else Change.TO_INCLUDE
            records = [Record(change, group, filter.sources)]
        else:
            allowed = tuple(source for source in unsent.sources if filter.wants(source))
            blocked = tuple(source for source in unsent.sources if not filter.wants(source))
            both = (Record(Change.ALLOW, group, allowed), Record(Change.BLOCK, group, blocked))
            records = [record for record in both if record.sources]
        unsent.due, unsent.mode = now + REPEAT_SECONDS, max(0, unsent.mode - 1)
        unsent.sources = {source: left - 1 for source, left in unsent.sources.items() if left > 1}
        if not unsent.mode and not unsent.sources:
            del self._unsent[group]
        return records

    def _state(self, group: str, asked: frozenset[str]) -> Iterator[Record]:
        """The current-state record of a group, or of those of its sources that were asked about."""
        filter = self.filters.get(group, NOTHING)
        if filter == NOTHING:
            return
        if self.version < 3:
            yield Record(Change.IS_EXCLUDE, group)
        elif not asked:
            change = Change.IS_EXCLUDE if filter.exclude else Change.IS_INCLUDE
            yield Record(change, group, filter.sources)
        elif wanted := tuple(sorted(source for source in asked if filter.wants(source))):
            yield Record(Change.IS_INCLUDE, group, wanted)
