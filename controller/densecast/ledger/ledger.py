"""The books: every channel and request, and the one place where a request's status changes."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from typing import Any

from densecast.admission.graph import Edge
from densecast.admission.policy import Outcome
from densecast.ledger.channel import Channel, Rules
from densecast.ledger.density import Density
from densecast.ledger.events import (
    Cause,
    ChannelId,
    Decision,
    StageVerdict,
    Verdict,
)
from densecast.ledger.request import Request, Totals
from densecast.network.links import Network, Port


@dataclass
class Changes:
    """What events touched, for whoever forwards, stores or logs."""

    decisions: list[Decision] = field(default_factory=list)
    channels: set[ChannelId] = field(default_factory=set)
    requests: set[Request] = field(default_factory=set)
    links: set[Port] = field(default_factory=set)


class Ledger:
    def __init__(self, rules: Rules) -> None:
        self.rules = rules
        self.now = 0.0
        self.network = Network()
        self.density = Density(rules, self.network)
        self.channels: dict[ChannelId, Channel] = {}
        self.interrupted: set[Request] = set()
        self.withdrawn: set[Request] = set()
        self.settled = Totals()
        self.prices_fell = False
        self.changes = Changes()

    def requests(self) -> Iterator[Request]:
        for channel in self.channels.values():
            yield from channel.requests.values()

    def totals(self, now: float) -> Totals:
        return self.settled.including(self.requests(), max(now, self.now))

    def census(self) -> dict[str, int]:
        """The number of active requests of each status."""
        counts = Counter([request.status for request in self.requests()])
        return {
            status: counts[status] for status in ("admitted", "waiting", "refused", "interrupted")
        }

    def enter(self, request: Request) -> None:
        """File a request under its status."""
        channel = self.channels[request.channel]
        channel.requests[request.receiver] = request
        if request.status == "admitted":
            channel.ports[request.receiver.port] = channel.ports.get(request.receiver.port, 0) + 1
        elif request.status == "interrupted":
            self.interrupted.add(request)
        elif request.status == "waiting":
            (self.withdrawn if request.withdrawn else channel.waiting).add(request)
        self.changes.channels.add(channel.id)
        self.changes.requests.add(request)

    def offer(self, request: Request, cause: Cause) -> None:
        """Put a request before its channel's policy."""
        channel = self.channels[request.channel]
        outcome = channel.offer(request, self.density.for_request(channel, request, self.now))
        self.settled.inexact += not outcome.exact
        if outcome.accepted:
            self.settled.live_revenue += outcome.live_revenue
            self.serve(request, cause, **self._details(outcome))
            self.serve_late(channel, outcome.admitted_late)
            return
        if outcome.price == math.inf:
            channel.asked.pop(request.switch, None)
        verdict: Verdict = "waiting" if self.rules.late_admission else "refused"
        self._set(request, verdict, cause, quiet=cause == "reoffer", **self._details(outcome))

    def withdraw(self, request: Request) -> None:
        """Take a waiting request away from its policy, until it is offered again."""
        self._unfile(request)
        self.channels[request.channel].withdraw(request)
        request.withdrawn = True
        self.enter(request)

    def serve(self, request: Request, cause: Cause, **details: Any) -> None:
        if not request.promised:
            request.on_arrival = cause == "join"
            self.settled.admitted += 1
            self.settled.admitted_on_arrival += request.on_arrival
        request.served_since = self.now
        self._set(request, "admitted", cause, **details)
        if request.receiver.port in self.channels[request.channel].weights.barred_until:
            self.interrupt(request)

    def serve_late(self, channel: Channel, receivers: Iterable[Any]) -> None:
        for receiver in sorted(receivers):
            self.serve(channel.requests[receiver], "late")

    def interrupt(self, request: Request) -> None:
        """An admitted request lost its stream. The promise stands, but it earns nothing."""
        if request.served_since is not None:
            request.served_before += self.now - request.served_since
            request.served_since = None
        self._set(request, "interrupted", "failure")

    def end(self, request: Request) -> None:
        channel = self.channels[request.channel]
        if not request.withdrawn and channel.withdraw(request):
            self.prices_fell = True
        self.settled.settle(request, self.now)
        self.density.depart(channel, request)
        self._set(request, "left", "leave")
        del channel.requests[request.receiver]
        if not channel.waiting:
            channel.asked.clear()

    def cables(self, branch: Iterable[Edge]) -> tuple[tuple[Port, Port], ...]:
        return tuple([(edge.link, self.network.links[edge.link].head) for edge in branch])

    def _set(
        self, request: Request, verdict: Verdict, cause: Cause, quiet: bool = False, **details: Any
    ) -> None:
        self._unfile(request)
        request.status, request.withdrawn = verdict, False
        request.decision = Decision(
            self.now, request.channel, request.receiver, verdict, cause, request.revenue, **details
        )
        self.enter(request)
        if not quiet:
            self.changes.decisions.append(request.decision)

    def _unfile(self, request: Request) -> None:
        channel = self.channels[request.channel]
        if request.status == "admitted":
            channel.ports[request.receiver.port] -= 1
            if not channel.ports[request.receiver.port]:
                del channel.ports[request.receiver.port]
        for requests in (channel.waiting, self.withdrawn, self.interrupted):
            requests.discard(request)

    def _details(self, outcome: Outcome) -> dict[str, Any]:
        """The price is what all stages asked together, and so compares with the revenue."""
        stages = outcome.stages or [outcome]
        price = sum([stage.price for stage in stages])
        free = outcome.accepted and not stages[-1].accepted
        return {
            "price": 0.0 if free else finite(price),
            "exact": outcome.exact,
            "links": self.cables(outcome.branch),
            "stages": tuple([StageVerdict(s.accepted, finite(s.price)) for s in stages]),
            "resurrected": tuple(outcome.resurrected.items()),
        }


def finite(price: float) -> float | None:
    """JSON has no infinity."""
    return price if price < math.inf else None
