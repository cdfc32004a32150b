"""Unicast that has no route yet, which the switches deliver without waiting for the controller.

Its first switch gives it a *stamp* in place of its VLAN's tag, shows it to the controller, and
sends it along the spanning tree, over links only. Its destination's own switch takes the stamp off.
A stamped frame matches no route, and a routed one is never stamped, so none loops or arrives twice.
A switch that lacks these flows hands a stamped frame to the controller, which does their work.
"""

from __future__ import annotations

from collections.abc import Iterator

from densecast.engine.forwarding import SwitchPlan
from densecast.openflow.entries import Actions, Entry
from densecast.openflow.pipeline import meters, tables
from densecast.openflow.pipeline.pipeline import Pipeline, vlan_vid


def unrouted_entries(plan: SwitchPlan, pipeline: Pipeline) -> Iterator[Entry]:
    """The flows that stamp such frames, and pass on stamped ones. Hosts' own flows deliver them."""
    flows, allowance = pipeline.flows, pipeline.allowances[meters.UNROUTED]
    yield from flows(tables.ONLY_PUNTED)
    for port in plan.trunks:
        yield from flows(tables.UNROUTED_ON_LINK, in_port=port)
    for vlan, stamp in plan.stamps.items():
        push: Actions = () if vlan else (("push", 0x8100),)
        yield from flows(
            tables.STAMPING, (*push, ("tag", vlan_vid(stamp))), vlan_vid=vlan_vid(vlan)
        )
    copies = pipeline.copies(plan.flooding_trunks, ())
    for vid in map(vlan_vid, plan.stamps.values()):
        for port in plan.flooding_trunks:
            yield from flows(tables.STAMPED_ON_TREE, in_port=port, vlan_vid=vid)
        (key,) = pipeline.keys(tables.STAMPED_ONWARD, vlan_vid=vid)
        if way := pipeline.replicate(key, meters.UNROUTED, copies, prefer_group=False):
            groups, effects = way
            yield from groups
            yield from pipeline.flow(key, effects, allowance)
            yield from flows(tables.STAMPED_RESOLUTION, effects.actions, vlan_vid=vid)
