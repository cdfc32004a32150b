"""The book as proposers see it, and the note of what changed in it."""

from __future__ import annotations

from collections import Counter, defaultdict
from dataclasses import dataclass, field

from densecast.ledger.bypasses import Bypasses
from densecast.ledger.channel import Channel
from densecast.ledger.density import Density
from densecast.ledger.events import ChannelId, Decision
from densecast.ledger.request import Request
from densecast.ledger.rules import Rules
from densecast.network.links import Link, Network, Port


class View:
    """The book's contents, without the methods that change them.

    Only if it `prices_refusals` is the whole price of a refused request worked out, for the log.
    """

    def __init__(self, rules: Rules, prices_refusals: bool) -> None:
        self.rules = rules
        self.prices_refusals = prices_refusals
        self.now = 0.0
        self.network = Network()
        self.density = Density(rules, self.network)
        self.bypasses = Bypasses(self.network)
        self.channels: dict[ChannelId, Channel] = {}
        self.channel_ids: list[ChannelId] = []  # In order.
        self.census: Counter[str] = Counter()
        self.admitted_priorities: Counter[int] = Counter()
        self.with_waiting: set[Channel] = set()
        self.with_interrupted: set[Channel] = set()
        self.with_lost: set[Channel] = set()
        self.with_bars: set[Channel] = set()
        self.withdrawn: set[Request] = set()
        self.failed: set[Request] = set()  # Withdrawn too, but not due before `retry_at`.
        self.times_room_grew = 0  # The repairs compare it with the count that they last acted on.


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
