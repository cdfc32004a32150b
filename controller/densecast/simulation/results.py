"""Gathers a run's results from its ledger, in memory that does not grow with the run's length."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass
from typing import Any

from densecast.inputs.errors import PolicyFailed
from densecast.ledger.events import Decision
from densecast.ledger.reading import LedgerView
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.ledger.view import Changes
from densecast.simulation.outcomes import OutcomeLog
from densecast.simulation.paths import LongestPaths
from densecast.simulation.sites import Sites
from densecast.simulation.stages import StageFlows
from densecast.simulation.takings import Takings
from densecast.simulation.trees import BusiestTrees
from densecast.simulation.usage import Usage
from densecast.simulation.weights import WeightLog

Result = dict[str, Any]

MOST_SAMPLES = 120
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
    "worst_hops",
    "worst_delay_ms",
    "worst_stretch",
    "worst_site_share",
    "mean_bypass_share",
)
"""Keys of a result. A mean of nothing is None, and so is the worst of nothing."""

PROFIT_MEASURES = ("cost", "profit", "density_achieved")
OUTAGE_MEASURES = ("viewers_hit", "viewers_protected", "outage_seconds")


def stop_if_failed(policy: str, result: Result) -> None:
    if times := result["policy_errors"]:
        first = result["first_policy_error"]
        raise PolicyFailed(f"{policy} failed {times} times; the first time, it {first}")


def wrong_accounts(rules: Rules, results: Mapping[str, Mapping[str, Any]]) -> Iterator[str]:
    """Warn of each policy that made a loss on links bought with revenue that never came."""
    for policy, result in results.items() if rules.pricing == "cost" and not rules.hourly else ():
        if result["profit"] < 0 and result["resurrected_revenue"] > result["revenue_late"]:
            fate = "ran out while they waited" if rules.late_admission else "never came"
            who = "waiting" if rules.late_admission else "refused"
            yield (
                f"{policy} made a loss: it bought links with the revenue of {who} viewers, which"
                f" {fate}. If viewers pay while they watch, and links while they are held, use"
                " --accounts hourly"
            )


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

    def __init__(
        self, ledger: LedgerView, log: OutcomeLog | None = None, start: float = 0.0
    ) -> None:
        self.usage = Usage(ledger)
        self._ledger = ledger
        self._log = log
        self._paths = LongestPaths(ledger)
        self._sites = Sites(ledger)
        self._samples: list[dict[str, float]] = []
        self._step = 0.5
        self._due: float | None = None
        self._busiest = BusiestTrees(ledger)
        self._waiting_time, self._hops, self._stretch = _Mean(), _Mean(), _Mean()
        self._counts: Counter[str] = Counter()
        self._first_error: str | None = None
        self._weights = WeightLog(ledger, start)
        self._stages = StageFlows(ledger)
        self._takings = Takings()
        self._served: dict[Request, list[float]] = {}  # When each was admitted, and interrupted.
        self._resurrected = 0.0

    def observe(self, changes: Changes) -> None:
        for part in (self.usage, self._paths, self._sites, self._weights, self._stages):
            part.observe(changes)
        for request in changes.requests:
            self._note_service(request, request.status == "admitted", self._ledger.now)
        for decision in changes.decisions:
            if decision.verdict == "admitted" and decision.cause != "repair":
                self._measure_admission(decision)
            elif decision.verdict == "moved":
                self._counts["moves"] += 1
            elif decision.verdict == "interrupted":
                self._counts[decision.cause] += 1
            if decision.resurrected:
                self._resurrected += sum([dead for _, dead in decision.resurrected])
            self._first_error = self._first_error or decision.error
        if self._log:
            self._log.observe(changes, self._ledger)

    def sample(self, now: float) -> None:
        """Add a point to the timeline, if one is due."""
        if self._due is not None and now < self._due:
            return
        self._take(now)
        if len(self._samples) > MOST_SAMPLES:
            del self._samples[1::2]
            self._takings.drop_every_second_time()
            self._step = max(self._step, 2 * (now - self._samples[0]["time"]) / MOST_SAMPLES)
        self._due = now + self._step

    def result(self, now: float) -> Result:
        """The results if the run ends now."""
        self._take(now)
        for request in list(self._served):
            self._note_service(request, False, now, ends=True)
        for sample, revenue in zip(self._samples, self._takings.so_far()):
            sample["revenue"] = revenue
        totals, links = self._ledger.totals(now), self.usage.links(now)
        if self._log:
            self._log.close(self._ledger, links, now)
        blocked = totals.requests - totals.admitted_on_arrival
        shares = [link.mean_bps / link.capacity_bps for link in links]
        return {
            "revenue": totals.revenue,
            **asdict(totals),
            "profit": totals.profit,
            "density_achieved": totals.density,
            "resurrected_revenue": self._resurrected,
            "first_policy_error": self._first_error,
            "blocking_probability": blocked / totals.requests if totals.requests else None,
            "mean_waiting_time": self._waiting_time.value,
            "mean_hops": self._hops.value,
            "mean_stretch": self._stretch.value,
            "mean_tree_cost": self.usage.tree_cost(now),
            "mean_utilisation": sum(shares) / len(shares) if shares else None,
            "mean_bypass_share": self.usage.bypass_share(now),
            "peak_utilisation": max((k.peak_bps / k.capacity_bps for k in links), default=0.0),
            **{key: self._counts[key] for key in ("moves", "preempted", "shed")},
            **self._paths.worst(),
            **self._sites.measures(now),
            "foresight": self._ledger.has_foreseen,
            "stage_flows": self._stages.described(),
            "timeline": self._samples,
            "weights": self._weights.described(now),
            **self._busiest.described(),
        }

    def _note_service(
        self, request: Request, is_served: bool, now: float, ends: bool = False
    ) -> None:
        """Note when a request's service starts or stops, and count what it earned when it ends."""
        if not (is_served or request in self._served):
            return
        times = self._served.setdefault(request, [])
        if is_served != len(times) % 2:
            times.append(now)
        if ends or request.status == "left":
            del self._served[request]
            self._takings.add(self._ledger.earned(request, now), list(zip(times[::2], times[1::2])))

    def _measure_admission(self, decision: Decision) -> None:
        """Note how long a request waited for its first admission, and how long its path is."""
        channel = self._ledger.channels.get(decision.channel)
        request = channel.requests.get(decision.receiver) if channel and decision.receiver else None
        if channel is None or request is None or request.served_before:
            return
        waited, path = decision.time - request.arrived, self._paths.of(request)
        self._waiting_time.add(waited)
        if path:
            self._hops.add(path.hops)
            if path.stretch:
                self._stretch.add(path.stretch)
        if self._log:
            self._log.admit(request, waited, path.hops if path else None)

    def _take(self, now: float) -> None:
        ledger = self._ledger
        network = ledger.network
        links = list(network.between_switches()) if network.limited else network.links.values()
        loads = [link.load_bps / link.capacity_bps for link in links] or [0.0]
        self._takings.add_time(now)
        self._samples.append(
            {
                "time": now,
                "mean_load": sum(loads) / len(loads),
                "highest_load": max(loads),
            }
        )
        self._busiest.consider(now, reserved_bps=sum([link.reserved_bps for link in links]))
