"""Applies a controller's configuration to a simulation, and says what cannot be applied."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import Any

from densecast.config import Config, Switch, Tariff
from densecast.config.precedence import lineage, with_inherited
from densecast.engine.tariffs import ChannelTariffs
from densecast.formats.topology import StatedHost, Topology
from densecast.formats.trace import Trace
from densecast.inputs.document import Location, key_name
from densecast.inputs.names import folded
from densecast.network.links import Port
from densecast.simulation.experiment import Experiment, Terms

KeyNamer = Callable[[Location], str]

_COLUMNS = ("rate", "revenue", "priority")
_SIMULATED = {"admission", "links", "channels", "subscribers", "switches"}
_NO_ADDRESSES = "a trace names switches, and not the addresses of hosts"


class ChannelEntries:
    """Finds the entry of `channels` for a trace's channel: by its name, or else by its group."""

    def __init__(self, entries: Sequence[Tariff]) -> None:
        self._entries = [entry for entry in entries if not entry.source]
        self._by_group = ChannelTariffs(self._entries)
        self.closest = lru_cache(4096)(self._closest)

    def cells(self, group: str, vlan: int) -> dict[str, Any]:
        """The rate, revenue and priority for the rows that have none. `group` may be a name."""
        entry = self.closest(group, vlan, name=group)
        values = {column: getattr(entry, column, None) for column in _COLUMNS}
        return {column: value for column, value in values.items() if value is not None}

    def terms(self, group: str, vlan: int, name: str) -> dict[str, Any]:
        """The bounds and the protection of a channel."""
        entry = self.closest(group, vlan, name)
        return {term: getattr(entry, term) for term in Terms._fields} if entry else {}

    def applying(self, group: str, vlan: int, name: str) -> list[Tariff]:
        """A channel's entry, and those from which that inherits."""
        entries = (entry for entry in self._entries if entry.name and entry.vlan in (None, vlan))
        named = [entry for entry in entries if folded(entry.name or "") == folded(name)]
        if named:
            first = max(named, key=lambda entry: (entry.group.prefixlen, entry.vlan is not None))
            wider = self._by_group.precedence.wider_than(first)
            return list(lineage([first, *[e for e in wider if e.vlan in (None, vlan)]]))
        try:
            return list(lineage(self._by_group.in_vlan(group, vlan)))
        except ValueError:  # It is a name, which has no address yet.
            return []

    def _closest(self, group: str, vlan: int, name: str) -> Tariff | None:
        return with_inherited(self.applying(group, vlan, name))


def configured(experiment: Experiment, config: Config) -> Experiment:
    """The experiment with a configuration's `links`, `channels` and names of switches."""
    return replace(
        experiment,
        topology=_renamed(experiment.topology, config),
        poll_interval=config.links.poll_interval,
        links=config.links,
        channels=config.channels,
    )


def with_aliases(topology: Topology, config: Config) -> Topology:
    """The topology, in which a trace may also find a switch by its name in `switches`.

    A host's name stands for its switch, so each such name is listed as a host's.
    """
    named = _named_switches(topology, config)
    aliases = [StatedHost(entry.name, Port(switch, 0)) for switch, entry in named]
    return replace(topology, hosts=[*topology.hosts, *aliases])


def unapplied(config: Config, experiment: Experiment, name: KeyNamer) -> Iterator[str]:
    """Say why each key that has no effect on this simulation has none."""
    cabled = {experiment.named_in_links(tail) for tail, _, _ in experiment.topology.links()}
    for index, entry in enumerate(config.links.ports):
        if (entry.switch, entry.port) not in cabled:
            yield (
                f"{name(('links', 'ports', index))} is not applied: switch {entry.switch} has no"
                f" cable at port {entry.port}, and simulated hosts have no ports"
            )
    known = {entry.switch for _, entry in _named_switches(experiment.topology, config)}
    for index, named in enumerate(config.switches):
        if named.switch not in known:
            key = name(("switches", index))
            yield f"{key} is not applied: the topology has no switch {named.switch}"
    if config.subscribers:
        yield f"subscribers is not applied: {_NO_ADDRESSES}; put each host's revenue in the trace"
    if config.admission.shadow:
        yield "admission.shadow is not applied: give --policy for each policy to compare"
    live = sorted(config.model_fields_set - _SIMULATED)
    live += [
        f"links.{key}"
        for key in ("probe_interval", "stream_queue")
        if key in config.links.model_fields_set
    ]
    if live:
        yield f"not applied, since only a running controller has use for them: {', '.join(live)}"
    if config.channels:
        yield from unapplied_channels(config.channels, experiment, name)


def unapplied_channels(
    entries: Sequence[Tariff], experiment: Experiment, name: KeyNamer = key_name
) -> Iterator[str]:
    """Say why an entry of `channels`, or one of its keys, has no effect on these requests."""
    channels = {(row.group, row.vlan, row.name) for row in experiment.rows}
    applying = ChannelEntries(entries).applying
    matched = {id(entry) for channel in channels for entry in applying(*channel)}
    columns = experiment.rows.columns if isinstance(experiment.rows, Trace) else _COLUMNS
    for index, entry in enumerate(entries):
        given, key = entry.model_fields_set, ("channels", index)
        if entry.source:
            yield f"{name(key)} is not applied: it names a source, and {_NO_ADDRESSES}"
        elif id(entry) not in matched:
            yield f"{name(key)} is not applied: it is the closest match for no request"
        else:
            for column in sorted(given.intersection(_COLUMNS, columns)):
                yield f"{name((*key, column))} applies only where the trace's own {column} is empty"
            for limit in sorted(given & {"senders", "receivers"}):
                yield f"{name((*key, limit))} is not applied: {_NO_ADDRESSES}"
            if "burst" in given:
                burst = name((*key, "burst"))
                yield f"{burst} is not applied: simulated streams keep to their rate"


def _renamed(topology: Topology, config: Config) -> Topology:
    sites = list(topology.sites)
    for switch, entry in _named_switches(topology, config):
        site = sites[switch - 1]
        sites[switch - 1] = site._replace(
            label=entry.name, position=entry.position or site.position
        )
    return replace(topology, sites=sites)


def _named_switches(topology: Topology, config: Config) -> list[tuple[int, Switch]]:
    """Each of the topology's switches that `switches` has an entry for, with that entry."""
    entries = {entry.switch: entry for entry in config.switches}
    ids = {switch: topology.datapath_id(switch) for switch in topology.switches}
    return [(switch, entries[id]) for switch, id in ids.items() if id in entries]
