"""Frames for every host: the meters that they pass, and their way along the spanning tree.

What a host floods passes the meter of its own port first, so that one sender cannot use up a meter
that all share. That takes two tables, and metadata to carry a frame's class from one to the next. A
switch without metadata has only the shared meters.
"""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from densecast.engine.forwarding import SwitchPlan
from densecast.inputs.identifiers import Prefix
from densecast.openflow.entries import Effects, Entry
from densecast.openflow.pipeline import meters, tables
from densecast.openflow.pipeline.meters import MeterName
from densecast.openflow.pipeline.pipeline import Pipeline, vlan_vid
from densecast.openflow.pipeline.tables import Rule
from densecast.openflow.wire.matches import Fields

_CLASSES = {meters.FLOODED: tables.LIMITED, meters.DISCOVERY: tables.LIMITED | 1}
"""The metadata of the frames that pass each shared meter."""


def flooding_entries(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    yield from _classes(plan, pipeline)
    for port in plan.trunks:
        if port not in plan.flooding_trunks:
            yield from pipeline.flows(tables.OFF_FLOODING_TREE, in_port=port)
    if not plan.vlans:
        yield from _floods(sorted(plan.edges + plan.flooding_trunks), [], pipeline)
        return
    listed = {port: vlans for port, vlans in plan.port_vlans.items() if port in plan.edges}
    for vlan in (0, *plan.vlans):
        tagged = [port for port, vlans in listed.items() if vlan in vlans.tagged]
        untagged = sorted(port for port, vlans in listed.items() if vlan == vlans.untagged)
        as_it_is = tagged if vlan else [port for port in plan.edges if port not in listed]
        ports = sorted({*as_it_is, *plan.flooding_trunks, *untagged})
        yield from _floods(ports, untagged, pipeline, vlan_vid=vlan_vid(vlan))


def _classes(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """Tell flooded frames from streams, and from each other."""
    allowed, is_marked = pipeline.allowances, pipeline.has_limit_table

    def limited(rule: Rule, meter: MeterName, **values: Any) -> Iterator[Entry]:
        for key in pipeline.keys(rule, **values):
            if is_marked:
                yield from pipeline.flow(key, _marking(meter, rule.goto))
            else:
                yield from pipeline.flow(key, Effects(goto=rule.goto), allowed[meter])

    yield from limited(tables.FLOODED, meters.FLOODED)
    yield from limited(tables.LINK_SCOPE, meters.FLOODED)
    for prefix in plan.clock_groups:
        yield from limited(tables.CLOCK, meters.FLOODED, **_sent_to(prefix))
    for prefix in plan.discovery_groups:
        yield from limited(tables.DISCOVERY, meters.DISCOVERY, **_sent_to(prefix))
    resolution = allowed[meters.RESOLUTION]
    yield from pipeline.flows(tables.RESOLUTION, allowance=resolution)
    for port in plan.edges if plan.learns_ipv6 else ():
        yield from pipeline.flows(tables.LEARNING, allowance=resolution, in_port=port)
    for port in pipeline.bonds.keys() & plan.edges:
        yield from pipeline.flows(tables.BOND_MEMBER, allowance=resolution, in_port=port)


def _floods(
    ports: list[int], untagged: list[int], pipeline: Pipeline, **vlan: int
) -> Iterator[Entry]:
    """Flood one VLAN. No frame goes back by its own port, but it would by another of its bond."""
    for bond in (None, *sorted(pipeline.bonds.keys() & ports)):
        plain, metered = (
            (tables.BOND_FLOOD, tables.METERED_BOND_FLOOD)
            if bond
            else (tables.FLOOD, tables.METERED_FLOOD)
        )
        values = {**vlan, "in_port": bond} if bond else vlan
        others, bare = (
            _with_spares([port for port in some if port != bond], pipeline)
            for some in (ports, untagged)
        )
        keys = pipeline.keys(plain, **values)
        way = pipeline.replicate(
            keys[0], keys[0], pipeline.copies(others, bare), prefer_group=False
        )
        if way is None:
            continue
        groups, effects = way
        yield from groups
        for key in keys:
            yield from pipeline.flow(key, effects)
        for meter, metadata in _CLASSES.items() if pipeline.has_limit_table else ():
            for key in pipeline.keys(metered, metadata=metadata, **values):
                yield from pipeline.flow(key, effects, pipeline.allowances[meter])


def _with_spares(ports: list[int], pipeline: Pipeline) -> tuple[int, ...]:
    bonds = [pipeline.bonds[port] for port in ports if port in pipeline.bonds]
    return (*ports, *[spare for bond in bonds for spare in bond.spares])


@lru_cache(16)
def _marking(meter: MeterName, goto: int | None) -> Effects:
    return Effects(metadata=_CLASSES[meter], goto=goto)


@lru_cache(256)
def _sent_to(prefix: Prefix) -> Fields:
    address = str(prefix.network_address)
    value = address if prefix.num_addresses == 1 else (address, str(prefix.netmask))
    family = tables.IPV4 if prefix.version == 4 else tables.IPV6
    return {**family, f"ipv{prefix.version}_dst": value}
