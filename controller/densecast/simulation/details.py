"""What became of each request and each link in one run, whether simulated or live."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from densecast.formats.trace import Row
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
    requests: Iterable[RequestOutcome]
    links: Iterable[LinkUse]
