"""Hosts' reports that came while this controller was not yet serving their switch."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator

from densecast.igmp import frames, wire
from densecast.igmp.messages import Report
from densecast.openflow.connection import SwitchConnection
from densecast.openflow.wire.incoming import PacketIn

HELD_STEPS = 80
"""Longer than a leader can hang before a standby has taken its place."""

MOST_AT_A_SWITCH = 512

Heard = tuple[SwitchConnection, PacketIn]


class HeldReports:
    """Keeps the last seconds' reports, so that a join made during a takeover is not lost.

    The old leader may have acted on some of them. Only a host's latest word on a group is kept,
    and hearing that again changes nothing.
    """

    def __init__(self) -> None:
        self._at: dict[int, dict[Hashable, tuple[int, Heard]]] = {}
        self._steps = 0

    def hold(self, connection: SwitchConnection, packet_in: PacketIn) -> bool:
        """Keep a packet-in if it is a report, and say whether it was."""
        data = packet_in.frame
        try:
            contents = frames.read(data)
            report = contents.packet and wire.parse(contents.packet)
        except frames.Malformed:
            return False
        if not isinstance(report, Report):
            return False
        subjects = frozenset((record.group, record.sources) for record in report.records)
        key = packet_in.in_port, data[6:12], contents.vlan, subjects
        held = self._at.setdefault(connection.id, {})
        held.pop(key, None)
        held[key] = self._steps, (connection, packet_in)
        if len(held) > MOST_AT_A_SWITCH:
            del held[next(iter(held))]
        return True

    def release(self, is_served: Callable[[int], bool]) -> Iterator[Heard]:
        """Give up the packet-ins of the switches that are now served, oldest first."""
        for switch in list(filter(is_served, self._at)):
            yield from (heard for _, heard in self._at.pop(switch).values())

    def step(self) -> None:
        """Forget the reports that have been held too long."""
        self._steps += 1
        for switch, held in list(self._at.items()):
            while held and next(iter(held.values()))[0] + HELD_STEPS < self._steps:
                del held[next(iter(held))]
            if not held:
                del self._at[switch]
