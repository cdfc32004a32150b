"""Finding the links that pass through a bridge, and querying them from both ends.

A snooping bridge sends a group only to its own members and to the ports where it hears queries
(RFC 4541, section 2.1.2). Unasked, it would take a stream off the link once a host on it joined.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator
from dataclasses import dataclass, field

from densecast.engine.clock import EngineClock
from densecast.engine.output import Channels, Frame
from densecast.engine.settings import Settings
from densecast.igmp import wire
from densecast.igmp.addresses import ANY, ANY6
from densecast.igmp.election import FIRST_RESPONSE, STAND_IN, Election
from densecast.igmp.frames import add_tag
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC, Probe, probe_frame

QUERY_SECONDS = 30.0
"""Open vSwitch forgets a querier's port after 180 s and Linux after 255, so a few may be lost."""

CROSSING_SECONDS = 0.15
"""A probe gets this long to show that a link is a bare cable."""


@dataclass
class _Suspect:
    """A link that may pass through a bridge, and the VLANs in which it has been queried."""

    head: Port
    due: float
    vlans: set[int] = field(default_factory=set)


class Bridges:
    """Takes each link for a bridged one, until a probe that bridges consume has crossed it."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        channels: Channels,
        frames: list[Frame],
        probe_key: bytes,
    ) -> None:
        self._clock, self._settings, self._channels = clock, settings, channels
        self._frames, self._probe_key = frames, probe_key
        self._suspects: dict[Port, _Suspect] = {}

    def examine(self, tail: Port, head: Port) -> None:
        """Start checking a new link for a bridge. Only the direction from its lower end is kept."""
        if tail < head:
            self._suspects[tail] = _Suspect(head, self._clock.now + CROSSING_SECONDS)
            self._probe(tail)

    def forget(self, tail: Port) -> None:
        self._suspects.pop(tail, None)

    def hear(self, probe: Probe, port: Port) -> None:
        """Take a probe that arrived at `port`, and so has met no bridge."""
        if (suspect := self._suspects.get(probe.port)) and suspect.head == port:
            self.forget(probe.port)

    def step(self, behind: Container[int]) -> None:
        """Send the queries that are due. At a switch in `behind`, a probe may yet be unread."""
        if not self._suspects:
            return
        now, vlans = self._clock.now, {0, *(channel.vlan for channel in self._channels)}
        for tail, suspect in self._suspects.items():
            if not suspect.vlans and (now < suspect.due or suspect.head.switch in behind):
                continue
            if now >= suspect.due:
                suspect.due, suspect.vlans = now + QUERY_SECONDS, set()
                self._probe(tail)
            for query in self._queries(sorted(vlans - suspect.vlans)):
                self._send(tail, query)
                self._send(suspect.head, query)
            suspect.vlans |= vlans

    def _queries(self, vlans: Iterable[int]) -> Iterator[bytes]:
        """A general query for each VLAN and family. None is from 0.0.0.0, which bridges ignore."""
        config = self._settings.config
        for vlan in vlans:
            for mld, general in ((None, ANY), (config.mld, ANY6)):
                query = Election(config.igmp, mld, self._clock.now).query(general, FIRST_RESPONSE)
                if query.sender == ANY:
                    query = query._replace(sender=STAND_IN)
                yield add_tag(wire.query_frame(query, CONTROLLER_MAC), vlan)

    def _probe(self, port: Port) -> None:
        probe = Probe(port, self._clock.now, "unbridged")
        self._send(port, probe_frame(self._probe_key, probe))

    def _send(self, port: Port, frame: bytes) -> None:
        self._frames.append(Frame(port.switch, (port.number,), frame))
