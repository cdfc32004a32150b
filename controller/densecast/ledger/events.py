"""All that the ledger ever learns, and what it answers. The same events give the same decisions.

Events and decisions are stored as lists of their fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from typing import Literal, NamedTuple, Optional, Union

from densecast.network.links import Port


class ChannelId(NamedTuple):
    """The ledger only compares these. VLAN 0 is the untagged segment.

    A stream may enter several LANs. In all but the first, `source` has a zone after its address.
    """

    source: str
    group: str
    vlan: int = 0

    @property
    def address(self) -> str:
        """The source address of its packets."""
        return self.source.partition("%")[0]

    def in_zone(self, switch: int) -> ChannelId:
        """Name the stream's copy on another LAN, by the switch at which it first enters that."""
        return self._replace(source=f"{self.address}%{switch}")


NO_CHANNEL = ChannelId("", "")
"""Stands in a decision that is about no channel, such as a drain."""


class Receiver(NamedTuple):
    """One host at one port."""

    host: str
    port: Port


Part = tuple[Port, ...]
"""What can be drained: a cable, as its two ends in order, or a whole switch, as its port 0."""

Ending = Literal["leave", "reload", "block", "source"]
"""Why a request ends: its host left, a reload or a block removed it, or its source has ended."""


class LinkSet(NamedTuple):
    """A link came up, or changed.

    `cost` is money for each Mbit/s that a tree takes onto it, and `delay` is one way, in seconds.
    `names` are those of the switches at its tail and head, for a policy to read. `failover`
    is whether the switch at its tail can turn to a bypass by itself.
    """

    time: float
    tail: Port
    head: Port
    capacity_bps: int
    open: bool = True
    stream_share: float = 0.0
    cost: float = 1.0
    delay: float = 0.0
    names: Optional[tuple[str, str]] = None
    failover: bool = True


class LinksLost(NamedTuple):
    time: float
    tails: list[Port]


class PortLimitSet(NamedTuple):
    """A host port was given a capacity, each way. A capacity of 0 lifts the limit."""

    time: float
    port: Port
    capacity_bps: int
    stream_share: float = 0.0


class LoadMeasured(NamedTuple):
    """Other traffic in bit/s, for the links where it changed."""

    time: float
    loads: list[tuple[Port, int]]


class ChannelSet(NamedTuple):
    """A source started, moved, changed its rate, fell `idle`, resumed, or got new terms.

    `max_hops` and `max_delay` (in seconds) bound the path to every viewer. `protect` asks for a
    bypass around each link of the tree.
    """

    time: float
    channel: ChannelId
    switch: int
    rate_bps: int
    port: int = 0
    idle: bool = False
    max_hops: Optional[int] = None
    max_delay: Optional[float] = None
    protect: bool = False


class PrioritySet(NamedTuple):
    """One request has this priority from now on or, with no `receiver`, all of a channel's do."""

    time: float
    channel: ChannelId
    priority: int
    receiver: Optional[Receiver] = None


class ChannelEnded(NamedTuple):
    time: float
    channel: ChannelId
    cause: Ending = "source"


class Join(NamedTuple):
    """A request arrives. Only a trace knows its `duration`, which a policy may read.

    One that goes on after a block has `paid` what it earned before, and does not earn that again.
    """

    time: float
    channel: ChannelId
    receiver: Receiver
    revenue: float
    priority: int = 0
    duration: Optional[float] = None
    paid: float = 0.0


class Leave(NamedTuple):
    time: float
    channel: ChannelId
    receiver: Receiver
    cause: Ending = "leave"


class Admit(NamedTuple):
    """The operator has ordered that a request be served, whatever its price."""

    time: float
    channel: ChannelId
    receiver: Receiver


class DrainSet(NamedTuple):
    """The operator has drained a part, so that no stream may cross it, or has undrained it."""

    time: float
    part: Part
    drained: bool


class Subject(NamedTuple):
    """What a line of the log is about. A block with no `group` holds for every one."""

    ports: tuple[Port, ...] = ()
    host: Optional[str] = None
    group: Optional[str] = None


class Logged(NamedTuple):
    """Something was decided outside the ledger. It only goes into the log."""

    time: float
    verdict: Literal["denied", "blocked", "unblocked"]
    cause: Literal["join", "block", "operator"]
    subject: Subject
    channel: ChannelId = NO_CHANNEL


class Reoffer(NamedTuple):
    """Room has been freed for this request. If it waits, it is offered before any other."""

    time: float
    channel: ChannelId
    receiver: Receiver


class Way(NamedTuple):
    """How a stream gets from one port to another: by their link, or else `via` its bypass."""

    tail: Port
    head: Port
    via: tuple[Port, ...] = ()


class Undo(NamedTuple):
    """A switch did not make a change that would have served these ports: links', or receivers'.

    If the change was part of a move, `installed` has the ways by which the stream still flows.
    """

    time: float
    channel: ChannelId
    ports: list[Port]
    installed: tuple[Way, ...] = ()


class Tick(NamedTuple):
    """One poll interval has passed."""

    time: float


class Resume(NamedTuple):
    """There is time for the next slice of an unfinished repair."""

    time: float


class Restarted(NamedTuple):
    """The controller has started again, perhaps with a policy that has been mended."""

    time: float


class Configured(NamedTuple):
    """All the events that a configuration brings have been given, at a start or a reload."""

    time: float


Event = Union[
    LinkSet,
    LinksLost,
    PortLimitSet,
    LoadMeasured,
    ChannelSet,
    PrioritySet,
    ChannelEnded,
    Join,
    Leave,
    Admit,
    DrainSet,
    Logged,
    Reoffer,
    Undo,
    Tick,
    Resume,
    Restarted,
    Configured,
]
Verdict = Literal[
    "admitted",
    "waiting",
    "refused",
    "interrupted",
    "left",
    "moved",
    "denied",
    "blocked",
    "unblocked",
    "drained",
    "undrained",
]
Cause = Literal[
    "join",
    "late",
    "reoffer",
    "repair",
    "failure",
    "overload",
    "leave",
    "shed",
    "preempted",
    "replan",
    "bounds",
    "drain",
    "operator",
    "reload",
    "block",
    "source",
]


class StageVerdict(NamedTuple):
    """One stage's answer, with the dead revenue that it used. A price of None means no room."""

    accepted: bool
    price: Optional[float]
    resurrected: float = 0.0


class Decision(NamedTuple):
    """What became of a request. A moved tree has no `receiver`, nor has anything with a `subject`.

    `error` says how the policy failed. `full_link` is the link that a request was shed from, or
    whose lack of room had it refused as it joined. `displaced_by` is the channel that it made way
    for. `by_priority` overruled the policy. The `price` of a refusal is a lower bound, unless
    `price_is_whole`.
    """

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
    error: Optional[str] = None
    full_link: Optional[tuple[Port, Port]] = None
    displaced_by: Optional[ChannelId] = None
    by_priority: bool = False
    price_is_whole: bool = False
    density: Optional[float] = None
    subject: Optional[Subject] = None
    paid: float = 0.0

    @property
    def about(self) -> Subject:
        """The host, group and ports that it concerns, whether or not it is a request's."""
        if self.receiver:
            return Subject((self.receiver.port,), self.receiver.host, self.channel.group)
        return self.subject or Subject(group=self.channel.group)

    @property
    def outcome(self) -> str:
        """The verdict as users are shown it. A viewer that did not leave by itself was removed."""
        return "removed" if self.verdict == "left" and self.cause != "leave" else self.verdict
