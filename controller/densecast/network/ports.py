"""What is known of a switch's port: how the switch describes it, and what it faces."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Literal, NamedTuple, Optional, Protocol

from densecast.network.links import Port


class PortDescription(NamedTuple):
    """A port as its switch reports it. `up` is its carrier, and `live` OpenFlow's LIVE flag."""

    number: int
    mac: str
    name: str = ""
    up: bool = True
    speed_bps: int = 0
    live: bool = False


class PortFacts(Protocol):
    """The part of a `PortState` that others may read."""

    @property
    def description(self) -> PortDescription: ...
    @property
    def role(self) -> str: ...


@dataclass
class PortState:
    """A port's role. This is stored, so a new field goes last and has a default.

    - `listening`: just up. It carries nothing until probes have had time to show a cable.
    - `edge`: faces hosts.
    - `trunk`: faces the switch port `peer`. It is `linked` while the cable works, and `floods`
      if broadcasts use it.
    - `blocked`: carries nothing, because `shares_with` is in use on the same segment.
    """

    description: PortDescription
    role: Literal["down", "listening", "edge", "trunk", "blocked"] = "down"
    peer: Optional[Port] = None
    linked: bool = False
    floods: bool = False
    was_live: bool = False
    shares_with: Optional[Port] = None
    had_hosts: bool = False
    """Whether it had hosts when it was blocked. Being blocked must not clear a port's record."""
    last_peer: Optional[Port] = None
    """The port that it was linked to, until it turns out to face something else."""
    flooded: Optional[bool] = None
    """While its switch is away, whether the flows there flood on it. None while it is connected."""
    echoes: bool = field(default=False, compare=False)
    """Whether the switch at its far end is known to send echo probes back."""
    sender: Optional[int] = None
    """Of a bond, the member that its server uses. None until the server has been heard."""

    def describe(self, description: PortDescription) -> bool:
        """Take a new description. True if the port works.

        A fallen LIVE flag is a failure only if it was set since the carrier came up: some
        switches never set it.
        """
        if not description.up or description.mac != self.description.mac:
            self.was_live = self.had_hosts = False
        self.description = description
        self.was_live |= description.live and description.up
        return description.up and description.live == self.was_live
