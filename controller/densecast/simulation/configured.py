"""Applies a controller's configuration to a simulation, and says what cannot be applied."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from ipaddress import ip_address
from typing import Any

from densecast.config import Config, Links
from densecast.formats.topology import Cable, Topology
from densecast.network.links import Port
from densecast.simulation.simulator import Experiment

_TERMS = ("rate", "revenue", "priority")
_SIMULATED = {"admission", "links", "channels", "subscribers"}
_NO_ADDRESSES = "a trace names switches, and not the addresses of hosts"


class ChannelTerms:
    """Gives a trace's rows the rate, revenue and priority that `channels` sets for their group."""

    def __init__(self, config: Config) -> None:
        self._entries = config.channels
        self._matched: set[int] = set()
        self.of = lru_cache(4096)(self._find)

    def unapplied(self, columns: set[str]) -> Iterator[str]:
        """Why entries or their keys had no effect on the trace just read, with these columns."""
        for index, entry in enumerate(self._entries):
            given, key = entry.model_fields_set, f"channels[{index}]"
            if entry.source:
                yield f"{key} is not applied: it names a source, and {_NO_ADDRESSES}"
            elif index not in self._matched:
                yield f"{key} is not applied: it is the closest match for no request"
            else:
                for name in sorted(given.intersection(_TERMS, columns)):
                    yield f"{key}.{name} applies only where the trace's own {name} is empty"
                for name in sorted(given & {"senders", "receivers"}):
                    yield f"{key}.{name} is not applied: {_NO_ADDRESSES}"
                if "burst" in given:
                    yield f"{key}.burst is not applied: simulated streams keep to their rate"

    def _find(self, group: str, vlan: int) -> dict[str, Any]:
        matches = [
            (entry.group.prefixlen, entry.vlan is not None, index)
            for index, entry in enumerate(self._entries)
            if not entry.source and entry.vlan in (None, vlan) and ip_address(group) in entry.group
        ]
        if not matches:
            return {}
        index = max(matches)[2]
        self._matched.add(index)
        terms = {name: getattr(self._entries[index], name) for name in _TERMS}
        return {name: value for name, value in terms.items() if value is not None}


def with_port_capacities(topology: Topology, links: Links) -> Topology:
    """Give the cables that `links.ports` names their capacity, for what that port sends."""
    capacities = {Port(e.switch, e.port): e.capacity for e in links.ports if e.capacity}
    cables, return_bps = list(topology.cables), dict(topology.return_bps)
    for index, (a, b, capacity_bps) in enumerate(topology.wiring()):
        if a in capacities or b in capacities:
            there = capacities.get(a, capacity_bps)
            back = capacities.get(b, return_bps.pop(index, capacity_bps))
            cables[index] = Cable(a.switch, b.switch, there)
            return_bps |= {index: back} if back != there else {}
    return replace(topology, cables=cables, return_bps=return_bps)


def configured(experiment: Experiment, links: Links) -> Experiment:
    """The experiment with the capacities, stream shares and poll interval of `links`."""
    topology = with_port_capacities(experiment.topology, links)
    own = {
        Port(e.switch, e.port): e.stream_share for e in links.ports if e.stream_share is not None
    }
    shares = {tail: own.get(tail, links.stream_share) for tail, _, _ in topology.links()}
    return replace(
        experiment,
        topology=topology,
        poll_interval=links.poll_interval,
        stream_shares={tail: share for tail, share in shares.items() if share},
    )


def unapplied(config: Config, topology: Topology) -> Iterator[str]:
    """Why keys other than `channels` have no effect on a simulation."""
    cabled = {tail for tail, _, _ in topology.links()}
    for index, entry in enumerate(config.links.ports):
        if (entry.switch, entry.port) not in cabled:
            yield (
                f"links.ports[{index}] is not applied: switch {entry.switch} has no cable at port"
                f" {entry.port}, and simulated hosts have no ports"
            )
    if config.subscribers:
        yield f"subscribers is not applied: {_NO_ADDRESSES}; put each host's revenue in the trace"
    if config.admission.shadow:
        yield "admission.shadow is not applied: give --policy for each policy to compare"
    live = sorted(config.model_fields_set - _SIMULATED)
    live += [
        f"links.{k}"
        for k in ("probe_interval", "stream_queue")
        if k in config.links.model_fields_set
    ]
    if live:
        yield f"not applied, since only a running controller has use for them: {', '.join(live)}"
