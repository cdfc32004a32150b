"""What a run leaves behind, gathered in memory that does not grow with its length."""

from __future__ import annotations

import heapq
from dataclasses import asdict
from typing import Any

from densecast.ledger.ledger import Changes, Ledger

Result = dict[str, Any]

MOST_SAMPLES = 120
TREES_SHOWN = 4


class Recorder:
    """Samples a ledger. When the samples fill up, every second one goes and the step doubles."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._samples: list[dict[str, float]] = []
        self._step = 0.5
        self._due: float | None = None
        self._peak = 0.0
        self._busiest: tuple[float, Result] = (-1.0, {})

    def observe(self, changes: Changes) -> None:
        links = self._ledger.network.links
        for decision in changes.decisions:
            for tail, _ in decision.links:
                if link := links.get(tail):
                    self._peak = max(self._peak, link.reserved_bps / link.capacity_bps)

    def sample(self, now: float) -> None:
        """Call before each event."""
        if self._due is not None and now < self._due:
            return
        self._take(now)
        if len(self._samples) > MOST_SAMPLES:
            del self._samples[1::2]
            self._step = max(self._step, 2 * (now - self._samples[0]["time"]) / MOST_SAMPLES)
        self._due = now + self._step

    def result(self, now: float) -> Result:
        self._take(now)
        totals = self._ledger.totals(now)
        return {
            "revenue": totals.revenue,
            **asdict(totals),
            "peak_utilisation": self._peak,
            "timeline": self._samples,
            **self._busiest[1],
        }

    def _take(self, now: float) -> None:
        ledger = self._ledger
        links = ledger.network.links.values()
        loads = [link.load_bps / link.capacity_bps for link in links] or [0.0]
        self._samples.append(
            {
                "time": now,
                "revenue": ledger.totals(now).revenue,
                "mean_load": sum(loads) / len(loads),
                "highest_load": max(loads),
            }
        )
        reserved_bps = sum(link.reserved_bps for link in links)
        if reserved_bps >= self._busiest[0]:
            self._busiest = (reserved_bps, {"trees_at": now, "trees": self._trees()})

    def _trees(self) -> list[Result]:
        channels = self._ledger.channels.values()
        return [
            {
                "group": channel.id.group,
                "source": channel.switch,
                "edges": channel.policy.edges,
                "admitted": sorted({port.switch for port in channel.ports}),
                "unserved": sorted(
                    {r.switch for r in channel.requests.values() if r.status != "admitted"}
                ),
            }
            for channel in heapq.nlargest(TREES_SHOWN, channels, key=lambda c: len(c.requests))
        ]
