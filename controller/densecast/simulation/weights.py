"""Keeps the weights that changed during a run, and when requests were admitted and trees moved."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, Generic, TypeVar

from densecast.ledger.reading import LedgerView
from densecast.ledger.view import Changes
from densecast.network.links import Port
from densecast.network.prices import CURVES

Point = TypeVar("Point")

MOST_POINTS = 400
LINKS_KEPT = 12


class _Series(Generic[Point]):
    """Points in order of time. When there are too many, only every second one is kept."""

    def __init__(self) -> None:
        self.points: list[Point] = []
        self._count, self._every = 0, 1

    def add(self, point: Point) -> None:
        if self._count % self._every == 0:
            self.points.append(point)
        self._count += 1
        if len(self.points) > MOST_POINTS:
            del self.points[1::2]
            self._every *= 2


class WeightLog:
    """Logs each link's weight for one Mbit/s. Streams are left out, so all policies share it.

    Times count from `start`.
    """

    def __init__(self, ledger: LedgerView, start: float) -> None:
        self._start = start
        self._ledger = ledger
        self._curve = CURVES[ledger.rules.pricing]
        self._latest: dict[Port, tuple[Port, float]] = {}
        self._steps: dict[Port, _Series[tuple[float, float]]] = {}
        self._marks: dict[str, _Series[float]] = {"admitted": _Series(), "moved": _Series()}
        self._note({link.tail for link in ledger.network.between_switches()})

    def observe(self, changes: Changes) -> None:
        if changes.link_records or changes.links:
            self._note(changes.links | changes.link_records)
        for decision in changes.decisions:
            if decision.verdict in self._marks and decision.cause != "repair":
                self._marks[decision.verdict].add(decision.time - self._start)

    def described(self, now: float) -> dict[str, Any]:
        """The links whose weights varied most, and the marks. With no such link it is empty."""

        def spread(tail: Port) -> tuple[float, Port]:
            weights = [weight for _, weight in self._steps[tail].points]
            return min(weights) - max(weights), tail

        links = [
            {
                "from": tail.switch,
                "to": self._latest[tail][0].switch,
                "steps": [*self._steps[tail].points, (now - self._start, self._latest[tail][1])],
            }
            for tail in sorted(self._steps, key=spread)[:LINKS_KEPT]
        ]
        marks = {verdict: series.points for verdict, series in self._marks.items()}
        return {"links": links, "changed": len(self._steps), **marks} if links else {}

    def _note(self, tails: set[Port]) -> None:
        now, network = self._ledger.now - self._start, self._ledger.network
        for link in filter(None, map(network.links.get, tails)):
            # The funnel is left out, since it changes whenever a link nearby comes or goes.
            share = min(1.0, link.other_bps / link.capacity_bps)
            weight = self._curve(share, replace(link, funnel=1.0))
            _, before = self._latest.get(link.tail, (link.head, weight))
            self._latest[link.tail] = link.head, weight
            if now > 0 and abs(weight - before) > 1e-9 * before and not link.faces_host:
                if link.tail not in self._steps:
                    self._steps[link.tail] = _Series()
                    self._steps[link.tail].add((0.0, before))
                self._steps[link.tail].add((now, weight))
