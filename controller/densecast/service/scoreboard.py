"""Revenue since this start, for the real policy and its shadows, over time."""

from __future__ import annotations

from collections.abc import Iterable

from densecast.engine.engine import Engine
from densecast.engine.timers import Repeat
from densecast.ledger.catch_up import catch_up_events
from densecast.ledger.events import Event, LinkSet, Resume, Tick
from densecast.ledger.reading import LedgerView
from densecast.service.shadow import Shadow

MOST_SAMPLES = 240
REQUESTS_PER_SECOND = 10_000
"""A sample may have to add up every active request, so with very many they come further apart."""


class Scoreboard:
    """Feeds the shadows, and samples each policy's revenue.

    Shadows begin with the requests that are active at the start. What each policy has earned by
    then is left out of the samples, so that all start from 0.
    """

    def __init__(self, engine: Engine, shadows: Iterable[str] = ()) -> None:
        ledger, policies = engine.view.ledger, dict.fromkeys(shadows)
        self.shadows = [Shadow(ledger.rules._replace(policy=policy)) for policy in policies]
        self.samples: list[tuple[float, list[float]]] = []
        self._engine = engine
        self._earlier_revenue = ledger.totals(engine.now).revenue
        self._events = _catch_up(ledger, engine.now) if self.shadows else []
        self._caught_up = dict.fromkeys(self.shadows, 0.0)
        if self.shadows and any(ledger.census().values()):
            self._caught_up.clear()
            self._events.append(Tick(engine.now))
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
        interval = self._engine.view.config.links.poll_interval
        if self._may_tick() and self._ticks.is_due(now, interval):
            self._events.append(Tick(now))
        for shadow in self.shadows:
            shadow.exchange(self._events)
            if shadow.totals.requests or not shadow.running:
                self._caught_up.setdefault(shadow, shadow.totals.revenue)
        self._events.clear()
        if now >= self._sample_due:
            real = self._engine.view.ledger.totals(now).revenue - self._earlier_revenue
            others = [each.totals.revenue - self._caught_up.get(each, 0.0) for each in self.shadows]
            self.samples.append((now, [real, *others]))
            if len(self.samples) > MOST_SAMPLES:
                del self.samples[1::2]
                self._sample_seconds *= 2
            active = sum(self._engine.view.ledger.census().values())
            self._sample_due = now + max(self._sample_seconds, active / REQUESTS_PER_SECOND)

    def close(self) -> None:
        for shadow in self.shadows:
            shadow.close()

    def _may_tick(self) -> bool:
        """Only the latest answer to a tick is kept, so none is sent until the first is in."""
        return bool(self.shadows) and len(self._caught_up) == len(self.shadows)


def _catch_up(ledger: LedgerView, now: float) -> list[Event]:
    """The events that start a shadow. Its links close only after the active requests have joined.

    At a start no switch has connected yet, so every link is closed, and it could admit nobody.
    """
    events = list(catch_up_events(ledger, now))
    closing = [event for event in events if isinstance(event, LinkSet) and not event.open]
    return [e._replace(open=True) if isinstance(e, LinkSet) else e for e in events] + [*closing]
