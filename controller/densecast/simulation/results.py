"""Gathers a run's results from its ledger, in memory that does not grow with the run's length."""

from __future__ import annotations

import heapq
from collections import Counter
from dataclasses import asdict, dataclass
from typing import Any

from densecast.ledger.events import Decision
from densecast.ledger.ledger import Changes, Ledger
from densecast.network.links import is_host_node
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.usage import Usage

Result = dict[str, Any]

MOST_SAMPLES = 120
TREES_SHOWN = 4
SERVICE_MEASURES = (
    "blocking_probability",
    "mean_waiting_time",
    "mean_hops",
    "mean_stretch",
    "mean_tree_cost",
    "mean_utilisation",
    "moves",
    "preempted",
    "shed",
)
"""Keys of a result. A mean of nothing is None."""


@dataclass
class _Mean:
    total: float = 0.0
    count: int = 0

    def add(self, value: float) -> None:
        self.total += value
        self.count += 1

    @property
    def value(self) -> float | None:
        return self.total / self.count if self.count else None


class Recorder:
    """Watches a ledger: call `sample` before each event, and `observe` after it.

    An event costs only what it changed. The whole network is read for a sample, of which there are
    a few hundred at most: when they fill up, every second one goes and the step doubles.
    """

    def __init__(self, ledger: Ledger, log: OutcomeLog | None = None) -> None:
        self.usage = Usage(ledger)
        self._ledger = ledger
        self._log = log
        self._samples: list[dict[str, float]] = []
        self._step = 0.5
        self._due: float | None = None
        self._busiest: tuple[float, Result] = (-1.0, {})
        self._waiting_time, self._hops, self._stretch = _Mean(), _Mean(), _Mean()
        self._counts: Counter[str] = Counter()
        self._first_error: str | None = None

    def observe(self, changes: Changes) -> None:
        self.usage.observe(changes)
        for decision in changes.decisions:
            if decision.verdict == "admitted" and decision.cause != "repair":
                self._measure_admission(decision)
            elif decision.verdict == "moved":
                self._counts["moves"] += 1
            elif decision.verdict == "interrupted":
                self._counts[decision.cause] += 1
            self._first_error = self._first_error or decision.error
        if self._log:
            self._log.observe(changes, self._ledger.now)

    def sample(self, now: float) -> None:
        """Add a point to the timeline, if one is due."""
        if self._due is not None and now < self._due:
            return
        self._take(now)
        if len(self._samples) > MOST_SAMPLES:
            del self._samples[1::2]
            self._step = max(self._step, 2 * (now - self._samples[0]["time"]) / MOST_SAMPLES)
        self._due = now + self._step

    def result(self, now: float) -> Result:
        """The results if the run ends now."""
        self._take(now)
        totals, links = self._ledger.totals(now), self.usage.links(now)
        if self._log:
            self._log.close(self._ledger, links, now)
        blocked = totals.requests - totals.admitted_on_arrival
        shares = [link.mean_bps / link.capacity_bps for link in links]
        return {
            "revenue": totals.revenue,
            **asdict(totals),
            "first_policy_error": self._first_error,
            "blocking_probability": blocked / totals.requests if totals.requests else None,
            "mean_waiting_time": self._waiting_time.value,
            "mean_hops": self._hops.value,
            "mean_stretch": self._stretch.value,
            "mean_tree_cost": self.usage.tree_cost(now),
            "mean_utilisation": sum(shares) / len(shares) if shares else None,
            "peak_utilisation": max((k.peak_bps / k.capacity_bps for k in links), default=0.0),
            **{key: self._counts[key] for key in ("moves", "preempted", "shed")},
            "timeline": self._samples,
            **self._busiest[1],
        }

    def _measure_admission(self, decision: Decision) -> None:
        """Note how long a request waited for its first admission, and how long its path is."""
        channel = self._ledger.channels.get(decision.channel)
        request = channel.requests.get(decision.receiver) if channel and decision.receiver else None
        if channel is None or request is None or request.served_before:
            return
        waited, hops = decision.time - request.arrived, None
        self._waiting_time.add(waited)
        if request.node in channel.tree:
            path = channel.tree.path_to(request.node)
            hops = (
                len(path) - is_host_node(request.node) - is_host_node(channel.root) if path else 0
            )
            self._hops.add(hops)
            # The network keeps these distances, so they are found once for each source.
            if hops and (
                fewest := self._ledger.network.hops_from(channel.switch).get(request.switch)
            ):
                self._stretch.add(hops / fewest)
        if self._log:
            self._log.admit(request, waited, hops)

    def _take(self, now: float) -> None:
        ledger = self._ledger
        network = ledger.network
        links = list(network.between_switches()) if network.limited else network.links.values()
        loads = [link.load_bps / link.capacity_bps for link in links] or [0.0]
        self._samples.append(
            {
                "time": now,
                "revenue": ledger.totals(now).revenue,
                "mean_load": sum(loads) / len(loads),
                "highest_load": max(loads),
            }
        )
        reserved_bps = sum([link.reserved_bps for link in links])
        if reserved_bps >= self._busiest[0]:
            self._busiest = (reserved_bps, {"trees_at": now, "trees": self._trees()})

    def _trees(self) -> list[Result]:
        channels = self._ledger.channels.values()
        return [
            {
                "group": channel.id.group,
                "vlan": channel.id.vlan,
                "source": channel.switch,
                "edges": [
                    (link.tail.switch, link.head.switch)
                    for link in channel.links.values()
                    if not link.faces_host
                ],
                "admitted": sorted({port.switch for port in channel.ports}),
                "unserved": sorted(
                    {r.switch for r in channel.requests.values() if r.status != "admitted"}
                ),
            }
            for channel in heapq.nlargest(TREES_SHOWN, channels, key=lambda c: len(c.requests))
        ]
