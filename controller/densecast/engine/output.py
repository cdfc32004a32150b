"""What the engine's parts hand to the ledger, and to the outside world."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from densecast.ledger.channel import Channel
from densecast.ledger.events import ChannelId, Event
from densecast.ledger.view import Changes
from densecast.network.links import Port

Channels = Mapping[ChannelId, Channel]

Submit = Callable[[Event], None]
"""Gives the ledger an event, and keeps it for the recording."""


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

    frames: list[Frame]
    polls: list[Poll]
    switches: set[int]
    hosts: set[tuple[int, HostId]]
    channels: set[int]
    hops: dict[int, set[int]]
    limits: set[Port]
    records: set[tuple[str, Any]]
    events: list[Event]
    changes: Changes
    notes: list[str]
