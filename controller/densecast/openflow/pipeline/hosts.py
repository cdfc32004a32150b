"""What a switch holds for one host."""

from __future__ import annotations

from collections.abc import Iterator
from functools import lru_cache

from densecast.engine.forwarding import HostPlan
from densecast.engine.output import HostId
from densecast.openflow.entries import POP, Actions, Effects, Entry
from densecast.openflow.pipeline import tables
from densecast.openflow.pipeline.meters import LINK, SENDER, MeterName
from densecast.openflow.pipeline.pipeline import Pipeline, vlan_vid
from densecast.openflow.wire.matches import Fields


def host_entries(host: HostId, plan: HostPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """The flows that accept a host's frames, and send on those that are for it."""
    vid = vlan_vid(host.vlan)
    if plan.in_port is not None:
        sent: Fields = {"in_port": plan.in_port, "eth_src": host.mac, "vlan_vid": vid}
        yield from pipeline.flows(tables.KNOWN_SENDER, **sent)
        if pipeline.has_limit_table:
            share = pipeline.allowance(MeterName(SENDER, plan.in_port))
            yield from pipeline.metered_flows(tables.SENDER_LIMIT, share, **sent)
        if plan.stamp and pipeline.carries_stamps:
            unstamp = POP if plan.untagged or not host.vlan else ("tag", vid)
            yield from pipeline.flows(
                tables.STAMPED_FOR_HOST,
                (unstamp, *pipeline.copies((plan.in_port,), ()).actions),
                pipeline.allowance(MeterName(LINK, plan.in_port)),
                eth_dst=host.mac,
                vlan_vid=vlan_vid(plan.stamp),
            )
    if (port := plan.out_port) is None:
        return
    actions = pipeline.copies((port,), (port,) * plan.untagged).actions
    if pipeline.has_limit_table:
        (key,) = pipeline.keys(tables.HOST, eth_dst=host.mac, vlan_vid=vid)
        yield from pipeline.flow(key, _deferred(actions, port))
        return
    allowance = pipeline.allowance(MeterName(LINK, port))
    direct = pipeline.flows(tables.HOST_DIRECT, actions, allowance, eth_dst=host.mac, vlan_vid=vid)
    yield from direct
    if len(direct) > 1:  # It has a meter, which address resolution must not wait behind.
        yield from pipeline.flows(tables.HOST_RESOLUTION, actions, eth_dst=host.mac, vlan_vid=vid)


@lru_cache(1024)
def _deferred(actions: Actions, port: int) -> Effects:
    """Send a frame on once it has passed the meter of its port."""
    return Effects(deferred=actions, metadata=port, goto=tables.HOST.goto)
