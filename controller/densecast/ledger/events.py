"""All that admission ever learns, and what it answers. The same events give the same decisions.

Events and decisions are stored as lists of their fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, Optional, Union

from densecast.network.links import Port


class ChannelId(NamedTuple):
    source: str
    group: str


class Receiver(NamedTuple):
    """One host at one port."""

    host: str
    port: Port


class LinkSet(NamedTuple):
    """A link came up, or changed."""

    time: float
    tail: Port
    head: Port
    capacity_bps: int
    open: bool = True


class LinksLost(NamedTuple):
    time: float
    tails: list[Port]


class LoadMeasured(NamedTuple):
    """Other traffic in bit/s, for the links where it changed."""

    time: float
    loads: list[tuple[Port, int]]


class ChannelSet(NamedTuple):
    """A source started, moved, or changed its rate."""

    time: float
    channel: ChannelId
    switch: int
    rate_bps: int


class ChannelEnded(NamedTuple):
    time: float
    channel: ChannelId


class Join(NamedTuple):
    time: float
    channel: ChannelId
    receiver: Receiver
    revenue: float


class Leave(NamedTuple):
    time: float
    channel: ChannelId
    receiver: Receiver


class Undo(NamedTuple):
    """A switch refused a change that would have served these ports: links', or receivers'."""

    time: float
    channel: ChannelId
    ports: list[Port]


class Tick(NamedTuple):
    """One poll interval has passed."""

    time: float


Event = Union[LinkSet, LinksLost, LoadMeasured, ChannelSet, ChannelEnded, Join, Leave, Undo, Tick]
Verdict = Literal["admitted", "waiting", "refused", "interrupted", "left", "moved"]
Cause = Literal["join", "late", "reoffer", "repair", "failure", "overload", "leave"]


class StageVerdict(NamedTuple):
    """A price of None means that no path had room."""

    accepted: bool
    price: Optional[float]


class Decision(NamedTuple):
    """What became of a request. A moved tree has no `receiver`."""

    time: float
    channel: ChannelId
    receiver: Optional[Receiver]
    verdict: Verdict
    cause: Cause
    revenue: float = 0.0
    price: Optional[float] = 0.0
    exact: bool = True
    links: tuple[tuple[Port, Port], ...] = ()
    stages: tuple[StageVerdict, ...] = ()
    resurrected: tuple[tuple[int, float], ...] = ()
