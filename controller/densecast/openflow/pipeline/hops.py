"""What a switch holds for one channel."""

from __future__ import annotations

from functools import lru_cache
from ipaddress import ip_address

from densecast.engine.forwarding import Hop
from densecast.ledger.events import ChannelId
from densecast.openflow.entries import IN_PORT, Action, Entry, FlowKey, Match
from densecast.openflow.pipeline import tables
from densecast.openflow.pipeline.bypasses import failover_group, labelled
from densecast.openflow.pipeline.cookies import channel_cookie
from densecast.openflow.pipeline.meters import CHANNEL, Allowance, MeterName
from densecast.openflow.pipeline.pipeline import Copies, Pipeline, queued, vlan_vid
from densecast.openflow.wire.matches import Fields, match


def hop_entries(number: int, hop: Hop, pipeline: Pipeline) -> list[Entry]:
    """A channel's flows at one switch, after their parts. Empty if it cannot carry the hop.

    Groups are scarce in hardware, so only a fork has one of its own.
    """
    queue = _queue(hop, pipeline)
    if pipeline.has_usual_keys:
        keys: tuple[FlowKey, ...] = (_usual_key(hop.channel, hop.in_port),)
    else:
        keys = pipeline.keys(tables.CHANNEL, in_port=hop.in_port, **_stream(hop.channel))
    copies = pipeline.copies(hop.outputs, hop.untagged, queue)
    entries: list[Entry] = []
    for bypass in hop.bypasses:
        if group := failover_group(bypass, hop.in_port, queued(queue), pipeline):
            entries.append(group)
            copies = _replaced(copies, ("output", bypass.link.number), ("group", group.id))
    if (way := pipeline.replicate(keys[0], number, copies, prefer_group=True)) is None:
        return []
    groups, effects = way
    entries += groups
    policer = hop.policer if hop.outputs else None
    allowance = Allowance(MeterName(CHANNEL, number), *policer) if policer else None
    for key in keys:
        if not (flow := pipeline.flow(key, effects, allowance, channel_cookie(number, hop.first))):
            return []
        entries += flow
    return entries


def bypass_end(number: int, hop: Hop, pipeline: Pipeline) -> list[Entry]:
    """The flow that takes a channel off the bypass of the link that feeds it, if that has one."""
    if (bypass := hop.backup) is None:
        return []
    in_port = bypass.end.number
    (key,) = pipeline.keys(
        tables.BYPASS_END, in_port=in_port, eth_dst=labelled(bypass), **_stream(hop.channel)
    )
    copies = pipeline.copies(hop.outputs, hop.untagged, _queue(hop, pipeline))
    copies = _replaced(copies, ("output", in_port), ("output", IN_PORT))
    if (way := pipeline.replicate(key, (number, "bypass"), copies, prefer_group=False)) is None:
        return []
    groups, effects = way
    effects = effects._replace(actions=(("address", _address(hop.channel)), *effects.actions))
    flow = pipeline.flow(key, effects, cookie=channel_cookie(number, first=False))
    return [*groups, *flow] if flow else []


def _queue(hop: Hop, pipeline: Pipeline) -> int | None:
    usable = hop.queue is not None and pipeline.abilities.can("queue", tables.CHANNEL.table)
    return hop.queue if usable else None


def _replaced(copies: Copies, old: Action, new: Action) -> Copies:
    actions, *buckets = (
        tuple([new if action == old else action for action in actions])
        for actions in (copies.actions, *copies.buckets)
    )
    return Copies(actions, tuple(buckets))


@lru_cache(32768)
def _usual_key(channel: ChannelId, in_port: int) -> FlowKey:
    """The key of a channel's flow. Switches that take it from the same port share the object."""
    rule = tables.CHANNEL
    return FlowKey(rule.table, rule.priority, match(in_port=in_port) + _usual_match(channel))


@lru_cache(16384)
def _usual_match(channel: ChannelId) -> Match:
    """All of a channel's match but its input port, which comes first."""
    return match(**_stream(channel))


def _stream(channel: ChannelId) -> Fields:
    source, group, vlan = channel.address, channel.group, channel.vlan
    if ":" in group:
        return {**tables.IPV6, "ipv6_src": source, "ipv6_dst": group, "vlan_vid": vlan_vid(vlan)}
    return {**tables.IPV4, "ipv4_src": source, "ipv4_dst": group, "vlan_vid": vlan_vid(vlan)}


def _address(channel: ChannelId) -> int:
    """The MAC address of a channel's group (RFC 1112, section 6.4; RFC 2464, section 7)."""
    group = ip_address(channel.group)
    prefix, bits = (0x01005E << 24, 23) if group.version == 4 else (0x3333 << 32, 32)
    return prefix | int(group) % (1 << bits)
