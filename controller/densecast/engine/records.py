"""The engine as plain records: switches, hosts, sources, memberships and routers.

A record may be stored as a list of its fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from densecast.engine.engine import Engine
from densecast.engine.hosts import Host
from densecast.engine.interests import Subscription
from densecast.engine.routers import Segment
from densecast.engine.sources import Source
from densecast.igmp.addresses import family
from densecast.igmp.membership import Filter
from densecast.igmp.messages import Hello, Query
from densecast.ledger.events import Receiver
from densecast.ledger.records import Records
from densecast.network.discovery import PortState


class SwitchRecord(NamedTuple):
    switch: int
    ports: dict[int, PortState]


class MemberRecord(NamedTuple):
    """Timers are not stored. They start again, and the next query settles who is still there."""

    receiver: Receiver
    group: str
    filter: Filter
    version: int
    vlan: int = 0


class RouterRecord(NamedTuple):
    """The routers heard at a port, each by its last query or hello. Their timers start again."""

    segment: Segment
    queries: tuple[Query, ...]
    hellos: tuple[Hello, ...]


KINDS: dict[str, type] = {
    "switch": SwitchRecord,
    "host": Host,
    "source": Source,
    "subscription": Subscription,
    "member": MemberRecord,
    "router": RouterRecord,
}


def key_of(kind: str, value: Any) -> object:
    if kind in ("subscription", "member"):
        return (value.group, value.vlan), value.receiver
    fields = {"switch": "switch", "host": "id", "source": "channel", "router": "segment"}
    return getattr(value, fields[kind])


def record(engine: Engine, kind: str, key: Any) -> object:
    """The present record under a key, or None if it is gone."""
    if kind == "switch":
        ports = engine.discovery.switches.get(key)
        return None if ports is None else SwitchRecord(key, ports)
    if kind == "host":
        return engine.hosts.by_id.get(key)
    if kind == "source":
        return engine.sources.by_channel.get(key)
    if kind == "router":
        router = engine.members.routers.ports.get(key)
        heard = router.presence.messages if router else []
        queries = tuple(message for message in heard if isinstance(message, Query))
        hellos = tuple(message for message in heard if isinstance(message, Hello))
        return RouterRecord(key, queries, hellos) if heard else None
    (group, vlan), receiver = key
    if kind == "subscription":
        return engine.members.interests.subscriptions.get((group, vlan), {}).get(receiver)
    if receiver not in engine.members.interests.filters.get((group, vlan), ()):
        return None
    querier = engine.members.queriers.at[receiver.port][vlan, family(group)]
    membership = querier.groups[group][receiver.host]
    return MemberRecord(receiver, group, membership.filter, membership.version, vlan)


def restore(engine: Engine, records: Records) -> None:
    """Give a new engine the state that these records came from."""
    for switch in records.get("switch", ()):
        engine.discovery.restore(*switch)
    for host in records.get("host", ()):
        engine.hosts.add(host)
    for source in records.get("source", ()):
        engine.sources.add(source)
    for subscription in records.get("subscription", ()):
        engine.members.interests.add_subscription(subscription)
    engine.output.records.clear()
    for member in records.get("member", ()):
        engine.members.restore(*member)
    for segment, queries, hellos in records.get("router", ()):
        for message in (*queries, *hellos):
            engine.members.routers.hear(segment.port, segment.vlan, message)
            engine.members.queriers.receive(segment.port, segment.vlan, message)
        engine.output.records.add(("router", segment))
