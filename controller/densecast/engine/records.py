"""The rest of the engine as rows: switches, hosts, sources and memberships."""

from __future__ import annotations

from typing import Any, NamedTuple

from densecast.engine.engine import Engine
from densecast.engine.hosts import Host
from densecast.engine.members import Subscription
from densecast.engine.sources import Source
from densecast.igmp.membership import Filter
from densecast.ledger.events import Receiver
from densecast.ledger.records import Records
from densecast.network.discovery import PortState


class SwitchRow(NamedTuple):
    switch: int
    ports: dict[int, PortState]


class MemberRow(NamedTuple):
    """Timers are not stored. They start again, and the next query settles who is still there."""

    receiver: Receiver
    group: str
    filter: Filter
    version: int


KINDS: dict[str, type] = {
    "switch": SwitchRow,
    "host": Host,
    "source": Source,
    "subscription": Subscription,
    "member": MemberRow,
}


def key_of(kind: str, value: Any) -> object:
    if kind in ("subscription", "member"):
        return value.group, value.receiver
    return getattr(value, {"switch": "switch", "host": "mac", "source": "channel"}[kind])


def record(engine: Engine, kind: str, key: Any) -> object:
    """The present value under a key, or None if it is gone."""
    if kind == "switch":
        ports = engine.discovery.switches.get(key)
        return None if ports is None else SwitchRow(key, ports)
    if kind == "host":
        return engine.hosts.by_mac.get(key)
    if kind == "source":
        return engine.sources.by_channel.get(key)
    group, receiver = key
    if kind == "subscription":
        return engine.members.subscriptions.get(group, {}).get(receiver)
    if receiver not in engine.members.filters.get(group, ()):
        return None
    membership = engine.members.queriers[receiver.port].groups[group][receiver.host]
    return MemberRow(receiver, group, membership.filter, membership.version)


def restore(engine: Engine, rows: Records) -> None:
    for value in rows.get("switch", ()):
        engine.discovery.restore(*value)
    for value in rows.get("host", ()):
        engine.hosts.add(value)
    for value in rows.get("source", ()):
        engine.sources.add(value)
    for value in rows.get("subscription", ()):
        engine.members.file(value)
    engine.context.output.records.clear()
    for value in rows.get("member", ()):
        engine.members.restore(*value)
