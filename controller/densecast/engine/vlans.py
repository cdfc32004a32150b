"""Which VLANs each host port is in, and whether they are tagged there.

Inside the fabric a frame always has its VLAN's tag, and one of the untagged segment, VLAN 0, has
none. With no VLANs configured, every port is in every VLAN, and tags stay as they come.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from densecast.config import Vlan
from densecast.engine.output import Frame
from densecast.igmp.frames import add_tag, is_tagged, strip_tag
from densecast.network.links import Port


class PortVlans(NamedTuple):
    """`untagged` is the VLAN of the port's untagged frames, or None if it takes none."""

    untagged: int | None = None
    tagged: frozenset[int] = frozenset()


_UNLISTED = PortVlans(untagged=0)
_HIGHEST_ID = 4095


def _stamps(vlans: set[int]) -> dict[int, int]:
    """Give each VLAN 4095 less its id or, if that is a VLAN too, a spare id while any is left.

    So a stamp keeps its meaning when other VLANs come and go, even in a switch that is away.
    """
    stamps = {vlan: _HIGHEST_ID - vlan for vlan in sorted(vlans) if _HIGHEST_ID - vlan not in vlans}
    spare = set(range(_HIGHEST_ID)).difference(vlans, stamps.values())
    return stamps | dict(zip(sorted(vlans - stamps.keys()), sorted(spare, reverse=True)))


class Vlans:
    """`stamps` has, for each VLAN, the unused id with which its unrouted unicast crosses links."""

    def __init__(self, entries: Sequence[Vlan]) -> None:
        self.ids = tuple(sorted(vlan.id for vlan in entries))
        self.stamps = _stamps({0, *self.ids})
        self._stamped = dict(zip(self.stamps.values(), self.stamps))
        native: dict[tuple[int, int], int] = {}
        tagged: dict[tuple[int, int], set[int]] = {}
        for vlan in entries:
            for entry in vlan.untagged:
                native[entry.switch, entry.port] = vlan.id
            for entry in vlan.tagged:
                tagged.setdefault((entry.switch, entry.port), set()).add(vlan.id)
        self.listed: dict[int, dict[int, PortVlans]] = {}
        for switch, number in {**tagged, **native}:
            vlans = PortVlans(
                native.get((switch, number)), frozenset(tagged.get((switch, number), ()))
            )
            self.listed.setdefault(switch, {})[number] = vlans

    def of(self, port: Port) -> list[int]:
        """The VLANs that a port is known to be in before any host has spoken."""
        untagged, tagged = self._membership(port)
        return sorted(tagged if untagged is None else {untagged, *tagged})

    def carries(self, port: Port, vlan: int) -> bool:
        if not self.ids:
            return True
        untagged, tagged = self._membership(port)
        return vlan == untagged or vlan in tagged

    def classify(self, port: Port, tag: int) -> int | None:
        """The VLAN of a frame that came from a host with this tag; None if it may not enter."""
        if not tag:
            return self._membership(port).untagged
        return tag if self.carries(port, tag) else None

    def untags(self, port: Port, vlan: int) -> bool:
        """Whether a VLAN's frames lose their tag on leaving by a host port."""
        return vlan != 0 and self._membership(port).untagged == vlan

    def unstamped(self, frame: bytes, tag: int) -> bytes | None:
        """A stamped frame with its VLAN's own tag again. None for any other frame."""
        if tag not in self._stamped or frame[0] & 1:
            return None
        return add_tag(strip_tag(frame), self._stamped[tag])

    def taken_in(self, frame: bytes, vlan: int) -> bytes:
        """A host's frame without its tag. With no VLANs configured, tags stay as they came."""
        return frame if vlan and not self.ids else strip_tag(frame)

    def on_link(self, data: bytes, vlan: int) -> bytes:
        """A frame that is untagged or was `taken_in`, as it crosses the fabric."""
        return data if not self.ids and is_tagged(data) else add_tag(data, vlan)

    def frames(self, switch: int, ports: Iterable[int], vlan: int, data: bytes) -> Iterator[Frame]:
        """Such a frame as each of these host ports should send it, if it is in the VLAN."""
        if not self.ids:
            yield Frame(switch, tuple(ports), self.on_link(data, vlan))
            return
        members = [number for number in ports if self.carries(Port(switch, number), vlan)]
        plain = tuple([n for n in members if not vlan or self.untags(Port(switch, n), vlan)])
        if plain:
            yield Frame(switch, plain, data)
        if len(plain) < len(members):
            yield Frame(switch, tuple([n for n in members if n not in plain]), add_tag(data, vlan))

    def _membership(self, port: Port) -> PortVlans:
        return self.listed.get(port.switch, {}).get(port.number, _UNLISTED)
