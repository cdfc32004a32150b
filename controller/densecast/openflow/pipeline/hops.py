"""What a switch holds for one channel."""

from __future__ import annotations

from densecast.engine.forwarding import Hop
from densecast.ledger.events import ChannelId
from densecast.openflow.entries import Entry
from densecast.openflow.pipeline import tables
from densecast.openflow.pipeline.cookies import channel_cookie
from densecast.openflow.pipeline.meters import CHANNEL, Allowance, MeterName
from densecast.openflow.pipeline.pipeline import Pipeline, copies, vlan_vid
from densecast.openflow.wire.matches import Fields


def hop_entries(number: int, hop: Hop, pipeline: Pipeline) -> list[Entry]:
    """A channel's flow at one switch, after its parts. Empty if the switch cannot carry the hop.

    Groups are scarce in hardware, so only a fork uses one.
    """
    (key,) = pipeline.keys(tables.CHANNEL, in_port=hop.in_port, **_stream(hop.channel))
    queue = hop.queue if pipeline.abilities.can("queue", key.table) else None
    way = pipeline.replicate(
        key, number, copies(hop.outputs, hop.untagged, queue), prefer_group=True
    )
    if way is None:
        return []
    groups, effects = way
    policer = hop.policer if hop.outputs else None
    allowance = Allowance(MeterName(CHANNEL, number), *policer) if policer else None
    flow = pipeline.flow(key, effects, allowance, channel_cookie(number, hop.first))
    return [*groups, *flow] if flow else []


def _stream(channel: ChannelId) -> Fields:
    source, group, vlan = channel
    if ":" in group:
        return {**tables.IPV6, "ipv6_src": source, "ipv6_dst": group, "vlan_vid": vlan_vid(vlan)}
    return {**tables.IPV4, "ipv4_src": source, "ipv4_dst": group, "vlan_vid": vlan_vid(vlan)}
