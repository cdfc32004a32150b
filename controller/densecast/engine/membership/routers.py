"""Router ports: where multicast routers are, and the reports that speak to them for the fabric."""

from __future__ import annotations

import math
import random
from collections.abc import Container, Iterable
from dataclasses import dataclass
from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.membership.interests import Interests
from densecast.engine.noted import Noted
from densecast.engine.notices import Notices
from densecast.engine.output import Frame
from densecast.engine.settings import Settings
from densecast.engine.timers import Deadlines
from densecast.engine.traffic.sources import VlanGroup
from densecast.igmp import wire
from densecast.igmp.addresses import ANY, ANY6, UNSPECIFIED, family, packed
from densecast.igmp.election import STAND_IN
from densecast.igmp.membership import NOTHING
from densecast.igmp.messages import Hello, Query, Report
from densecast.igmp.presence import Presence
from densecast.igmp.proxy import Proxy
from densecast.ledger.events import Receiver
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC


class SegmentId(NamedTuple):
    """One port, in one VLAN and one address family (4 or 6)."""

    port: Port
    vlan: int
    family: int


class RouterRecord(NamedTuple):
    """The routers heard at a port, each by its last query or hello. Their timers start again."""

    segment: SegmentId
    queries: tuple[Query, ...]
    hellos: tuple[Hello, ...]

    @property
    def messages(self) -> list[Query | Hello]:
        return [*self.queries, *self.hellos]


@dataclass
class RouterSegment:
    """A segment with routers on it. One that is `static` is listed in the configuration.

    `borrowed` is the IPv4 address of a member, from which reports are sent.
    """

    segment: SegmentId
    presence: Presence
    proxy: Proxy
    static: bool = False
    borrowed: str = ANY

    @property
    def receivers(self) -> list[Receiver]:
        """The names under which it may request streams. A static port's is 0.0.0.0 or `::`."""
        port, _, ip_version = self.segment
        unnamed = ANY if ip_version == 4 else ANY6
        return [Receiver(a, port) for a in ([unnamed] if self.static else self.presence.addresses)]


class Routers:
    """Keeps the router ports, and reports to each what all the other ports want (RFC 4605)."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        frames: list[Frame],
        seed: int,
        interests: Interests,
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._frames, self._interests, self._seed = frames, interests, seed
        self.ports: dict[SegmentId, RouterSegment] = {}
        self.heard: Noted[SegmentId, RouterRecord] = Noted()
        self._changed: dict[SegmentId, set[Receiver]] = {}
        self._lapses: Deadlines[SegmentId] = Deadlines(self._clock)
        self._reports: Deadlines[SegmentId] = Deadlines(self._clock)

    def serving(self, group: VlanGroup) -> list[RouterSegment]:
        """The router ports of a group's VLAN and family."""
        wanted = (group[1], family(group[0]))
        return [router for segment, router in self.ports.items() if segment[1:] == wanted]

    def hear(self, port: Port, vlan: int, message: Query | Hello) -> None:
        """Note a router's query or hello, and answer a query."""
        segment, now = SegmentId(port, vlan, family(message.sender)), self._clock.seen(port.switch)
        router = self.ports.get(segment)
        if router is None:
            leaving = isinstance(message, Hello) and not message.hold
            if leaving or message.sender in UNSPECIFIED or not self._settings.config.routers.detect:
                return
            router = self._add(segment)
        before, heard = router.receivers, router.presence.messages
        router.presence.hear(message, now)
        if isinstance(message, Query):
            router.proxy.hear(message, now)
        self._schedule(router)
        if router.presence.messages != heard:
            self._update(router, before)

    def restore(self, record: RouterRecord) -> None:
        """Take up the routers that were heard at a port, unless the settings now forbid them."""
        segment = record.segment
        self.heard.put(segment, record)
        for message in record.messages:
            self.hear(segment.port, segment.vlan, message)
        if segment not in self.ports:
            self.heard.put(segment, None)

    def open(self, port: Port, vlans: Iterable[int]) -> None:
        """Make a host port a router port in those of its VLANs for which it is listed."""
        for vlan in vlans:
            for segment in (SegmentId(port, vlan, 4), SegmentId(port, vlan, 6)):
                if self._is_listed(segment):
                    router = self.ports.get(segment) or self._add(segment)
                    if not router.static:
                        before, router.static = router.receivers, True
                        self._update(router, before)

    def close(self, port: Port) -> None:
        """Forget the routers at a port that is down, or does not face hosts."""
        for segment in [segment for segment in self.ports if segment.port == port]:
            self._remove(self.ports[segment])

    def resume(self, ports: Container[Port]) -> None:
        """Restart routers' timers at ports where messages may have been lost, and report afresh."""
        for router in self.ports.values():
            if router.segment.port in ports:
                router.presence.renew(self._now(router))
                router.proxy.announce(self._now(router))
                self._schedule(router)

    def report_group(self, group: VlanGroup, member: Receiver | None = None) -> None:
        """Report any change in what the fabric wants of a group."""
        for router in self.serving(group):
            if member and member.port != router.segment.port:
                self._borrow(router, member.host)
            self._update_proxy(router, group)

    def apply_settings(self) -> None:
        """Drop the router ports that are no longer allowed, with a leave for every group."""
        for router in list(self.ports.values()):
            port, vlan, _ = router.segment
            before, router.static = router.receivers, self._is_listed(router.segment)
            in_vlan = self._settings.vlans.carries(port, vlan)
            if not (router.static or (in_vlan and self._settings.config.routers.detect)):
                router.presence.expire(math.inf)
            self._update(router, before)
            if not router.receivers:
                for group in list(router.proxy.filters):
                    router.proxy.want(group, NOTHING, self._now(router))
                self._report(router)

    def advance(self) -> None:
        """Forget the routers that have fallen silent."""
        for segment in self._lapses.take_due():
            router = self.ports[segment]
            before = router.receivers
            router.presence.expire(self._now(router))
            self._schedule(router)
            self._update(router, before)

    def review(self, port: Port, vlan: int) -> None:
        """Have a port's IPv6 requests looked at again, since a router there may now be known."""
        if router := self.ports.get(SegmentId(port, vlan, 6)):
            self._changed.setdefault(router.segment, set()).update(router.receivers)

    def take_changes(self) -> dict[SegmentId, set[Receiver]]:
        """List the changed ports, each with its old and new receivers, and renew their reports."""
        changed, self._changed = self._changed, {}
        for segment in changed.keys() & self.ports.keys():
            self._refresh(self.ports[segment])
        return changed

    def send_reports(self) -> None:
        """Send the reports that are due."""
        for segment in self._reports.take_due():
            self._report(self.ports[segment])
            self._schedule(self.ports[segment])

    def _now(self, router: RouterSegment) -> float:
        return self._clock.seen(router.segment.port.switch)

    def _schedule(self, router: RouterSegment) -> None:
        segment = router.segment
        self._lapses.set(segment, segment.port.switch, router.presence.due)
        self._reports.set(segment, segment.port.switch, router.proxy.due)

    def _is_listed(self, segment: SegmentId) -> bool:
        port, vlan, _ = segment
        listed = self._settings.router_vlans.get(port, ())
        return (vlan in listed or None in listed) and self._settings.vlans.carries(port, vlan)

    def _add(self, segment: SegmentId) -> RouterSegment:
        config = self._settings.config
        version = config.igmp.version if segment.family == 4 else config.mld.version + 1
        proxy = Proxy(config.igmp, version, random.Random(f"{self._seed} {segment}"))
        self.ports[segment] = RouterSegment(segment, Presence(config.igmp), proxy)
        self._note(segment, "is a router port")
        return self.ports[segment]

    def _remove(self, router: RouterSegment) -> None:
        del self.ports[router.segment]
        self._lapses.cancel(router.segment)
        self._reports.cancel(router.segment)
        self._changed.setdefault(router.segment, set()).update(router.receivers)
        self.heard.put(router.segment, None)
        self._note(router.segment, "is no longer a router port")

    def _note(self, segment: SegmentId, text: str) -> None:
        on_vlan = f" on VLAN {segment.vlan}" if segment.vlan else ""
        place = self._settings.place(segment.port)
        self._notices.note(f"{place} {text} for IPv{segment.family}{on_vlan}")

    def _update(self, router: RouterSegment, before: list[Receiver]) -> None:
        """Act on a change in a port's routers. `before` has its receivers until now."""
        heard = router.presence.messages
        queries = tuple(message for message in heard if isinstance(message, Query))
        hellos = tuple(message for message in heard if isinstance(message, Hello))
        self.heard.put(
            router.segment, RouterRecord(router.segment, queries, hellos) if heard else None
        )
        self._changed.setdefault(router.segment, set()).update(before, router.receivers)
        if not router.receivers:
            self._remove(router)

    def _refresh(self, router: RouterSegment) -> None:
        """Work out afresh all that a router port should hear."""
        port, vlan, ip_version = router.segment
        reported = [(group, vlan) for group in router.proxy.filters]
        for group in dict.fromkeys([*reported, *self._interests.groups(vlan, ip_version)]):
            for member, _ in self._interests.allowed(group, but=port) if ip_version == 4 else ():
                self._borrow(router, member.host)
            self._update_proxy(router, group)

    def _update_proxy(self, router: RouterSegment, group: VlanGroup) -> None:
        wanted = self._interests.merged(group, but=router.segment.port)
        router.proxy.want(group[0], wanted, self._now(router))
        self._schedule(router)

    def _borrow(self, router: RouterSegment, address: str) -> None:
        """Report from this member's address if it is nearer the router's than the one in use.

        Routers ignore reports from outside their subnet.
        """
        routers = router.presence.addresses
        if router.segment.family == 4 and family(address) == 4 and address not in routers:
            router.borrowed = max(router.borrowed, address, key=lambda a: _nearness(a, routers))

    def _report(self, router: RouterSegment) -> None:
        config, (port, vlan, ip_version) = self._settings.config, router.segment
        records = tuple(router.proxy.advance(self._now(router)))
        own = str(config.igmp.address if ip_version == 4 else config.mld.address)
        sender = router.borrowed if own in (STAND_IN, ANY) else own
        report = Report(sender, router.proxy.version, records)
        for frame in wire.report_frames(report, CONTROLLER_MAC):
            self._frames += self._settings.vlans.frames(port.switch, port[1:], vlan, frame)


def _nearness(address: str, routers: list[str]) -> tuple[bool, int, bool]:
    """A sort key. It counts the leading bits shared with a router, up to those of a /24."""
    ours = int.from_bytes(packed(address)[:3], "big")
    apart = ((ours ^ int.from_bytes(packed(r)[:3], "big")).bit_length() for r in routers)
    return address != ANY, -min(apart, default=0), not address.startswith("169.254.")
