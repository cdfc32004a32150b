"""The joins in a pcap or pcapng file, as the controller's own querier reads them."""

from __future__ import annotations

import random
import struct
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from densecast.config import Igmp, Limits
from densecast.evaluation.topology import Topology
from densecast.evaluation.trace import Row
from densecast.evaluation.workload import Workload
from densecast.igmp import wire
from densecast.igmp.membership import NOTHING, Filter
from densecast.igmp.querier import Querier, Wants
from densecast.inputs.errors import InputError
from densecast.inputs.text import MIB, open_bytes

MAX_BYTES = 4096 * MIB
_NO_LIMITS = Limits(groups_per_host=10**6, hosts_per_port=10**6, sources_per_record=10**6)
_PADDING = bytes(12)
_AS_ETHERNET: dict[int, Callable[[bytes], bytes]] = {
    1: lambda data: data,
    101: lambda data: _PADDING + b"\x08\x00" + data if data[:1] < b"\x50" else b"",
    113: lambda data: data[2:],  # Linux cooked, as from `tcpdump -i any`.
    228: lambda data: _PADDING + b"\x08\x00" + data,
    276: lambda data: _PADDING + data[:2] + data[20:],
}


@dataclass
class Stay:
    """`source` is None where the host named none."""

    host: str
    group: str
    source: str | None
    joined: float
    left: float | None = None


@dataclass
class Capture:
    stays: list[Stay] = field(default_factory=list)
    senders: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def rows(
        self, workload: Workload, topology: Topology | None
    ) -> tuple[Iterator[Row], Callable[[int], str]]:
        """A capture has no topology: nodes are addresses, or switches drawn for each address."""
        rng = random.Random(workload.seed)
        nodes: dict[str, int] = {}

        def node(address: str) -> int:
            if address not in nodes:
                nodes[address] = rng.choice(topology.switches) if topology else len(nodes)
            return nodes[address]

        rows = [
            Row(
                time=stay.joined,
                node=node(stay.host),
                group=stay.group,
                source=node(stay.source or self.senders.get(stay.group, "source")),
                rate=workload.rate,
                revenue=rng.choice(workload.revenues),
                duration=None if stay.left is None else stay.left - stay.joined,
            )
            for stay in self.stays
        ]
        return iter(rows), topology.label if topology else list(nodes).__getitem__


def read_capture(path: Path) -> Capture:
    """Times count from the first packet. `senders` has the first source seen for each group."""
    capture = Capture()
    querier = Querier(Igmp(), _NO_LIMITS, 0.0)
    open_stays: dict[tuple[str, str], dict[str | None, Stay]] = {}
    start, now, malformed = None, 0.0, 0

    def note(outputs: list[object], time: float) -> None:
        for wants in outputs:
            if isinstance(wants, Wants):
                stays = open_stays.setdefault((wants.host, wants.group), {})
                sources = _sources(wants.filter)
                for source in stays.keys() - sources:
                    stays.pop(source).left = time
                for source in sources:
                    if source not in stays:
                        stays[source] = Stay(wants.host, wants.group, source, time)
                        capture.stays.append(stays[source])

    for timestamp, frame in _frames(path, capture.warnings):
        start = timestamp if start is None else start
        now = max(now, timestamp - start)
        while querier.groups and (due := querier.due) <= now:
            note([*querier.advance(due)], due)
        try:
            packet = wire.ipv4(frame)
            if packet and packet.protocol != 2 and packet.header[16] >> 4 == 0xE:
                capture.senders.setdefault(packet.destination, packet.source)
            elif packet and packet.protocol == 2 and (message := wire.parse(packet)):
                note([*querier.receive(message, now)], now)
        except wire.Malformed:
            malformed += 1
    # A leave in the last moments is still a leave, though its waiting time runs past the end.
    linger_end = now + Igmp().robustness * Igmp().last_member_query_interval
    note([*querier.advance(linger_end)], linger_end)
    if malformed:
        capture.warnings.append(f"{path}: skipped {malformed} malformed packets")
    return capture


def _sources(filter: Filter) -> list[str | None]:
    return [] if filter == NOTHING else [None] if filter.exclude else [*filter.sources]


def _frames(path: Path, warnings: list[str]) -> Iterator[tuple[float, bytes]]:
    import dpkt

    unreadable = (dpkt.Error, ValueError, struct.error, OverflowError, MemoryError)
    with open_bytes(path, MAX_BYTES) as file:
        try:
            reader = dpkt.pcap.UniversalReader(file)
        except unreadable:
            raise InputError.at(path, None, "is not a pcap or pcapng file") from None
        if reader.datalink() not in _AS_ETHERNET:
            cause = f"has link type {reader.datalink()}; capture Ethernet, raw IP or Linux cooked"
            raise InputError.at(path, None, cause)
        try:
            for timestamp, data in reader:
                yield float(timestamp), _AS_ETHERNET[reader.datalink()](data)
        except unreadable:
            warnings.append(f"{path}: is cut short or damaged; read as far as it goes")
