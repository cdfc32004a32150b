"""What one host wants of one group. Hosts are tracked one by one, since each brings revenue."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

from densecast.igmp.messages import Change, Record


class Filter(NamedTuple):
    """The sources wanted of a group: all but `sources` if `exclude`; otherwise those alone."""

    exclude: bool = False
    sources: tuple[str, ...] = ()

    def wants(self, source: str) -> bool:
        return self.exclude != (source in self.sources)


NOTHING = Filter()
EVERYTHING = Filter(exclude=True)
EXCLUDING = (Change.IS_EXCLUDE, Change.TO_EXCLUDE)


class Membership:
    """One host's filter for one group, with its timers.

    The host wants every source outside `excluded` until `any_until`, and each source in
    `source_until` until its time. What it gives up gets an early time, and so lingers while the
    querier asks who else wants it. `mac` is where its last report came from, if that is known.
    """

    __slots__ = ("any_until", "excluded", "heard", "leaving", "mac", "source_until", "version")

    def __init__(self) -> None:
        self.version = 3
        self.heard = -math.inf
        self.mac: str | None = None
        self.leaving = False
        self.any_until: float | None = None
        self.excluded: frozenset[str] | tuple[()] = ()
        self.source_until: dict[str, float] = {}

    @property
    def filter(self) -> Filter:
        if self.any_until is None:
            return Filter(False, tuple(sorted(self.source_until))) if self.source_until else NOTHING
        if not self.excluded:
            return EVERYTHING
        return Filter(True, tuple(sorted(self.excluded - self.source_until.keys())))

    @property
    def next_expiry(self) -> float:
        until = math.inf if self.any_until is None else self.any_until
        return min(until, *self.source_until.values()) if self.source_until else until

    def update(self, record: Record, until: float, linger_until: float) -> bool:
        """Apply the host's own record. True if it gave up something that it had."""
        change, sources = record.change, record.sources
        if change in EXCLUDING and not sources:
            self.any_until, self.leaving, self.excluded = until, False, ()
            self.source_until.clear()
            return False
        before = self.filter
        if change in EXCLUDING:
            self.any_until, self.leaving, self.excluded = until, False, frozenset(sources)
            self.source_until = {s: t for s, t in self.source_until.items() if s in sources}
            return self._give_up(sources, before, linger_until)
        if change is Change.BLOCK:
            if self.any_until is not None:
                self.excluded = frozenset((*self.excluded, *sources))
            return self._give_up(sources, before, linger_until)
        if change is Change.ALLOW and self.any_until is not None and not self.leaving:
            self.excluded = frozenset(self.excluded).difference(sources) or ()
            return False

        self.source_until.update(dict.fromkeys(sources, until))
        if change is Change.IS_INCLUDE:
            # It adds, and never changes the mode (RFC 3376, section 6.4.1): a long list comes in
            # several reports, and several hosts may be behind one address.
            return False
        gave_up = False
        if change is Change.TO_INCLUDE:
            gave_up = self._give_up(self.source_until.keys() - sources, before, linger_until)
        if self.any_until is not None:
            self.any_until, self.leaving = min(self.any_until, linger_until), True
            return True
        return gave_up

    def hurry(self, by: float) -> None:
        """Let everything lapse at this time, unless it is reported again."""
        self._move_timers(min, by)

    def spare(self, until: float) -> None:
        """Let nothing lapse before this time."""
        self._move_timers(max, until)

    def expire(self, now: float) -> None:
        """Drop whatever has lapsed."""
        if self.any_until is not None and self.any_until <= now:
            self.any_until, self.excluded = None, ()
        if self.source_until:
            self.source_until = {s: t for s, t in self.source_until.items() if t > now}

    def _move_timers(self, choose: Callable[[float, float], float], time: float) -> None:
        if self.any_until is not None:
            self.any_until = choose(self.any_until, time)
        self.source_until = {source: choose(t, time) for source, t in self.source_until.items()}

    def _give_up(self, sources: Iterable[str], before: Filter, linger_until: float) -> bool:
        """Let these sources linger and then lapse. True if the host had any of them."""
        had = [source for source in sources if before.wants(source)]
        for source in had:
            self.source_until[source] = min(self.source_until.get(source, math.inf), linger_until)
        return bool(had)
