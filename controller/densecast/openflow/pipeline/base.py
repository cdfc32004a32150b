"""A switch's base: all that it holds for no channel and no host."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.engine.forwarding import SwitchPlan
from densecast.inputs.identifiers import Prefix
from densecast.openflow.entries import IN_PORT, Actions, Entry
from densecast.openflow.pipeline import meters, tables
from densecast.openflow.pipeline.meters import Allowance, MeterName
from densecast.openflow.pipeline.pipeline import Copies, Pipeline, copies, vlan_vid
from densecast.openflow.pipeline.tables import TAGGED
from densecast.openflow.wire.matches import Fields

BACKSTOP = 5
"""A port's meter passes this many times its limit. The controller, which can tell hosts apart,
enforces the limit itself."""

_ALWAYS = (
    tables.PROBES,
    tables.BRIDGE_FRAMES,
    tables.OWN_FRAMES,
    tables.PRIORITY_TAG,
    tables.MEMBERSHIP,
    tables.NEW_SOURCE,
    tables.UNICAST,
    tables.NEW_SENDER,
    tables.NEW_DESTINATION,
    tables.OTHER_PUNT,
)


def base_entries(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    flows = pipeline.flows
    for rule in _ALWAYS:
        yield from flows(rule)
    reply_address = int(plan.echo_reply.replace(":", ""), 16)
    yield from flows(tables.ECHOES, (("address", reply_address), ("output", IN_PORT)))
    yield from _vlan_admission(plan, pipeline) if plan.vlans else flows(tables.ALL_ADMITTED)
    for port in plan.blocked:
        yield from flows(tables.BLOCKED_PORT, in_port=port)
    for port in plan.trunks:
        yield from flows(tables.OFF_TREE, in_port=port)
        yield from flows(tables.FROM_LINK, in_port=port)
        if port not in plan.flooding_trunks:
            yield from flows(tables.OFF_FLOODING_TREE, in_port=port)
    yield from _flooding(plan, pipeline)
    yield from _other_traffic(plan, pipeline)
    rate = min(BACKSTOP * plan.packet_ins_per_port, 10**6)
    for port in plan.edges:
        allowance = Allowance(MeterName(meters.PACKET_INS, port), rate, rate)
        if len(metered := flows(tables.PORT_PUNT, allowance=allowance, in_port=port)) > 1:
            yield from metered


def _vlan_admission(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """Let each port send only in its own VLANs, and tag what comes in untagged."""
    flows = pipeline.flows
    yield from flows(tables.SECOND_TAG)
    for port in set(plan.edges) - plan.port_vlans.keys():
        yield from flows(tables.INNER_TAG, in_port=port)
    for port in plan.trunks:
        yield from flows(tables.LINK_VLANS, in_port=port)
    for port, (untagged, tagged) in plan.port_vlans.items():
        admitted: dict[int, Actions] = {vlan_vid(vlan): () for vlan in tagged}
        if untagged:
            admitted[TAGGED] = (("tag", vlan_vid(untagged)),)
            admitted[0] = (("push", 0x8100), *admitted[TAGGED])
        for vid, actions in admitted.items():
            yield from flows(tables.PORT_VLAN, actions, in_port=port, vlan_vid=vid)
        yield from flows(tables.OTHER_VLANS, in_port=port)
    # A switch that cannot tell tagged frames from untagged ones still serves the latter.
    yield from flows(tables.UNTAGGED) or flows(tables.ALL_ADMITTED)
    yield from flows(tables.UNKNOWN_VLAN)


def _flooding(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """Broadcast along the spanning tree. No switch sends a frame back the way that it came."""

    def flood(to: Copies, **values: int) -> Iterator[Entry]:
        for key in pipeline.keys(tables.FLOOD, **values):
            if way := pipeline.replicate(key, key, to, prefer_group=False):
                groups, effects = way
                yield from groups
                yield from pipeline.flow(key, effects)

    if not plan.vlans:
        yield from flood(copies(tuple(sorted(plan.edges + plan.flooding_trunks)), ()))
        return
    listed = {port: vlans for port, vlans in plan.port_vlans.items() if port in plan.edges}
    for vlan in (0, *plan.vlans):
        tagged = [port for port, vlans in listed.items() if vlan in vlans.tagged]
        untagged = sorted(port for port, vlans in listed.items() if vlan == vlans.untagged)
        as_it_is = tagged if vlan else [port for port in plan.edges if port not in listed]
        ports = sorted({*as_it_is, *plan.flooding_trunks, *untagged})
        yield from flood(copies(tuple(ports), tuple(untagged)), vlan_vid=vlan_vid(vlan))


def _other_traffic(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """Send all that is not a channel through the meter that keeps it out of the streams' way."""
    flows = pipeline.flows
    pipeline.allowances = allowed = meters.protection(plan.limits, plan.metered)
    if pipeline.has_protect_table:
        yield from flows(tables.UNMETERED)
        for port in plan.metered:
            allowance = allowed[MeterName(meters.LINK, port)]
            yield from flows(tables.LINK_LIMIT, allowance=allowance, metadata=port)
        yield from flows(tables.NO_LIMIT)
    yield from flows(tables.FLOODED, allowance=allowed[meters.FLOODED])
    yield from flows(tables.LINK_SCOPE, allowance=allowed[meters.FLOODED])
    yield from flows(tables.RESOLUTION, allowance=allowed[meters.RESOLUTION])
    for port in plan.edges if plan.learns_ipv6 else ():
        yield from flows(tables.LEARNING, allowance=allowed[meters.RESOLUTION], in_port=port)
    for prefix in plan.discovery_groups:
        yield from flows(tables.DISCOVERY, allowance=allowed[meters.DISCOVERY], **_sent_to(prefix))


def _sent_to(prefix: Prefix) -> Fields:
    address = str(prefix.network_address)
    value = address if prefix.num_addresses == 1 else (address, str(prefix.netmask))
    family = tables.IPV4 if prefix.version == 4 else tables.IPV6
    return {**family, f"ipv{prefix.version}_dst": value}
