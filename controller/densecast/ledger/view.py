"""The book as proposers see it, and the note of what changed in it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Protocol

from densecast.ledger.bypasses import Bypass
from densecast.ledger.channel import Channel
from densecast.ledger.density import Density
from densecast.ledger.events import ChannelId, Decision
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Link, Network, Port


class BookedBypasses(Protocol):
    @property
    def around(self) -> Mapping[Port, Bypass]: ...
    def room_bps(self, link: Link, bypass: Bypass) -> int: ...


class BookView(Protocol):
    """What a proposer may read of the book."""

    @property
    def rules(self) -> Rules: ...
    @property
    def now(self) -> float: ...
    @property
    def network(self) -> Network: ...
    @property
    def density(self) -> Density: ...
    @property
    def channels(self) -> Mapping[ChannelId, Channel]: ...
    @property
    def channel_ids(self) -> Sequence[ChannelId]: ...
    @property
    def admitted_priorities(self) -> Mapping[int, int]: ...
    @property
    def bypasses(self) -> BookedBypasses: ...
    @property
    def prices_refusals(self) -> bool: ...


@dataclass
class Stirrings:
    """What the prices of waiting requests depend on, and has changed.

    `eased` links may have become cheaper. In a `richer` channel, the tree may have come nearer, or
    the means of its requests have grown. From a `poorer` one a request has left.
    """

    eased: set[Link] = field(default_factory=set)
    richer: set[Channel] = field(default_factory=set)
    poorer: set[Channel] = field(default_factory=set)


@dataclass
class Changes:
    """What events touched, for whoever forwards, stores or logs.

    `hops` has the nodes at which each channel gained or lost a link, a served port or its source.
    `links` came, went, or got a new capacity or other terms. `reservations` names the links whose
    reservations changed, and `bypasses` those whose way round did. The links and channels in
    `link_records` and `channel_records` have changed in ways that need only to be saved, and so
    have the `watches` of channels.
    """

    decisions: list[Decision] = field(default_factory=list)
    channels: set[ChannelId] = field(default_factory=set)
    hops: defaultdict[ChannelId, set[int]] = field(default_factory=lambda: defaultdict(set))
    requests: set[Request] = field(default_factory=set)
    links: set[Port] = field(default_factory=set)
    reservations: set[Port] = field(default_factory=set)
    bypasses: set[Port] = field(default_factory=set)
    link_records: set[Port] = field(default_factory=set)
    channel_records: set[ChannelId] = field(default_factory=set)
    watches: set[ChannelId] = field(default_factory=set)
