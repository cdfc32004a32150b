"""The engine as plain records: switches, hosts, sources, memberships, routers, costs and blocks.

A record may be stored as a list of its fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from densecast.engine.membership.blocks import Block
from densecast.engine.membership.interests import MemberRecord, Subscription
from densecast.engine.membership.routers import RouterRecord
from densecast.engine.topology.hosts import Host
from densecast.engine.traffic.sources import Source
from densecast.network.links import Port
from densecast.network.ports import PortState


class SwitchRecord(NamedTuple):
    switch: int
    ports: dict[int, PortState]


class CostRecord(NamedTuple):
    """A cost that was set through the API."""

    port: Port
    cost: float


KINDS: dict[str, type] = {
    "switch": SwitchRecord,
    "host": Host,
    "source": Source,
    "subscription": Subscription,
    "member": MemberRecord,
    "router": RouterRecord,
    "cost": CostRecord,
    "block": Block,
}

FOLLOWED_KINDS = ("host", "source", "subscription", "member", "cost", "block")
"""The kinds that can be forgotten and restored one by one, as a standby does."""


def key_of(kind: str, value: Any) -> object:
    if kind in ("subscription", "member"):
        return (value.group, value.vlan), value.receiver
    fields = {"host": "id", "source": "channel", "router": "segment"}
    return getattr(value, fields[kind]) if kind in fields else value[0]
