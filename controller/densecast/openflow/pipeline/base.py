"""A switch's base: all that it holds for no channel and no host."""

from __future__ import annotations

from collections.abc import Iterator

from densecast.engine.forwarding import SwitchPlan
from densecast.openflow.entries import IN_PORT, Actions, Entry
from densecast.openflow.pipeline import meters, tables
from densecast.openflow.pipeline.flooding import flooding_entries
from densecast.openflow.pipeline.meters import Allowance, MeterName
from densecast.openflow.pipeline.pipeline import Pipeline, vlan_vid
from densecast.openflow.pipeline.tables import TAGGED
from densecast.openflow.pipeline.unrouted import unrouted_entries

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
)


def base_entries(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """The base, for a pipeline that has been given the plan by `take_plan`."""
    flows = pipeline.flows
    for rule in _ALWAYS:
        yield from flows(rule)
    reply_address = int(plan.echo_reply.replace(":", ""), 16)
    yield from flows(tables.ECHOES, (("address", reply_address), ("output", IN_PORT)))
    if plan.vlans:
        yield from _vlan_admission(plan, pipeline)
    else:
        yield from flows(tables.ALL_ADMITTED) + flows(tables.HIDDEN_MULTICAST)
    if plan.may_see_labels:  # Labelled frames can still be on their way when a bypass has gone.
        yield from flows(tables.STRAY_LABEL)
    for port in plan.blocked:
        yield from flows(tables.BLOCKED_PORT, in_port=port)
    for port in plan.trunks:
        yield from flows(tables.OFF_TREE, in_port=port)
        yield from flows(tables.FROM_LINK, in_port=port)
    if pipeline.has_limit_table:
        yield from _link_limits(plan, pipeline)
    yield from flooding_entries(plan, pipeline)
    if pipeline.carries_stamps:
        yield from unrouted_entries(plan, pipeline)
        port_punt, other_punt = tables.PORT_COPY, tables.OTHER_COPY
    else:
        port_punt, other_punt = tables.PORT_PUNT, tables.OTHER_PUNT
    yield from flows(other_punt)
    rate = min(BACKSTOP * plan.packet_ins_per_port, 10**6)
    for port in plan.edges:
        allowance = Allowance(MeterName(meters.PACKET_INS, port), rate, rate)
        yield from pipeline.metered_flows(port_punt, allowance, in_port=port)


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


def _link_limits(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """Send unicast through the meter of the link that it leaves by."""
    yield from pipeline.flows(tables.UNMETERED)
    for port in plan.metered:
        allowance = pipeline.allowances[MeterName(meters.LINK, port)]
        yield from pipeline.flows(tables.LINK_LIMIT, allowance=allowance, metadata=port)
    yield from pipeline.flows(tables.NO_LIMIT)
