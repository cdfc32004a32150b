"""What the engine's parts want done, gathered until the caller takes it."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from densecast.ledger.events import Event
from densecast.ledger.view import Changes
from densecast.network.links import Port


class Frame(NamedTuple):
    """A frame to send out of some ports of one switch."""

    switch: int
    ports: tuple[int, ...]
    data: bytes


class HostId(NamedTuple):
    """A host's name. One MAC address is a separate host in each VLAN."""

    mac: str
    vlan: int = 0


class Poll(NamedTuple):
    """Read a switch's port counters, and perhaps those of its `sources` and its `meters`."""

    switch: int
    sources: bool
    meters: bool


@dataclass
class Output:
    """Work for the outside world.

    `switches`, `hosts` (each with a switch), `channels` (by number), `hops` (some switches of each
    channel) and `limits` name what is stale in the switches' tables. `records` names what is stale
    in the store.
    """

    frames: list[Frame] = field(default_factory=list)
    polls: list[Poll] = field(default_factory=list)
    switches: set[int] = field(default_factory=set)
    hosts: set[tuple[int, HostId]] = field(default_factory=set)
    channels: set[int] = field(default_factory=set)
    hops: dict[int, set[int]] = field(default_factory=dict)
    limits: set[Port] = field(default_factory=set)
    records: set[tuple[str, Any]] = field(default_factory=set)
    events: list[Event] = field(default_factory=list)
    changes: Changes = field(default_factory=Changes)
    notes: list[str] = field(default_factory=list)

    def take(self) -> Output:
        """Hand over all that has been gathered, and start afresh."""
        taken = Output()
        taken.__dict__, self.__dict__ = self.__dict__, taken.__dict__
        return taken
