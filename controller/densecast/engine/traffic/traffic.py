"""Traffic as a whole: counters in; rates and loads to the ledger, and limits to the switches."""

from __future__ import annotations

from collections.abc import Container, Iterable

from densecast.engine.context import Context, Part
from densecast.engine.output import Poll
from densecast.engine.timers import Repeat
from densecast.engine.traffic.policing import Policing
from densecast.engine.traffic.polling import Polling
from densecast.engine.traffic.protection import Protection
from densecast.engine.traffic.sources import Sources
from densecast.ledger.ledger import Changes

ANSWER_SECONDS = 0.25
"""How long a poll waits for the switches' counters."""


class Traffic(Part):
    """Owns the sources and the meters' rates, and measures both by polling the switches."""

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.sources = Sources(context)
        self.policing = Policing(context, self.sources)
        self.polling = Polling(context, self.policing.passing_bps)
        self.protection = Protection(context)
        self.protection.follow(self._network.links)
        self._polls = Repeat()
        self._answers_due: float | None = None

    def step(self, behind: Container[int], away: Container[int]) -> bool:
        """End the poll that is under way, and start the next, when due. True if one has ended."""
        now, interval = self._clock.now, self._settings.config.links.poll_interval
        ends = self._answers_due is not None and now >= self._answers_due
        if ends:
            self._answers_due = None
            self.polling.conclude()
            self.protection.loosen(behind)
            self.sources.expire(away)
        if self._answers_due is None and self._polls.is_due(now, interval):
            self._answers_due = now + min(ANSWER_SECONDS, interval / 2)
            self._output.poll = Poll(
                sources=self.sources.due(),
                meters=self.policing.due() | self.polling.contended_switches(),
                restless=self.polling.restless_switches(),
            )
        return ends

    def count_sources(self, switch: int, byte_counts: Iterable[tuple[int, int | None]]) -> None:
        """Take the byte counts of the flows at which streams enter a switch, by channel number."""
        for number, byte_count in byte_counts:
            if source := self.sources.at_switch.get(switch, {}).get(number):
                self.sources.count(source, byte_count)
                self.policing.judge(source)

    def follow(self, changes: Changes) -> None:
        """Mark the trees that the ledger has changed, and set the limits on their links."""
        sources = self.sources.by_channel
        self._output.channels.update(sources[id].number for id in changes.channels if id in sources)
        self.protection.follow(changes.reservations | changes.links)
