"""Measures a viewer's path, and keeps the worst that any viewer had during a run."""

from __future__ import annotations

from typing import Any, NamedTuple

from densecast.ledger.reading import LedgerView
from densecast.ledger.request import Request
from densecast.ledger.view import Changes


class Path(NamedTuple):
    """A viewer's path. `stretch` is `hops` over the fewest possible, or None at the source."""

    hops: int
    delay: float
    stretch: float | None


class LongestPaths:
    """The most hops, delay and stretch that any viewer has had. Moves and repairs count."""

    def __init__(self, ledger: LedgerView) -> None:
        self._ledger = ledger
        self._rewirings = ledger.network.rewirings
        self._measured: dict[Request, Path] = {}
        self._hops: int | None = None
        self._delay = self._stretch = 0.0

    def observe(self, changes: Changes) -> None:
        """Measure the viewers whose paths an event can have changed."""
        channels, network = self._ledger.channels, self._ledger.network
        self._measured.clear()
        reshaped = set()
        if self._rewirings != network.rewirings:  # The fewest possible hops may have changed.
            self._rewirings, reshaped = network.rewirings, set(channels)
        for decision in changes.decisions:
            channel = channels.get(decision.channel)
            if channel is None or decision.verdict not in ("admitted", "moved"):
                continue
            if decision.receiver is None:
                reshaped.add(decision.channel)
            elif request := channel.requests.get(decision.receiver):
                self._measure(request)
        for id in reshaped:
            for requests in channels[id].at.values():
                if viewer := next((each for each in requests if each.status == "admitted"), None):
                    self._measure(viewer)

    def of(self, request: Request) -> Path | None:
        """The path of a request after the last event, or None if it is not served."""
        return self._measured.get(request) or self._measure(request)

    def worst(self) -> dict[str, Any]:
        return {
            "worst_hops": self._hops,
            "worst_delay_ms": None if self._hops is None else round(1000 * self._delay, 9),
            "worst_stretch": self._stretch or None,
        }

    def _measure(self, request: Request) -> Path | None:
        if request.status != "admitted":
            return None
        channel = self._ledger.channels[request.channel]
        cables = channel.cables_to(request.node)
        # The network keeps these distances, so they are found once for each source.
        fewest = self._ledger.network.hops_from(channel.switch).get(request.switch)
        delay, stretch = sum([link.delay for link in cables]), fewest and len(cables) / fewest
        self._measured[request] = path = Path(len(cables), delay, stretch or None)
        self._hops = max(self._hops or 0, path.hops)
        self._delay = max(self._delay, delay)
        self._stretch = max(self._stretch, stretch or 0.0)
        return path
