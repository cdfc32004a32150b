"""The ways round links, which switches take by themselves when a link fails.

The switch that sends on a protected link does so through a fast-failover group. When the link is
down, that group gives the frame the bypass's label as its destination address, and sends it the
other way. Switches on the way forward by the label alone. At the far end of the link, each
protected channel has a second flow, which puts the address back and delivers as its first does.

A label in the address makes no frame longer, and leaves a VLAN's tag where switches can match it.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache
from hashlib import blake2b

from densecast.engine.forwarding import BypassPlan
from densecast.openflow.entries import IN_PORT, Actions, Entry, Group
from densecast.openflow.pipeline import tables
from densecast.openflow.pipeline.pipeline import Pipeline


@lru_cache(4096)
def label(bypass: BypassPlan) -> int:
    """A bypass's address. It follows from the path, so it is the same after a restart."""
    ports = [tuple(port) for link in bypass.path for port in link]
    digest = blake2b(repr([tuple(bypass.link), *ports]).encode(), digest_size=5).digest()
    return tables.LABEL_PREFIX | int.from_bytes(digest, "big")


def labelled(bypass: BypassPlan) -> str:
    """A bypass's label, as a flow matches it."""
    return label(bypass).to_bytes(6, "big").hex(":")


def passing_flows(switch: int, bypass: BypassPlan, pipeline: Pipeline) -> list[Entry]:
    """The flows by which a switch on the way passes on a bypass's frames."""
    place = bypass.passed.index(switch)
    (_, entry), (exit, _) = bypass.path[place : place + 2]
    onward = (("output", exit.number),)
    return pipeline.flows(tables.BYPASS, onward, in_port=entry.number, eth_dst=labelled(bypass))


def turns_to(bypass: BypassPlan, entries: Iterable[Entry]) -> bool:
    """Whether one of these entries is a group that sends frames onto a bypass."""
    buckets = (bucket for entry in entries if isinstance(entry, Group) for bucket in entry.buckets)
    return any(("address", label(bypass)) in bucket for bucket in buckets)


def failover_group(
    bypass: BypassPlan, in_port: int, queued: Actions, pipeline: Pipeline
) -> Group | None:
    """The group that sends on a link, or else round it. None if the switch can have none."""
    if not pipeline.fails_over:
        return None
    link, way_round = bypass.link.number, bypass.path[0][0].number
    # A switch sends a frame back the way that it came only when told so by name.
    onward = IN_PORT if way_round == in_port else way_round
    buckets = (*queued, ("output", link)), (*queued, ("address", label(bypass)), ("output", onward))
    return pipeline.failover_group(Group(0, buckets, watched=(link, way_round)))
