"""Following each request through the log, to find when it was served and what it earned."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Optional

from densecast.ledger.earnings import HOUR, Once
from densecast.ledger.events import ChannelId, Decision, Receiver
from densecast.ledger.request import TRANSITIONS, Request, amend, take
from densecast.network.links import Port
from densecast.views.history.scope import Matcher

Ends = tuple[Port, Port]

_ONCE = Once()


class Turn(NamedTuple):
    """From `time` on a request was served, or else it went without, perhaps for a `full_link`."""

    time: float
    is_served: bool
    full_link: Optional[Ends] = None

    @classmethod
    def of(cls, decision: Decision, time: float) -> Turn:
        full_link = None if decision.cause in ("failure", "drain") else decision.full_link
        return cls(time, decision.verdict == "admitted", full_link)


class Portion(NamedTuple):
    """The part of one stay that falls within a period.

    `waited` has the seconds for which each link kept it waiting. Each second lost `loss_rate`.
    """

    served_seconds: float
    earned: float
    waited: dict[Ends, float]
    loss_rate: float


@dataclass
class LoggedStay:
    """One request's time under one kind of accounts. `ended` says how it ended, at `end`."""

    request: Request
    accounts: str
    turns: list[Turn] = field(default_factory=list)
    end: float = 0.0
    ended: Optional[str] = None

    @property
    def start(self) -> float:
        return self.turns[0].time

    def within(self, since: float, until: float) -> Portion:
        """Cut out a period. What was earned is spread evenly over the time that was served."""
        served_in_all = served = 0.0
        waited: dict[Ends, float] = {}
        for turn, end in zip(self.turns, [*[turn.time for turn in self.turns[1:]], self.end]):
            seconds = max(0.0, min(end, until) - max(turn.time, since))
            if turn.is_served:
                served_in_all += end - turn.time
                served += seconds
            elif turn.full_link and seconds:
                waited[turn.full_link] = waited.get(turn.full_link, 0.0) + seconds
        request = self.request
        if self.accounts == "hourly":
            return Portion(served, request.revenue * served / HOUR, waited, request.revenue / HOUR)
        earned = _ONCE.earned(request, self.end)
        missed = max(0.0, request.revenue - request.paid - earned)
        unserved = self.end - request.arrived - request.served_seconds(self.end)
        share = served / served_in_all if served_in_all else since <= self.start < until
        return Portion(served, earned * share, waited, missed / unserved if unserved > 0 else 0.0)


class Register:
    """Gathers the `stays` that `matches` selects, in the order of their starts.

    `counts` has the number of `joins` in the log, selected or not, and of the `gaps` found in it.
    """

    def __init__(self, accounts: str, matches: Matcher) -> None:
        self.accounts = accounts
        self.stays: list[LoggedStay] = []
        self.counts: Counter[str] = Counter()
        self._matches = matches
        self._running: dict[tuple[ChannelId, Receiver], LoggedStay] = {}

    def follow(self, decision: Decision) -> None:
        """Take the next decision of the log."""
        channel, receiver, verdict = decision.channel, decision.receiver, decision.verdict
        if receiver is None or verdict not in TRANSITIONS:
            return
        is_join = decision.cause == "join" and verdict in TRANSITIONS["new"]
        self.counts["joins"] += is_join
        if not self._matches(receiver.host, channel.group):
            return
        if is_join:
            revenue, paid = decision.revenue, decision.paid
            self._begin(Request(channel, receiver, revenue, arrived=decision.time, paid=paid))
        stay = self._running.get((channel, receiver))
        if stay and stay.request.status == "refused":  # Turning late admission on is not logged.
            amend(stay.request, status="waiting")
        if stay is None or not stay.request.may_become(verdict):
            self.counts["gaps"] += 1
        elif verdict == "left":
            self._end(stay, decision.time, decision.cause)
        else:
            take(stay.request, decision)
            stay.turns.append(Turn.of(decision, decision.time))

    def agree_with(self, requests: Iterable[Request], now: float) -> None:
        """Make the running stays those of the ledger's requests, as they stood at `now`."""
        selected = [r for r in requests if self._matches(r.receiver.host, r.channel.group)]
        known = {(request.channel, request.receiver): request for request in selected}
        for key in self._running.keys() - known.keys():
            self._lose_track_of(self._running[key])
        for key, request in known.items():
            stay = self._running.get(key)
            if stay is None or stay.request.arrived != request.arrived:
                stay = self._begin(request)
                stay.turns = _turns_so_far(request)
            stay.end = now

    def change_accounts(self, accounts: str, time: float) -> None:
        """End the running stays under the old accounts, and go on with them under the new."""
        self.accounts = accounts
        for old in list(self._running.values()):
            self._end(old, time, "accounts")
            stay = self._begin(replace(old.request))
            stay.turns = [old.turns[-1]._replace(time=time)]

    def _begin(self, request: Request) -> LoggedStay:
        key = request.channel, request.receiver
        if earlier := self._running.get(key):
            self._lose_track_of(earlier)
        stay = self._running[key] = LoggedStay(request, self.accounts)
        self.stays.append(stay)
        return stay

    def _end(self, stay: LoggedStay, time: float, cause: str) -> None:
        stay.end, stay.ended = time, cause
        del self._running[stay.request.channel, stay.request.receiver]

    def _lose_track_of(self, stay: LoggedStay) -> None:
        """End a stay whose end the log lacks, at the last time that it is known to have run."""
        self.counts["gaps"] += 1
        self._end(stay, stay.turns[-1].time, "unknown")


def _turns_so_far(request: Request) -> list[Turn]:
    """The turns of a request whose past is not in the log. Its earlier service is put first."""
    assert request.decision
    if not request.promised:
        return [Turn.of(request.decision, request.arrived)]
    return [
        Turn(request.arrived, is_served=True),
        Turn(request.arrived + request.served_before, is_served=False),
        Turn.of(request.decision, request.decision.time),
    ]
