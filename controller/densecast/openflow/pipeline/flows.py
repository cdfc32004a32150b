"""The six tables, as entries for each owner. docs/switches.md draws them."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from densecast.engine.forwarding import Hop, HostPlan, SwitchPlan
from densecast.engine.output import HostId
from densecast.inputs.identifiers import Prefix
from densecast.ledger.events import ChannelId
from densecast.network.probes import CONTROLLER_MAC, ETHERTYPE
from densecast.openflow.entries import (
    FIRST_HOP,
    POP,
    Actions,
    Entry,
    Flow,
    Group,
    Match,
    MeterName,
    host_cookie,
    match,
    outputs,
)
from densecast.openflow.features import Features
from densecast.openflow.pipeline import meters

ADMIT, CHANNELS, SENDERS, DESTINATIONS, PUNT, PROTECT = TABLES = range(6)
CONTROLLER = 0xFFFFFFFD
BACKSTOP = 5
"""A port's meter passes this many times its limit. The controller, which can tell hosts apart,
enforces the limit itself."""

# Priorities in CHANNELS. All are above the first release's, so an upgrade overlaps none of them.
_CONTROL, _LEARNING, _RESOLUTION, _LINK_SCOPE, _DISCOVERY = 40, 32, 30, 28, 26
_CHANNEL, _OFF_TREE, _NEW_SOURCE, _FLOODED, _UNICAST = 20, 14, 12, 11, 10

Fields = dict[str, Any]
_IPV4: Fields = {"eth_type": 0x0800}
_IPV6: Fields = {"eth_type": 0x86DD}
_TAGGED = 0x1000
_GROUP_BIT = ("01:00:00:00:00:00", "01:00:00:00:00:00")
_NEIGHBOURS = [{**_IPV6, "ip_proto": 58, "icmpv6_type": kind} for kind in (135, 136)]
_ADDRESS_RESOLUTION = [{"eth_type": 0x0806}, *_NEIGHBOURS]
_MULTICAST = [
    {**_IPV4, "ipv4_dst": ("224.0.0.0", "240.0.0.0")},
    {**_IPV6, "ipv6_dst": ("ff00::", "ff00::")},
]
_LINK_SCOPE_GROUPS = [
    {**_IPV4, "ipv4_dst": ("224.0.0.0", "255.255.255.0")},
    {**_IPV6, "ipv6_dst": ("ff00::", "ff0e::")},
    {**_IPV6, "ipv6_dst": ("ff02::", "ff0f::")},
]
_MEMBERSHIP_AND_PIM = [
    {**_IPV4, "ip_proto": 2},
    *[{**_IPV6, "ip_proto": 58, "icmpv6_type": kind} for kind in (130, 131, 132, 143)],
    {**_IPV4, "ip_proto": 103, "ipv4_dst": "224.0.0.13"},
    {**_IPV6, "ip_proto": 103, "ipv6_dst": "ff02::d"},
]
_FIXED = (
    Flow(ADMIT, 19, match(eth_type=ETHERTYPE), goto=PUNT),
    # A bridge forwards nothing that is sent to the addresses of LACP, STP and 802.1X.
    Flow(ADMIT, 17, match(eth_dst=("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0"))),
    Flow(ADMIT, 16, match(eth_src=CONTROLLER_MAC.hex(":")), goto=PUNT),
    Flow(ADMIT, 11, match(vlan_vid=_TAGGED), actions=(POP,), goto=CHANNELS),
    *[Flow(CHANNELS, _CONTROL, match(**fields), goto=PUNT) for fields in _MEMBERSHIP_AND_PIM],
    *[Flow(CHANNELS, _NEW_SOURCE, match(**fields), goto=PUNT) for fields in _MULTICAST],
    Flow(CHANNELS, _UNICAST, (), goto=SENDERS),
    Flow(SENDERS, 0, (), goto=PUNT),
    Flow(DESTINATIONS, 0, (), goto=PUNT),
    Flow(PUNT, 0, (), actions=outputs([CONTROLLER])),
)


def base_entries(plan: SwitchPlan, features: Features) -> Iterator[Entry]:
    """All that a switch holds for no channel and no host."""
    yield from _FIXED
    yield from _vlan_admission(plan) if plan.vlans else [Flow(ADMIT, 10, (), goto=CHANNELS)]
    for port in plan.blocked:
        yield Flow(ADMIT, 18, match(in_port=port))
    for port in plan.trunks:
        yield from (Flow(CHANNELS, _OFF_TREE, match(in_port=port, **f)) for f in _MULTICAST)
        yield Flow(SENDERS, 1, match(in_port=port), goto=DESTINATIONS)
        if port not in plan.flooding_trunks:
            yield Flow(DESTINATIONS, 2, match(in_port=port, eth_dst=_GROUP_BIT))
    yield from _flooding(plan)
    yield from _other_traffic(plan, features)
    rate = min(BACKSTOP * plan.packet_ins_per_port, 10**6)
    for port in plan.edges:
        if meter := features.packet_meter((meters.PACKET_INS, port), rate):
            yield meter
            yield Flow(PUNT, 1, match(in_port=port), actions=outputs([CONTROLLER]), meter=meter.id)


def host_entries(host: HostId, plan: HostPlan, features: Features) -> Iterator[Entry]:
    """The flows that accept a host's frames, and send on those that are for it."""
    cookie, vlan = host_cookie(host), _vlan_vid(host.vlan)
    if plan.in_port is not None:
        fields = match(in_port=plan.in_port, eth_src=host.mac, vlan_vid=vlan)
        yield Flow(SENDERS, 2, fields, cookie, goto=DESTINATIONS)
    if (port := plan.out_port) is not None:
        flow = Flow(DESTINATIONS, 3, match(eth_dst=host.mac, vlan_vid=vlan), cookie)
        actions = outputs([port], [port] * plan.untagged)
        if features.has_meters:
            yield flow._replace(deferred=actions, metadata=port, goto=PROTECT)
        else:
            yield flow._replace(actions=actions)


def hop_entries(number: int, hop: Hop, features: Features) -> Iterator[Entry]:
    """A channel's flow at one switch. Groups are scarce in hardware, so only a fork uses one."""
    (actions, buckets), meter = _copies(hop.outputs, hop.untagged, hop.queue), None
    if buckets and (group := features.group(Group(number, buckets))):
        yield group
        actions = (("group", group.id),)
    if hop.policer and hop.outputs:
        meter = features.meter((meters.CHANNEL, number), *hop.policer)
        yield from [meter] if meter else []
    fields, cookie = _channel_match(hop.channel, hop.in_port), number | FIRST_HOP * hop.first
    yield Flow(CHANNELS, _CHANNEL, fields, cookie, actions, meter.id if meter else None)


@lru_cache(1024)
def _copies(
    ports: tuple[int, ...], untagged: tuple[int, ...], queue: int | None
) -> tuple[Actions, tuple[Actions, ...]]:
    """The actions that send a stream to some ports, and at a fork the same as a group's buckets."""
    buckets = [_copy(port, port in untagged, queue) for port in ports if len(ports) > 1]
    return (*_queued(queue if ports else None), *outputs(ports, untagged)), tuple(buckets)


@lru_cache(4096)
def _copy(port: int, untagged: bool, queue: int | None) -> Actions:
    return *_queued(queue), *outputs([port], [port] * untagged)


def _queued(queue: int | None) -> Actions:
    return () if queue is None else (("queue", queue),)


@lru_cache(32768)
def _channel_match(channel: ChannelId, in_port: int) -> Match:
    source, address, vlan = channel
    family = "ipv6" if ":" in address else "ipv4"
    addresses = {f"{family}_src": source, f"{family}_dst": address}
    kind = _IPV6 if family == "ipv6" else _IPV4
    return match(in_port=in_port, vlan_vid=_vlan_vid(vlan), **kind, **addresses)


def meter_name(flow: Flow) -> MeterName | None:
    """What the meter of a flow that was read from a switch is for, if it can be told."""
    fields = dict(flow.match)
    if flow.table == PROTECT and "metadata" in fields:
        return meters.LINK, fields["metadata"]
    if flow.table == PUNT and "in_port" in fields:
        return meters.PACKET_INS, fields["in_port"]
    if flow.table != CHANNELS:
        return None
    if flow.cookie & FIRST_HOP:
        return meters.CHANNEL, flow.cookie & ~FIRST_HOP
    shared = {
        _FLOODED: meters.FLOODED,
        _RESOLUTION: meters.RESOLUTION,
        _DISCOVERY: meters.DISCOVERY,
    }
    return shared.get(flow.priority)


def _vlan_admission(plan: SwitchPlan) -> Iterator[Flow]:
    """Let each port send only in its own VLANs, and tag what comes in untagged."""
    # Open vSwitch shows a second tag as the frame's type. Other switches show it after a pop.
    yield from (Flow(ADMIT, 15, match(eth_type=kind)) for kind in (0x8100, 0x88A8))
    for port in set(plan.edges) - plan.port_vlans.keys():
        yield Flow(CHANNELS, _CONTROL + 1, match(in_port=port, vlan_vid=(_TAGGED, _TAGGED)))
    for port in plan.trunks:
        yield Flow(ADMIT, 14, match(in_port=port), goto=CHANNELS)
    for port, (untagged, tagged) in plan.port_vlans.items():
        admitted: dict[int, Actions] = {_vlan_vid(vlan): () for vlan in tagged}
        if untagged:
            admitted[_TAGGED] = (("tag", _vlan_vid(untagged)),)
            admitted[0] = (("push", 0x8100), *admitted[_TAGGED])
        for vid, actions in admitted.items():
            yield Flow(ADMIT, 13, match(in_port=port, vlan_vid=vid), actions=actions, goto=CHANNELS)
        yield Flow(ADMIT, 12, match(in_port=port))
    yield Flow(ADMIT, 9, match(vlan_vid=0), goto=CHANNELS)
    yield Flow(ADMIT, 8, ())


def _flooding(plan: SwitchPlan) -> Iterator[Flow]:
    """Broadcast along the spanning tree. No switch sends a frame back the way that it came."""
    if not plan.vlans:
        ports = sorted(plan.edges + plan.flooding_trunks)
        yield Flow(DESTINATIONS, 1, match(eth_dst=_GROUP_BIT), actions=outputs(ports))
        return
    listed = {port: vlans for port, vlans in plan.port_vlans.items() if port in plan.edges}
    for vlan in (0, *plan.vlans):
        tagged = [port for port, vlans in listed.items() if vlan in vlans.tagged]
        untagged = sorted(port for port, vlans in listed.items() if vlan == vlans.untagged)
        as_it_is = tagged if vlan else [port for port in plan.edges if port not in listed]
        actions = outputs(sorted([*as_it_is, *plan.flooding_trunks]), untagged)
        fields = match(eth_dst=_GROUP_BIT, vlan_vid=_vlan_vid(vlan))
        yield Flow(DESTINATIONS, 1, fields, actions=actions)


def _other_traffic(plan: SwitchPlan, features: Features) -> Iterator[Entry]:
    """Send all that is not a channel through the meter that keeps it out of the streams' way."""
    made = meters.protection_meters(plan.limits, plan.metered, features)
    yield from made.values()

    def metered(name: MeterName, priority: int, fields: Fields, actions: Actions = ()) -> Flow:
        meter = made[name].id if name in made else None
        return Flow(CHANNELS, priority, match(**fields), actions=actions, meter=meter, goto=SENDERS)

    for fields in _ADDRESS_RESOLUTION:
        yield metered(meters.RESOLUTION, _RESOLUTION, fields)
    for port in plan.edges if plan.learns_ipv6 else ():
        for fields in _NEIGHBOURS:
            yield metered(
                meters.RESOLUTION, _LEARNING, {**fields, "in_port": port}, outputs([CONTROLLER])
            )
    for fields in _LINK_SCOPE_GROUPS:
        yield metered(meters.FLOODED, _LINK_SCOPE, fields)
    yield metered(meters.FLOODED, _FLOODED, {"eth_dst": _GROUP_BIT})
    for prefix in plan.discovery_groups:
        yield metered(meters.DISCOVERY, _DISCOVERY, _sent_to(prefix))
    if features.has_meters:
        yield from (Flow(PROTECT, 2, match(**fields)) for fields in _ADDRESS_RESOLUTION)
        for (kind, port), meter in made.items():
            if kind == meters.LINK:
                yield Flow(PROTECT, 1, match(metadata=port), meter=meter.id)
        yield Flow(PROTECT, 0, ())


def _sent_to(prefix: Prefix) -> Fields:
    address = str(prefix.network_address)
    value = address if prefix.num_addresses == 1 else (address, str(prefix.netmask))
    return {**(_IPV4 if prefix.version == 4 else _IPV6), f"ipv{prefix.version}_dst": value}


def _vlan_vid(vlan: int) -> int:
    return _TAGGED | vlan if vlan else 0
