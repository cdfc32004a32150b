"""What one switch can do: its groups, and its meters with the ids that they have been given."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from itertools import count
from typing import Any

from densecast.openflow.entries import Group, Meter, MeterName
from densecast.openflow.ryu import ofp
from densecast.openflow.wire import changes

_LARGEST = 2**32 - 1


class Features:
    """`meter_ids` has the meters that are installed, or are about to be."""

    def __init__(self, note: Callable[[str], None]) -> None:
        self.meter_ids: dict[MeterName, int] = {}
        self.meter_names: dict[int, MeterName] = {}
        self._note = note
        self.has_groups = True
        self._most_meters = 0
        self._meter_flags = 0
        self._refused: set[Hashable] = set()

    @property
    def has_meters(self) -> bool:
        return self._can_meter(Meter(1, 1, 1))

    def group(self, group: Group) -> Group | None:
        """The group, or None if the switch will not take it."""
        return group if self.has_groups and group.key not in self._refused else None

    def meter(self, name: MeterName, rate_bps: int, burst_bits: int) -> Meter | None:
        """A meter of bits under the id that `name` has here, or None if there is none to have."""
        kbps, kbit = (min(max(1, bits // 1000), _LARGEST) for bits in (rate_bps, burst_bits))
        return self._numbered(name, Meter(0, kbps, kbit), self._most_meters)

    def packet_meter(self, name: MeterName, per_second: int) -> Meter | None:
        """A meter of packets. These are only a backstop, so they leave half the ids to others."""
        meter = Meter(0, per_second, per_second, counts_packets=True)
        return self._numbered(name, meter, self._most_meters // 2)

    def adopt(self, name: MeterName, id: int) -> None:
        self.meter_ids[name], self.meter_names[id] = id, name

    def release(self, id: int) -> None:
        """Free the id of a meter that has been deleted."""
        del self.meter_ids[self.meter_names.pop(id)]

    def refuse(self, entry: Group | Meter, installed: bool) -> None:
        """Stop asking for something that the switch has refused."""
        if isinstance(entry, Group):
            self._refused.add(entry.key)
        elif entry.id in self.meter_names:
            self._refused.add(self.meter_names[entry.id])
            if not installed:
                self.release(entry.id)

    def read_groups(self, bodies: list[Any] | None) -> None:
        self.has_groups = any(
            body.types & 1 << ofp.OFPGT_ALL and body.max_groups[ofp.OFPGT_ALL]
            for body in bodies or ()
        )
        if not self.has_groups:
            self._note("has no ALL groups; replicating with plain output actions")

    def read_meters(self, bodies: list[Any] | None) -> None:
        for body in bodies or ():
            if body.band_types & 1 << ofp.OFPMBT_DROP:
                self._most_meters, self._meter_flags = body.max_meter, body.capabilities
        if not self.has_meters:
            self._note("has no meters; its links are unprotected, and its sources not policed")

    def _can_meter(self, meter: Meter) -> bool:
        return self._most_meters > 0 and not changes.meter_flags(meter) & ~self._meter_flags

    def _numbered(self, name: MeterName, meter: Meter, most: int) -> Meter | None:
        if name in self._refused or not self._can_meter(meter):
            return None
        if name not in self.meter_ids:
            if len(self.meter_ids) >= most:
                if not meter.counts_packets:
                    self._note("has run out of meters; some streams are unprotected or unpoliced")
                return None
            above = len(self.meter_ids) + 1
            free = (n for n in count(1) if n not in self.meter_names)
            self.adopt(name, next(free) if above in self.meter_names else above)
        return meter._replace(id=self.meter_ids[name])
