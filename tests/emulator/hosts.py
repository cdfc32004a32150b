"""Hosts: the frames that they send, and their answers to IGMP and MLD queries."""

from __future__ import annotations

import random
import struct
from typing import NamedTuple

from densecast.network.links import Port
from tests.emulator import frames
from tests.emulator.frames import ICMPV6, IGMP, UDP, ip_frame, number, packed, unpacked

IS_INCLUDE, IS_EXCLUDE, TO_INCLUDE, TO_EXCLUDE, ALLOW, BLOCK = range(1, 7)
V1, V2, V3 = 1, 2, 3
"""Versions, by IGMP's numbers: `V2` is also MLDv1, and `V3` is also MLDv2."""


class Report(bytes):
    """A report's frame, which remembers who said what, so that the host can repeat it."""

    host: Host
    records: tuple
    version: int


class Host(NamedTuple):
    """A host with both families. It sends in that of the destination, tagged if it has a `vlan`."""

    address: str
    port: Port
    vlan: int = 0

    @property
    def mac(self) -> bytes:
        return frames.mac_of(self.address)

    @property
    def address6(self) -> str:
        """10.0.0.1 has 2001:db8::a00:1."""
        return unpacked(packed("2001:db8::")[:12] + packed(self.address))

    @property
    def link_local(self) -> str:
        ip = packed(self.address)
        return unpacked(b"\xfe\x80" + bytes(8) + ip[:1] + b"\xff\xfe" + ip[1:])

    def address_for(self, to: str) -> str:
        return self.address6 if ":" in to else self.address

    def on(self, vlan: int) -> Host:
        return self._replace(vlan=vlan)

    def report(self, *records: tuple) -> bytes:
        """An IGMPv3 or MLDv2 report. A record is its type, its group, and any sources."""
        six = ":" in records[0][1]
        body = struct.pack("!B5xH", 143 if six else 0x22, len(records))
        for kind, *addresses in records:
            body += struct.pack("!BxH", kind, len(addresses) - 1) + b"".join(map(packed, addresses))
        return self._reported("ff02::16" if six else "224.0.0.22", body, records, V3)

    def join(self, group: str, version: int = V3) -> bytes:
        if version == V3:
            return self.report((TO_EXCLUDE, group))
        kind = 131 if ":" in group else 0x16 if version == V2 else 0x12
        return self._reported(group, _short(kind, group), ((TO_EXCLUDE, group),), version)

    def leave(self, group: str, version: int = V3) -> bytes:
        if version == V3:
            return self.report((TO_INCLUDE, group))
        kind, to = (132, "ff02::2") if ":" in group else (0x17, "224.0.0.2")
        return self._reported(to, _short(kind, group), ((TO_INCLUDE, group),), version)

    def datagram(self, to: str, payload: bytes = bytes(18), udp_port: int = 5004) -> bytes:
        """A UDP datagram to a group, or to another emulated host."""
        body = struct.pack("!HHH2x", udp_port, udp_port, 8 + len(payload)) + payload
        return self._sent(ip_frame(self.mac, self.address_for(to), to, UDP, body))

    def broadcast(self) -> bytes:
        """A gratuitous ARP request."""
        return self._arp(b"\xff" * 6, 1, self)

    def arp_reply(self, to: Host) -> bytes:
        return self._arp(to.mac, 2, to)

    def solicitation(self, target: Host) -> bytes:
        """A neighbour solicitation, to the target's solicited-node group."""
        address = packed(target.address6)
        group = unpacked(packed("ff02::1:ff00:0")[:13] + address[13:])
        body = struct.pack("!B7x", 135) + address + b"\x01\x01" + self.mac
        return self._sent(ip_frame(self.mac, self.address6, group, ICMPV6, body, 255))

    def advertisement(self, to: Host) -> bytes:
        """A neighbour advertisement that answers a solicitation."""
        body = struct.pack("!B3xB3x", 136, 0x60) + packed(self.address6) + b"\x02\x01" + self.mac
        return self._sent(ip_frame(self.mac, self.address6, to.address6, ICMPV6, body, 255))

    def _arp(self, to: bytes, operation: int, target: Host) -> bytes:
        start = struct.pack("!HHHBBH", frames.ARP, 1, frames.IPV4, 6, 4, operation)
        ends = self.mac + packed(self.address) + target.mac + packed(target.address)
        return self._sent(to + self.mac + start + ends)

    def _reported(self, to: str, body: bytes, records: tuple, version: int) -> Report:
        source, protocol = (self.link_local, ICMPV6) if ":" in to else (self.address, IGMP)
        report = Report(self._sent(ip_frame(self.mac, source, to, protocol, body, 1, alert=True)))
        report.host, report.records, report.version = self, records, version
        return report

    def _sent(self, frame: bytes) -> bytes:
        return frames.tagged(frame, self.vlan) if self.vlan else frame


class Query(NamedTuple):
    """`group` is None in a general query. `seconds` is the time allowed for an answer."""

    ipv6: bool
    version: int
    vlan: int
    group: str | None
    sources: frozenset[str]
    seconds: float


def read_query(frame: bytes) -> Query | None:
    """The query in a frame (RFC 3376 section 4.1, RFC 3810 section 5.1), if it is one."""
    vlan, (protocol, body) = frames.vlan_of(frame) or 0, frames.transport(frames.untagged(frame))
    if protocol == IGMP and len(body) >= 8 and body[0] == 0x11:
        code, bits, unit, group, rest = body[1], 4, 0.1, body[4:8], body[8:]
    elif protocol == ICMPV6 and len(body) >= 24 and body[0] == 130:
        code, bits, unit, group, rest = number(body[4:6]), 12, 0.001, body[8:24], body[24:]
    else:
        return None
    size = len(group)
    version = V3 if rest else V2 if code or size == 16 else V1
    if version == V3 and code >> bits + 3:
        code = (code % 2**bits + 2**bits) << (code >> bits & 7) + 3
    sources = frozenset(unpacked(rest[at : at + size]) for at in range(4, len(rest), size))
    seconds = 10 if version == V1 else code * unit
    return Query(
        size == 16, version, vlan, unpacked(group) if any(group) else None, sources, seconds
    )


class _Filter(NamedTuple):
    excludes: bool = False
    sources: frozenset[str] = frozenset()
    version: int = V3


class Memberships:
    """What each host last reported, which it says again, after a random delay, when queried.

    A host that reports at another port has moved there. Hosts in `silent` answer nothing.
    """

    def __init__(self, seed: int = 0) -> None:
        self.filters: dict[Host, dict[str, _Filter]] = {}
        self.silent: set[Host] = set()
        self._places: dict[tuple[str, int], Host] = {}
        self._pending: list[tuple[float, Host, Query]] = []
        self._rng = random.Random(seed)

    def note(self, report: Report) -> None:
        host = report.host
        before = self._places.get((host.address, host.vlan), host)
        self._places[host.address, host.vlan] = host
        filters = self.filters[host] = self.filters.pop(before, {})
        for kind, group, *listed in report.records:
            excludes, sources, _ = filters.pop(group, _Filter())
            if kind in (ALLOW, BLOCK):
                grows = (kind == BLOCK) == excludes
                sources = sources.union(listed) if grows else sources.difference(listed)
            else:
                excludes, sources = kind in (IS_EXCLUDE, TO_EXCLUDE), frozenset(listed)
            if excludes or sources:
                filters[group] = _Filter(excludes, sources, report.version)

    def hear(self, port: Port, frame: bytes, now: float) -> None:
        if query := read_query(frame):
            for host in self.filters:
                if (host.port, host.vlan) == (port, query.vlan):
                    self._pending.append((now + self._rng.uniform(0, query.seconds), host, query))

    def answers(self, by: float) -> list[tuple[Port, bytes]]:
        """Take the reports that are due by this time."""
        due = [entry[1:] for entry in self._pending if entry[0] <= by]
        self._pending = [entry for entry in self._pending if entry[0] > by]
        return [
            (host.port, bytes(report))
            for host, query in due
            if host not in self.silent
            for report in self._answer(host, query)
        ]

    def _answer(self, host: Host, query: Query) -> list[bytes]:
        """RFC 3376 sections 5.2 and 7.2.1."""
        records, older = [], []
        for group, (excludes, sources, version) in self.filters.get(host, {}).items():
            if query.group not in (None, group) or query.ipv6 != (":" in group):
                continue
            if (version := min(version, query.version)) != V3:
                older.append(host.join(group, version))
            elif not query.sources:
                records.append((IS_EXCLUDE if excludes else IS_INCLUDE, group, *sorted(sources)))
            elif wanted := query.sources - sources if excludes else query.sources & sources:
                records.append((IS_INCLUDE, group, *sorted(wanted)))
        return [host.report(*records), *older] if records else older


def _short(kind: int, group: str) -> bytes:
    """A message of IGMPv1, IGMPv2 or MLDv1."""
    return bytes([kind]) + bytes(7 if ":" in group else 3) + packed(group)
