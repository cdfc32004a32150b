"""Revenue since this start, for the real policy and its shadows, over time."""

from __future__ import annotations

from collections.abc import Iterable

from densecast.engine.engine import Engine
from densecast.engine.timers import Repeat
from densecast.ledger.catch_up import catch_up_events
from densecast.ledger.events import Event, Resume, Tick
from densecast.service.shadow import Shadow

MOST_SAMPLES = 240
REQUESTS_PER_SECOND = 10_000
"""A sample may have to add up every active request, so with very many they come further apart."""


class Scoreboard:
    """Feeds the shadows, and samples each policy's revenue.

    Shadows begin with the requests that are active at the start, so those count for every policy.
    """

    def __init__(self, engine: Engine, shadows: Iterable[str] = ()) -> None:
        ledger, policies = engine.view.ledger, dict.fromkeys(shadows)
        self.shadows = [Shadow(ledger.rules._replace(policy=policy)) for policy in policies]
        self.samples: list[tuple[float, list[float]]] = []
        self._engine = engine
        self._earlier_revenue = ledger.settled_at(engine.now).revenue
        self._events = list(catch_up_events(ledger, engine.now)) if self.shadows else []
        self._ticks = Repeat()
        self._sample_due = engine.now
        self._sample_seconds = 1.0

    def note(self, events: list[Event]) -> None:
        """Keep the ledger's events for the shadows, which have ticks and slices of their own."""
        if self.shadows:
            self._events += [event for event in events if not isinstance(event, (Tick, Resume))]

    def step(self) -> None:
        """Pass the kept events to the shadows, and take a sample if one is due."""
        now = self._engine.now
        if self.shadows and self._ticks.is_due(now, self._engine.view.config.links.poll_interval):
            self._events.append(Tick(now))
        for shadow in self.shadows:
            shadow.exchange(self._events)
        self._events.clear()
        if now >= self._sample_due:
            real = self._engine.view.ledger.totals(now).revenue - self._earlier_revenue
            self.samples.append((now, [real, *(shadow.totals.revenue for shadow in self.shadows)]))
            if len(self.samples) > MOST_SAMPLES:
                del self.samples[1::2]
                self._sample_seconds *= 2
            active = sum(self._engine.view.ledger.census().values())
            self._sample_due = now + max(self._sample_seconds, active / REQUESTS_PER_SECOND)

    def close(self) -> None:
        for shadow in self.shadows:
            shadow.close()
