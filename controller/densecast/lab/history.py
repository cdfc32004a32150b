"""Replays a trial's recording, to learn who was served when, and over which links."""

from __future__ import annotations

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from densecast.lab.trial import Trial
from densecast.ledger.events import ChannelId, Decision
from densecast.ledger.ledger import Ledger
from densecast.network.links import Link, Port
from densecast.simulation.experiment import Experiment
from densecast.simulation.outages import Outages
from densecast.simulation.replay import recorded_events, recorded_rules
from densecast.simulation.results import Recorder

CLOCK_SLACK_SECONDS = 0.005
"""How far the controller's time for a join may be ahead of the lab's."""


@dataclass(eq=False)
class RecordedStay:
    """What the controller did for one request, from its join to its leave.

    `served` has the start and end of each time that it was admitted. It is `crowded` if background
    load overfilled a link on its path, and `interrupted` if its stream was ever taken away.
    """

    began: float = math.inf
    status: str = "waiting"
    on_arrival: bool = False
    hops: int | None = None
    crowded: bool = False
    interrupted: bool = False
    served: list[tuple[float, float]] = field(default_factory=list)


class TrialHistory:
    """The stays, the links' reservations and the ledger's own totals (`booked`) for a trial.

    `decisions` has each decision with the stay that it belongs to, or None for a move.
    """

    def __init__(self, experiment: Experiment, trial: Trial, state: Path) -> None:
        self._experiment, self._trial = experiment, trial
        self._ledger = ledger = Ledger(recorded_rules(state))
        self.accounts = ledger.rules.accounts
        self._stays: dict[tuple[ChannelId, Port], list[RecordedStay]] = {}
        self._open: dict[tuple[ChannelId, Port], RecordedStay] = {}
        self.decisions: list[tuple[RecordedStay | None, Decision]] = []
        recorder, outages = Recorder(ledger, start=trial.start), Outages(ledger, repair_time=0.0)
        for event in recorded_events(state):
            if event.time > trial.end:
                break
            self._pass_time(event.time)
            recorder.sample(event.time)
            outages.expect(event)
            ledger.apply(event)
            changes = ledger.take_changes()
            recorder.observe(changes)
            for decision in changes.decisions:
                self._note(decision)
        self._pass_time(trial.end)
        self.booked = recorder.result(trial.end) | outages.measures(trial.end)
        self.links = recorder.usage.links(trial.end)

    def stay(self, channel: ChannelId, port: Port, joined: float, left: float) -> RecordedStay:
        """Return the stay that began between two times, or an empty one if none did."""
        stays = self._stays.get((channel, port), ())
        return next(
            (s for s in stays if joined - CLOCK_SLACK_SECONDS <= s.began <= left), RecordedStay()
        )

    def _note(self, decision: Decision) -> None:
        if decision.receiver is None:
            self.decisions.append((None, decision))
            return
        key = (decision.channel, decision.receiver.port)
        if key not in self._open:
            self._open[key] = RecordedStay(decision.time)
            self._stays.setdefault(key, []).append(self._open[key])
        stay = self._open[key]
        self.decisions.append((stay, decision))
        if stay.status == "admitted" != decision.verdict:
            stay.served[-1] = (stay.served[-1][0], decision.time)
        elif decision.verdict == "admitted" != stay.status:
            if not stay.served:
                stay.on_arrival, stay.hops = decision.cause == "join", len(self._path(*key))
            stay.served.append((decision.time, math.inf))
        stay.interrupted |= decision.verdict == "interrupted"
        if decision.verdict == "left":
            del self._open[key]
        else:
            stay.status = decision.verdict

    def _path(self, channel: ChannelId, port: Port) -> list[object]:
        """Return the links from a channel's source to a port's switch, each by its tail."""
        tree = self._ledger.channels[channel].tree
        return [edge.link for edge in tree.path_to(port.switch)] if port.switch in tree else []

    def _pass_time(self, end: float) -> None:
        """Account for the time from the last event to `end`, in which the ledger did not change."""
        start = max(self._ledger.now, self._trial.start)
        if end <= start:
            return
        if overfull := self._overfull(start - self._trial.start, end - self._trial.start):
            for key, stay in self._open.items():
                if stay.status == "admitted" and not stay.crowded:
                    stay.crowded = not overfull.isdisjoint(self._path(*key))

    def _overfull(self, start: float, end: float) -> set[Port]:
        """Return the links that cannot carry both their streams and the background load."""
        demand_bps: Counter[Link] = Counter()
        for load in self._experiment.background:
            if load.time <= end and start <= load.time + (load.duration or math.inf):
                for link in self._ledger.network.route(load.sender, load.receiver):
                    demand_bps[link] += load.rate
        return {k.tail for k, bps in demand_bps.items() if bps + k.reserved_bps > k.capacity_bps}
