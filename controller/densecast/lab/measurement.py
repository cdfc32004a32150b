"""Turns a trial into results, from the controller's recording and the receivers' counts."""

from __future__ import annotations

import math
import statistics
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

from densecast.evaluation.replay import recorded_events, recorded_rules
from densecast.evaluation.results import Recorder, Result
from densecast.evaluation.trace import Row
from densecast.lab.host_plan import HostPlan
from densecast.lab.testbed import host_address
from densecast.lab.traffic import Listener, Stream
from densecast.lab.trial import Trial
from densecast.ledger.events import Decision
from densecast.ledger.ledger import Ledger
from densecast.ledger.request import Request

IN_FLIGHT_SECONDS = 0.05
"""Packets sent this shortly before a leave may still be on their way, and are not counted."""


@dataclass
class Reception:
    """What one request received, counted from its admission or, if refused, from its join."""

    node: str
    group: str
    revenue: float
    verdict: str
    on_arrival: bool
    sent: int
    received: int
    duplicates: int
    join_ms: float | None
    joined: float
    first_packet: float | None
    left: float

    def earned(self, by: float) -> float:
        """Return the revenue earned by a time. A late request earns only the share served."""
        if self.first_packet is None or by < self.first_packet:
            return 0.0
        if self.on_arrival:
            return self.revenue
        end = min(by, self.left)
        return self.revenue * max(0.0, end - self.first_packet) / max(end - self.joined, 1e-9)


def measure(plan: HostPlan, trial: Trial, state: Path) -> Result:
    history = _History(plan, trial, state)
    receptions = [_reception(plan, trial, history, index) for index in range(len(plan.rows))]
    served = [r for r in receptions if r.verdict != "refused"]
    early = sum(r.earned(plan.end) for r in receptions if r.on_arrival)
    late = sum(r.earned(plan.end) for r in receptions if not r.on_arrival)
    timeline = list(_timeline(plan, trial, receptions))
    return {
        "requests": len(plan.rows),
        "offered_revenue": sum(row.revenue for row in plan.rows),
        "revenue": early + late,
        "revenue_on_arrival": early,
        "revenue_late": late,
        "revenue_booked": history.booked["revenue"],
        "admitted": sum(r.first_packet is not None for r in receptions),
        "loss": 1 - sum(r.received for r in served) / max(1, sum(r.sent for r in served))
        if served
        else 0.0,
        "duplicates": sum(r.duplicates for r in receptions),
        "peak_utilisation": history.booked["peak_utilisation"],
        "delivery": {
            verdict: _delivery([r for r in receptions if r.verdict == verdict])
            for verdict in ("admitted", "admitted_crowded", "refused")
        },
        "receivers": [asdict(reception) for reception in receptions],
        "timeline": timeline,
        "trees": history.booked["trees"],
        "trees_at": history.booked["trees_at"] - trial.start,
    }


class _History:
    """Replays the controller's recording, to learn who was served when, and over which links."""

    def __init__(self, plan: HostPlan, trial: Trial, state: Path) -> None:
        self.admissions: dict[tuple[str, str], list[Decision]] = {}
        self.crowded: set[tuple[str, str, float]] = set()
        self._plan, self._start = plan, trial.start
        self._ledger = ledger = Ledger(recorded_rules(state))
        recorder = Recorder(ledger)
        for event in recorded_events(state):
            if event.time > trial.end:
                break
            self._mark_crowded(ledger.now, event.time)
            recorder.sample(event.time)
            ledger.apply(event)
            changes = ledger.take_changes()
            recorder.observe(changes)
            for decision in changes.decisions:
                if decision.receiver and decision.verdict == "admitted":
                    key = (decision.receiver.host, decision.channel.group)
                    self.admissions.setdefault(key, []).append(decision)
        self._mark_crowded(ledger.now, trial.end)
        self.booked = recorder.result(trial.end)

    def _mark_crowded(self, start: float, end: float) -> None:
        ledger = self._ledger
        demand_bps: dict[object, int] = {}
        for load in self._plan.scenario.experiment.background:
            begins = self._start + load.time
            if begins <= end and start <= begins + (load.duration or math.inf):
                for link in ledger.network.route(load.sender, load.receiver):
                    demand_bps[link] = demand_bps.get(link, link.reserved_bps) + load.rate
        overfull = {
            k.tail for k in ledger.network.links.values() if demand_bps.get(k, 0) > k.capacity_bps
        }

        def suffers(request: Request) -> bool:
            path = ledger.channels[request.channel].tree.path_to(request.switch)
            return request.status == "admitted" and any(edge.link in overfull for edge in path)

        for request in filter(suffers, ledger.requests() if overfull else ()):
            self.crowded.add((request.receiver.host, request.channel.group, request.arrived))


def _reception(plan: HostPlan, trial: Trial, history: _History, index: int) -> Reception:
    row: Row = plan.rows[index]
    listener: Listener = trial.listeners[index]
    stream: Stream = trial.streams[row.source, row.group]
    key = (host_address(plan.receivers[index]), row.group)
    joined, left = listener.joined, min(listener.left or math.inf, trial.end)
    # The controller's clock is not the lab's, but they agree to well within this.
    during = (joined - 0.005, left)
    admission = next(
        (d for d in history.admissions.get(key, ()) if during[0] <= d.time <= during[1]), None
    )
    crowded = any(
        entry[:2] == key and during[0] <= entry[2] <= during[1] for entry in history.crowded
    )

    arrivals = listener.received(stream)
    numbers = stream.numbers(admission.time if admission else joined, left - IN_FLIGHT_SECONDS)
    first = min((time for time in arrivals.values() if time <= left), default=None)
    on_arrival = admission is not None and admission.cause == "join"
    return Reception(
        node=plan.scenario.experiment.topology.label(row.node),
        group=row.group,
        revenue=row.revenue,
        verdict="refused" if not admission else "admitted_crowded" if crowded else "admitted",
        on_arrival=on_arrival,
        sent=len(numbers),
        received=sum(number in arrivals for number in numbers),
        duplicates=listener.duplicates,
        join_ms=1000 * (first - joined) if first and on_arrival else None,
        joined=joined - trial.start,
        first_packet=first and first - trial.start,
        left=left - trial.start,
    )


def _delivery(receptions: list[Reception]) -> Result:
    waits = [r.join_ms for r in receptions if r.join_ms is not None]
    return {
        "receivers": len(receptions),
        **{
            key: sum(getattr(r, key) for r in receptions)
            for key in ("sent", "received", "duplicates")
        },
        "join_ms": statistics.median(waits) if waits else None,
    }


def _timeline(plan: HostPlan, trial: Trial, receptions: list[Reception]) -> Iterator[Result]:
    links = list(plan.scenario.experiment.topology.links())
    samples = trial.sent_bytes
    for (then, before), (now, after) in zip(samples, samples[2:] or samples[1:]):
        loads = [8 * (after[k] - before[k]) / (now - then) / bps for k, _, bps in links] or [0.0]
        yield {
            "time": now - trial.start,
            "revenue": sum(reception.earned(now - trial.start) for reception in receptions),
            "mean_load": statistics.fmean(loads),
            "highest_load": max(loads),
        }
