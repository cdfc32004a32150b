"""Plans the hosts that a scenario needs, and writes the controller's settings for them."""

from __future__ import annotations

import math
from collections import Counter
from typing import Any

from densecast.inputs.errors import InputError
from densecast.inputs.units import format_rate
from densecast.lab.testbed import IPV4_NETWORK, IPV6_NETWORK, host_address
from densecast.lab.traffic import FRAME_BYTES
from densecast.simulation.scenario import Scenario

MOST_NODES = 1000
MOST_SECONDS = 3600
MOST_PACKETS_PER_SECOND = 20_000
REJOIN_SECONDS = 3.0
"""How long a host waits before it joins a group again, so that its two stays cannot merge."""


class HostPlan:
    """Assigns a host, by its index, to each sender and each request of a scenario.

    The controller sets revenue by host, so requests of different revenue never share one.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        experiment = scenario.experiment
        self.end = experiment.end or 0.0
        self.rows = [row for row in experiment.rows if row.time < self.end]
        self.rates = {(row.source, row.group): row.rate for row in self.rows}
        self.ipv6 = any(":" in group for _, group in self.rates)
        self._priorities = {(row.source, row.group): row.priority for row in self.rows}
        self._check_requests()
        self.switches: list[int] = []
        self._multipliers: dict[int, float] = {}
        senders = {source for source, _ in self.rates}
        senders |= {switch for load in experiment.background for switch in load[1:3]}
        self.sender_at = {switch: self._add(switch) for switch in sorted(senders)}

        pools: dict[tuple[int, float], list[int]] = {}
        busy_until: dict[tuple[int, str], float] = {}
        self.receivers: list[int] = []
        for row in self.rows:
            pool = pools.setdefault((row.node, row.revenue), [])
            host = next((h for h in pool if busy_until.get((h, row.group), 0) <= row.time), None)
            if host is None:
                pool.append(host := self._add(row.node))
                self._multipliers[host] = row.revenue
            stay = math.inf if row.duration is None else row.duration
            busy_until[host, row.group] = row.time + stay + REJOIN_SECONDS
            self.receivers.append(host)
        self._check_load()

    def source_address(self, switch: int, group: str) -> str:
        """Return the address from which a switch's sender sends to a group."""
        return host_address(self.sender_at[switch], IPV6_NETWORK if ":" in group else IPV4_NETWORK)

    def settings(self, admission: dict[str, Any]) -> dict[str, Any]:
        """Return a configuration with the scenario's capacities, rates and revenues."""
        topology, links = self.scenario.experiment.topology, self.scenario.config.links
        capacities = Counter(cable.capacity_bps for cable in topology.cables)
        usual_bps = max(capacities, key=capacities.__getitem__, default=None)
        return {
            "admission": admission,
            "links": {
                "capacity": usual_bps and format_rate(usual_bps),
                "pricing": links.pricing,
                "poll_interval": links.poll_interval,
                "stream_share": links.stream_share,
                "ports": [
                    {"switch": tail.switch, "port": tail.number, "capacity": format_rate(bps)}
                    for tail, _, bps in topology.links()
                    if bps != usual_bps
                ],
            },
            "channels": [
                {
                    "group": group,
                    "source": self.source_address(at, group),
                    "rate": format_rate(bps),
                    "priority": self._priorities[at, group],
                }
                for (at, group), bps in self.rates.items()
            ],
            "subscribers": [
                {"hosts": host_address(host, network), "multiplier": multiplier}
                for host, multiplier in self._multipliers.items()
                for network in (IPV4_NETWORK, *[IPV6_NETWORK] * self.ipv6)
            ],
            "discovery": {"groups": []},  # Every group of a scenario is a channel.
            "switches": [
                {"switch": switch, "name": topology.label(switch), "position": site.position}
                for switch, site in enumerate(topology.sites, 1)
            ],
        }

    def _add(self, switch: int) -> int:
        self.switches.append(switch)
        if len(self.switches) + len(self.scenario.experiment.topology.sites) > MOST_NODES:
            raise self._too_large(f"needs more than {MOST_NODES} switches and hosts")
        return len(self.switches) - 1

    def _check_requests(self) -> None:
        """Refuse what the simulator can run and real hosts cannot."""
        for row in self.rows:
            if row.vlan:
                cause = f"is on VLAN {row.vlan}, and the lab's hosts are untagged"
            elif row.priority != self._priorities[row.source, row.group]:
                cause = "has requests of different priorities, and a live channel has only one"
            else:
                continue
            raise InputError(f"{self.scenario.name}: {row.group} {cause}; simulate it instead")

    def _check_load(self) -> None:
        loads = self.scenario.experiment.background
        background_bps = max(
            (
                sum(b.rate for b in loads if 0 <= a.time - b.time < (b.duration or math.inf))
                for a in loads
            ),
            default=0,
        )
        if sum(self.rates.values()) + background_bps > 8 * FRAME_BYTES * MOST_PACKETS_PER_SECOND:
            raise self._too_large(f"sends more than {MOST_PACKETS_PER_SECOND:,} packets a second")
        if self.end > MOST_SECONDS:
            raise self._too_large(f"lasts more than {MOST_SECONDS} s")

    def _too_large(self, cause: str) -> InputError:
        return InputError(f"{self.scenario.name}: {cause}; scale it down, or simulate it")
