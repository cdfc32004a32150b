"""What became of each request and each link in one run, whether simulated or live."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import NamedTuple

from densecast.formats.trace import Row
from densecast.ledger.events import Decision
from densecast.network.links import Port


class RequestOutcome(NamedTuple):
    """What became of a request. `waited` (seconds) and `hops` are of its first admission."""

    row: Row
    status: str
    waited: float | None
    hops: int | None
    earned: float


class LinkUse(NamedTuple):
    """The streams' load on one direction of a cable."""

    tail: Port
    head: Port
    capacity_bps: int
    mean_bps: float
    peak_bps: float


class Details(NamedTuple):
    """`decisions` has each with the index of its request, or None for a move.

    Their times count from the run's start. `names` has their switches', if the topology numbers
    those differently.
    """

    requests: Iterable[RequestOutcome]
    links: Iterable[LinkUse]
    decisions: Iterable[tuple[int | None, Decision]] = ()
    names: Mapping[int, str] = {}
