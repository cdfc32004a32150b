"""Plans the hosts that a scenario needs, and refuses a scenario that the lab cannot run."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

from densecast.formats.trace import Row
from densecast.inputs.errors import InputError
from densecast.lab.testbed import (
    IPV4_NETWORK,
    IPV6_NETWORK,
    MOST_NODES,
    host_address,
    next_host,
)
from densecast.lab.traffic import FRAME_BYTES
from densecast.simulation.scenario import Scenario

MOST_SECONDS = 3600
MOST_PACKETS_PER_SECOND = 20_000
REJOIN_SECONDS = 3.0
"""How long a host waits before it joins a group again, so that its two stays cannot merge."""


class PlannedChannel(NamedTuple):
    """A scenario's channel, whose source is a switch."""

    source: int
    group: str
    vlan: int

    @classmethod
    def of(cls, row: Row) -> PlannedChannel:
        return cls(row.source, row.group, row.vlan)


class ScenarioHosts:
    """Assigns a host, by its index in `hosts`, to each sender and each request of a scenario.

    The topology's own hosts come first, and are used first. The controller sets revenue by host,
    and a host is in one VLAN, so requests that differ in either never share one. `channels` has
    each channel's first request, and `sender_at` the sender for a switch and a VLAN.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        experiment = scenario.experiment
        # Results name switches by their numbers, so the lab uses those as datapath ids.
        sites = [site._replace(datapath_id=None) for site in experiment.topology.sites]
        self.topology = replace(experiment.topology, sites=sites)
        self.end = experiment.end or 0.0
        self.rows = [row for row in experiment.rows if row.time < self.end]
        self.channels: dict[PlannedChannel, Row] = {}
        for row in self.rows:
            if self.channels.setdefault(PlannedChannel.of(row), row).priority != row.priority:
                cause = "has requests of different priorities, and a live channel has only one"
                raise InputError(f"{scenario.name}: {row.group} {cause}; simulate it instead")
        self.ipv6 = any(":" in channel.group for channel in self.channels)
        self.hosts = list(self.topology.hosts)
        self.vlans: dict[int, int] = {}
        self.revenues: dict[int, float] = {}
        self._idle = list(range(len(self.hosts)))
        senders = {(channel.source, channel.vlan) for channel in self.channels}
        senders |= {(switch, 0) for load in experiment.background for switch in load[1:3]}
        self.sender_at = {place: self._take(*place) for place in sorted(senders)}
        self.receivers = self._assign_receivers()
        self._check_load()

    def sender(self, channel: PlannedChannel) -> int:
        return self.sender_at[channel.source, channel.vlan]

    def source_address(self, channel: PlannedChannel) -> str:
        network = IPV6_NETWORK if ":" in channel.group else IPV4_NETWORK
        return host_address(self.sender(channel), network)

    def _assign_receivers(self) -> list[int]:
        pools: dict[tuple[int, int, float], list[int]] = {}
        busy_until: dict[tuple[int, str], float] = {}
        receivers = []
        for row in self.rows:
            pool = pools.setdefault((row.node, row.vlan, row.revenue), [])
            host = next((h for h in pool if busy_until.get((h, row.group), 0) <= row.time), None)
            if host is None:
                pool.append(host := self._take(row.node, row.vlan))
                self.revenues[host] = row.revenue
            stay = math.inf if row.duration is None else row.duration
            busy_until[host, row.group] = row.time + stay + REJOIN_SECONDS
            receivers.append(host)
        return receivers

    def _take(self, switch: int, vlan: int) -> int:
        """Find an idle host at a switch, or add one, and put it in a VLAN."""
        index = next((i for i in self._idle if self.hosts[i].port.switch == switch), None)
        if index is None:
            index = len(self.hosts)
            self.hosts.append(next_host(self.topology, self.hosts, switch))
        else:
            self._idle.remove(index)
        if len(self.hosts) + len(self.topology.sites) > MOST_NODES:
            raise self._too_large(f"needs more than {MOST_NODES} switches and hosts")
        if vlan:
            self.vlans[index] = vlan
        return index

    def _check_load(self) -> None:
        loads = self.scenario.experiment.background
        background_bps = max(
            (
                sum(b.rate for b in loads if 0 <= a.time - b.time < (b.duration or math.inf))
                for a in loads
            ),
            default=0,
        )
        streams_bps = sum(row.rate for row in self.channels.values())
        if streams_bps + background_bps > 8 * FRAME_BYTES * MOST_PACKETS_PER_SECOND:
            raise self._too_large(f"sends more than {MOST_PACKETS_PER_SECOND:,} packets a second")
        if self.end > MOST_SECONDS:
            raise self._too_large(f"lasts more than {MOST_SECONDS} s")

    def _too_large(self, cause: str) -> InputError:
        return InputError(f"{self.scenario.name}: {cause}; scale it down, or simulate it")
