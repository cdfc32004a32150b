"""Keeps what became of each simulated request, for requests.csv, in 21 bytes apiece."""

from __future__ import annotations

import math
import tempfile
import weakref
from array import array
from collections.abc import Iterable, Iterator
from typing import Optional

from densecast.formats.topology import Topology
from densecast.formats.trace import Row
from densecast.ledger.events import ChannelId, Decision, Receiver
from densecast.ledger.reading import LedgerView
from densecast.ledger.request import Request
from densecast.ledger.view import Changes
from densecast.simulation.details import Details, LinkUse, RequestOutcome
from densecast.simulation.experiment import Experiment
from densecast.store.codec import decode, encode

_STATUSES = ("refused", "admitted", "interrupted")


class OutcomeLog:
    """The outcome of each request, in the order of the joins, which is that of a trace's rows.

    If it `keeps_decisions`, those go to a temporary file.
    """

    def __init__(self, keeps_decisions: bool = False) -> None:
        self.keeps_decisions = keeps_decisions
        self._decisions = tempfile.SpooledTemporaryFile(2**20, "w+", encoding="utf-8")  # noqa: SIM115
        weakref.finalize(self, self._decisions.close)
        self.links: list[LinkUse] = []
        self._status = bytearray()
        self._waited = array("d")
        self._hops = array("i")
        self._earned = array("d")
        self._places: dict[tuple[ChannelId, Receiver], int] = {}  # Of the active requests.

    def admit(self, request: Request, waited: float, hops: int | None) -> None:
        """Note a request's first admission."""
        place = self._place(request.channel, request.receiver)
        self._waited[place], self._hops[place] = waited, -1 if hops is None else hops

    def observe(self, changes: Changes, ledger: LedgerView) -> None:
        for decision in changes.decisions:
            place = None
            if decision.receiver:
                place = self._place(decision.channel, decision.receiver)
                if decision.verdict in _STATUSES:
                    self._status[place] = _STATUSES.index(decision.verdict)
            if self.keeps_decisions:
                self._decisions.write(encode((place, decision)) + "\n")
        for request in changes.requests:
            if request.status == "left":
                place = self._places.pop((request.channel, request.receiver))
                self._earned[place] = ledger.earned(request, ledger.now)

    def close(self, ledger: LedgerView, links: list[LinkUse], now: float) -> None:
        """Settle the requests that are still there at the end."""
        self.links = links
        for request in ledger.requests():
            self._earned[self._places[request.channel, request.receiver]] = ledger.earned(
                request, now
            )

    def details(self, experiment: Experiment) -> Details:
        return Details(
            self.requests(experiment.rows, experiment.topology), self.links, self.decisions()
        )

    def decisions(self) -> Iterator[tuple[int | None, Decision]]:
        self._decisions.seek(0)
        for line in self._decisions:
            yield decode(tuple[Optional[int], Decision], line)

    def requests(self, rows: Iterable[Row], topology: Topology) -> Iterator[RequestOutcome]:
        """Each row with its outcome. Rows after the run's end were never requests."""
        component = topology.components()
        columns = zip(rows, self._status, self._waited, self._hops, self._earned)
        for row, status, waited, hops, earned in columns:
            reachable = component[row.node] == component[row.source]
            yield RequestOutcome(
                row,
                _STATUSES[status] if reachable else "unreachable",
                None if math.isnan(waited) else waited,
                None if hops < 0 else hops,
                earned,
            )

    def _place(self, channel: ChannelId, receiver: Receiver) -> int:
        place = self._places.setdefault((channel, receiver), len(self._status))
        if place == len(self._status):
            self._status.append(0)
            self._waited.append(math.nan)
            self._hops.append(-1)
            self._earned.append(0.0)
        return place
