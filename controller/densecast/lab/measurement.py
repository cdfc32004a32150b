"""Turns a trial into results, from the controller's recording and the receivers' counts."""

from __future__ import annotations

import math
import statistics
from collections import Counter
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from itertools import groupby
from pathlib import Path

from densecast.lab.history import RecordedStay, TrialHistory
from densecast.lab.host_plan import PlannedChannel, ScenarioHosts
from densecast.lab.testbed import LabHost
from densecast.lab.traffic import FRAME_BYTES, NumberedStream
from densecast.lab.trial import Trial
from densecast.ledger.earnings import ACCOUNTS
from densecast.ledger.events import ChannelId
from densecast.simulation.details import Details, RequestOutcome
from densecast.simulation.results import SERVICE_MEASURES, Result
from densecast.simulation.takings import Takings

IN_FLIGHT_SECONDS = 0.05
"""Packets sent this shortly before a leave less the path's delay, may still be on their way."""

ONSET_SECONDS = 0.5
"""A gap in a stream that begins within this time of a failure is taken to be caused by it."""

LEAST_STEP_SECONDS, MOST_STEPS = 0.2, 600

VERDICTS = ("admitted", "admitted_crowded", "admitted_interrupted", "refused")


@dataclass
class Reception:
    """What one request received, counted from its admission or, if refused, from its join.

    `served` has each time for which it was admitted and packets came. Times count from the start.
    """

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
    served: list[tuple[float, float]]
    outage_seconds: float

    def earned(self, accounts: str) -> float:
        """Return what it earned for the times that it was served."""
        served = sum(end - start for start, end in self.served)
        return served and ACCOUNTS[accounts].worth(self.revenue, served, self.left - self.joined)


def measure(
    plan: ScenarioHosts, trial: Trial, hosts: list[LabHost], state: Path
) -> tuple[Result, Details]:
    """Return a trial's totals for the report, and its rows for requests.csv and links.csv."""
    history = TrialHistory(plan.scenario.experiment, trial, state)
    receptions, outcomes, accounts = [], [], history.accounts
    indexes: dict[RecordedStay | None, int] = {}
    for index, row in enumerate(plan.rows):
        listener = trial.listeners[index]
        channel = ChannelId(plan.source_address(PlannedChannel.of(row)), row.group, row.vlan)
        left = min(listener.left or math.inf, trial.end)
        stay = history.stay(channel, hosts[plan.receivers[index]].port, listener.joined, left)
        indexes[stay] = index
        receptions.append(reception := _reception(plan, trial, index, stay, left))
        waited = reception.served[0][0] - reception.joined if reception.served else None
        earned = reception.earned(accounts)
        outcomes.append(RequestOutcome(row, stay.status, waited, stay.hops, earned))

    served = [r for r in receptions if r.verdict != "refused"]
    sent = sum(r.sent for r in served)
    early = sum(r.earned(accounts) for r in receptions if r.on_arrival)
    late = sum(r.earned(accounts) for r in receptions if not r.on_arrival)
    delivery = {kind: _delivery([r for r in receptions if r.verdict == kind]) for kind in VERDICTS}
    stays = plan.scenario.experiment.stays()[: len(plan.rows)]
    result = {
        "requests": len(plan.rows),
        "offered_revenue": sum(stay.worth(accounts) for stay in stays),
        "revenue": early + late,
        "revenue_on_arrival": early,
        "revenue_late": late,
        "revenue_booked": history.booked["revenue"],
        "cost": (cost := history.booked["cost"]),
        "profit": early + late - cost,
        "density_achieved": (early + late) / cost if cost else None,
        "resurrected_revenue": history.booked["resurrected_revenue"],
        "admitted": len(served),
        "admitted_without_packets": sum(r.first_packet is None for r in served),
        "loss": 1 - sum(r.received for r in served) / sent if sent else 0.0,
        "duplicates": sum(r.duplicates for r in receptions),
        **{key: history.booked[key] for key in SERVICE_MEASURES},
        "peak_utilisation": history.booked["peak_utilisation"],
        "viewers_hit": history.booked["viewers_hit"],
        "viewers_protected": history.booked["viewers_protected"],
        "outage_seconds": sum(r.outage_seconds for r in receptions),
        "stage_flows": history.booked["stage_flows"],
        "received": _received_rates(trial),
        "delivery": delivery | {"background": _background(trial)},
        "receivers": [asdict(reception) for reception in receptions],
        "timeline": list(_timeline(plan, trial, receptions, accounts)),
        "weights": history.booked["weights"],
        "trees": history.booked["trees"],
        "trees_at": history.booked["trees_at"] - trial.start,
    }
    decisions = [
        (indexes.get(stay), decision._replace(time=decision.time - trial.start))
        for stay, decision in history.decisions
    ]
    return result, Details(outcomes, history.links, decisions)


def _reception(
    plan: ScenarioHosts, trial: Trial, index: int, stay: RecordedStay, left: float
) -> Reception:
    row, listener = plan.rows[index], trial.listeners[index]
    stream, joined = trial.streams[PlannedChannel.of(row)], listener.joined
    arrivals = listener.received(stream)
    times = sorted(time for time in arrivals.values() if time <= left)
    numbers = _due(stream, arrivals, stay.served[0][0] if stay.served else joined, left)
    served: list[tuple[float, float]] = []
    for start, end in stay.served:
        first = next((time for time in times if start <= time <= end), None)
        if first is not None:
            began = joined if stay.on_arrival and start == stay.began else first
            served.append((began - trial.start, min(end, left) - trial.start))
    return Reception(
        node=plan.scenario.experiment.topology.label(row.node),
        group=row.group,
        revenue=row.revenue,
        verdict=_verdict(stay),
        on_arrival=stay.on_arrival,
        sent=len(numbers),
        received=sum(number in arrivals for number in numbers),
        duplicates=listener.duplicates,
        join_ms=1000 * (times[0] - joined) if times and stay.on_arrival else None,
        joined=joined - trial.start,
        first_packet=times[0] - trial.start if times else None,
        left=left - trial.start,
        served=served,
        outage_seconds=_outage(stream, arrivals, numbers, trial.failed_at),
    )


def _due(stream: NumberedStream, arrivals: dict[int, float], start: float, end: float) -> range:
    """Return the packets that should have arrived between two times, given the path's delay."""
    delay = min((time - stream.sent_at[number] for number, time in arrivals.items()), default=0)
    return stream.numbers(start, end - delay - IN_FLIGHT_SECONDS)


def _outage(
    stream: NumberedStream, arrivals: dict[int, float], due: range, failures: list[float]
) -> float:
    """Return the seconds of a stream that were lost in gaps which began as a link failed."""
    lost = 0
    for arrived, run in groupby(due, key=arrivals.__contains__):
        numbers = list(run)
        lateness = [stream.sent_at[numbers[0]] - failure for failure in failures]
        if not arrived and any(-IN_FLIGHT_SECONDS <= each <= ONSET_SECONDS for each in lateness):
            lost += len(numbers)
    return lost * stream.interval


def _received_rates(trial: Trial) -> list[tuple[float, float]]:
    """Return the start of each short interval, and the Mbit/s that all viewers received in it."""
    length = trial.end - trial.start
    step = max(LEAST_STEP_SECONDS, length / MOST_STEPS)
    packets = Counter(
        (time - trial.start) // step
        for listener in trial.listeners.values()
        for stream in trial.streams.values()
        for time in listener.received(stream).values()
    )
    return [
        (n * step, 8 * FRAME_BYTES * packets[n] / step / 1e6) for n in range(int(length / step))
    ]


def _verdict(stay: RecordedStay) -> str:
    if not stay.served:
        return "refused"
    if stay.interrupted:
        return "admitted_interrupted"
    return "admitted_crowded" if stay.crowded else "admitted"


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


def _background(trial: Trial) -> Result:
    """Count the background load's packets, in the form of `_delivery`."""
    received = [(stream, sink.received(stream)) for stream, sink in trial.loads.values()]
    loads = [(_due(stream, got, trial.start, trial.end), got) for stream, got in received]
    sinks = {sink for _, sink in trial.loads.values()}
    return {
        "receivers": len(sinks),
        "sent": sum(len(due) for due, _ in loads),
        "received": sum(len(arrivals.keys() & due) for due, arrivals in loads),
        "duplicates": sum(sink.duplicates for sink in sinks),
        "join_ms": None,
    }


def _timeline(
    plan: ScenarioHosts, trial: Trial, receptions: list[Reception], accounts: str
) -> Iterator[Result]:
    links = list(plan.scenario.experiment.topology.links())
    samples = list(zip(trial.sent_bytes, trial.sent_bytes[2:] or trial.sent_bytes[1:]))
    takings = Takings(now - trial.start for _, (now, _) in samples)
    for reception in receptions:
        takings.add(reception.earned(accounts), reception.served)
    for ((then, before), (now, after)), revenue in zip(samples, takings.so_far()):
        loads = [8 * (after[k] - before[k]) / (now - then) / bps for k, _, bps in links] or [0.0]
        yield {
            "time": now - trial.start,
            "revenue": revenue,
            "mean_load": statistics.fmean(loads),
            "highest_load": max(loads),
        }
