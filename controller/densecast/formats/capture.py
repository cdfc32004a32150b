"""Turns the IGMP and MLD in a packet capture into requests."""

from __future__ import annotations

import math
import random
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import lru_cache
from pathlib import Path

from densecast.config import Config
from densecast.engine.tariffs import Tariffs
from densecast.formats.capture_files import read_frames
from densecast.formats.stays import CapturedStay, Observer
from densecast.formats.topology import Topology
from densecast.formats.trace import Row
from densecast.formats.workload import Workload
from densecast.igmp import frames, wire
from densecast.igmp.addresses import is_link_local, is_source_specific
from densecast.igmp.membership import EXCLUDING
from densecast.igmp.messages import Query, Report
from densecast.inputs.errors import InputError, counted

MAX_MESSAGES = 1_000_000
MOST_NAMED = 5


@dataclass
class Capture:
    """The stays in a capture. `senders` has the first source seen for each VLAN and group."""

    stays: list[CapturedStay] = field(default_factory=list)
    senders: dict[tuple[int, str], str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)

    def rows(
        self, workload: Workload, topology: Topology | None
    ) -> tuple[Iterator[Row], Callable[[int], str]]:
        """The stays as requests, and their nodes' names: addresses, or a switch drawn for each."""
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
                source=node(stay.source or self.senders.get((stay.vlan, stay.group), "source")),
                rate=workload.rate,
                revenue=rng.choice(workload.revenues),
                duration=None if stay.left is None else stay.left - stay.joined,
                vlan=stay.vlan,
            )
            for stay in self.stays
        ]
        return iter(rows), topology.label if topology else list(nodes).__getitem__


def read_capture(path: Path) -> Capture:
    """Read a pcap or pcapng file. Times count from its earliest packet."""
    capture = Capture()
    heard: list[tuple[float, int, int, Report | Query]] = []
    start, end, malformed, doubly_tagged = math.inf, -math.inf, 0, 0
    for time, frame in read_frames(path, capture.warnings):
        start, end = min(start, time), max(end, time)
        try:
            contents = frames.read(frame)
            if (packet := contents.packet) is None:
                continue
            if not wire.is_membership(packet):
                if packet.is_multicast:
                    capture.senders.setdefault((contents.vlan, packet.destination), packet.source)
            elif isinstance(message := wire.parse(packet), (Report, Query)):
                heard.append((time, contents.vlan, packet.family, message))
                doubly_tagged += contents.doubly_tagged
        except frames.Malformed:
            malformed += 1
        if len(heard) > MAX_MESSAGES:
            cause = f"exceeds the limit of {MAX_MESSAGES:,} IGMP and MLD messages"
            raise InputError.at(path, None, cause)

    observers: dict[tuple[int, int], Observer] = {}
    screen = _Screen()
    # Each interface's packets are in order, but a file may hold one interface after another.
    for time, vlan, family, message in sorted(heard, key=lambda each: each[0]):
        if (vlan, family) not in observers:
            observers[vlan, family] = Observer(vlan, capture.stays)
        if isinstance(message, Report):
            message = screen.passed(message)
        observers[vlan, family].hear(message, time - start)
    for observer in observers.values():
        observer.finish(end - start)
    capture.warnings += [f"{path}: {warning}" for warning in screen.warnings()]
    if malformed:
        capture.warnings.append(f"{path}: skipped {malformed} malformed packets")
    if doubly_tagged:
        capture.warnings.append(f"{path}: {doubly_tagged} messages have two tags; took the outer")
    if not capture.stays:
        capture.warnings.append(f"{path}: holds no join that would be a request")
    return capture


class _Screen:
    """Takes out of reports what a controller with the default settings makes no request of."""

    def __init__(self) -> None:
        self._is_flooded = lru_cache(4096)(Tariffs(Config()).is_flooded)
        self._left_out: dict[str, dict[tuple[str, str], None]] = {}

    def passed(self, report: Report) -> Report:
        records = []
        for record in report.records:
            group, excludes = record.group, record.change in EXCLUDING
            if is_link_local(group) or self._is_flooded(group):
                cause = "every host gets link-scope, discovery and clock groups without asking"
            elif is_source_specific(group) and (excludes or report.version < 3):
                cause = "a join in 232.0.0.0/8 or ff3x::/32 must name a source, by IGMPv3 or MLDv2"
            else:
                records.append(record)
                continue
            if excludes or record.sources:
                self._left_out.setdefault(cause, {})[report.sender, group] = None
        return report._replace(records=tuple(records))

    def warnings(self) -> Iterator[str]:
        for cause, joins in self._left_out.items():
            hosts = {group: host for host, group in joins}
            named = ", ".join(f"{hosts[group]} of {group}" for group in list(hosts)[:MOST_NAMED])
            yield f"left out {counted(len(joins), 'join')}, as by {named}: {cause}"
