"""The engine as plain records: switches, hosts, sources, memberships, routers and costs.

A record may be stored as a list of its fields, so a new field goes last, with a default.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from densecast.engine.context import Context, Part
from densecast.engine.membership.interests import Subscription
from densecast.engine.membership.membership import Memberships
from densecast.engine.membership.routers import SegmentId
from densecast.engine.topology.hosts import Host
from densecast.engine.topology.topology import LiveTopology
from densecast.engine.traffic.sources import Source, SourceTable
from densecast.igmp.addresses import family
from densecast.igmp.membership import Filter
from densecast.igmp.messages import Hello, Query
from densecast.igmp.querier import Wants
from densecast.ledger.events import Receiver
from densecast.ledger.records import Records
from densecast.network.links import Port
from densecast.network.ports import PortState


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

    segment: SegmentId
    queries: tuple[Query, ...]
    hellos: tuple[Hello, ...]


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
}

FOLLOWED_KINDS = ("host", "source", "subscription", "member", "cost")
"""The kinds that can be forgotten and restored one by one, as a standby does."""


def key_of(kind: str, value: Any) -> object:
    if kind in ("subscription", "member"):
        return (value.group, value.vlan), value.receiver
    fields = {"switch": "switch", "host": "id", "source": "channel", "router": "segment"}
    return getattr(value, fields.get(kind, "port"))


class Recorder(Part):
    """Turns the engine's parts into records, and back."""

    def __init__(
        self,
        context: Context,
        topology: LiveTopology,
        membership: Memberships,
        sources: SourceTable,
    ) -> None:
        super().__init__(context)
        self._topology = topology
        self._membership = membership
        self._sources = sources

    def record(self, kind: str, key: Any) -> object:
        """The present record under a key, or None if it is gone."""
        if kind == "switch":
            ports = self._topology.ports.switches.get(key)
            return None if ports is None else SwitchRecord(key, ports)
        if kind == "host":
            return self._topology.hosts.by_id.get(key)
        if kind == "source":
            return self._sources.by_channel.get(key)
        if kind == "cost":
            costs = self._topology.wiring.costs
            return CostRecord(key, costs[key]) if key in costs else None
        if kind == "router":
            router = self._membership.routers.ports.get(key)
            heard = router.presence.messages if router else []
            queries = tuple(message for message in heard if isinstance(message, Query))
            hellos = tuple(message for message in heard if isinstance(message, Hello))
            return RouterRecord(key, queries, hellos) if heard else None
        (group, vlan), receiver = key
        if kind == "subscription":
            return self._membership.interests.subscriptions.get((group, vlan), {}).get(receiver)
        if receiver not in self._membership.interests.filters.get((group, vlan), ()):
            return None
        querier = self._membership.queriers.at[receiver.port][vlan, family(group)]
        membership = querier.groups[group][receiver.host]
        return MemberRecord(receiver, group, membership.filter, membership.version, vlan)

    def forget(self, kind: str, value: Any) -> None:
        """Take out a restored record of one of `FOLLOWED_KINDS`."""
        if kind == "host":
            self._topology.hosts.remove(self._topology.hosts.by_id[value.id])
        elif kind == "source":
            self._sources.forget(value.channel)
        elif kind == "cost":
            del self._topology.wiring.costs[value.port]
        elif kind == "subscription":
            self._membership.forget_subscription(value)
        else:
            self._membership.forget_member(value.receiver, (value.group, value.vlan))

    def restore(self, records: Records) -> None:
        """Give a new engine the state that these records came from."""
        self._topology.restore({each.switch: each.ports for each in records.get("switch", ())})
        for host in records.get("host", ()):
            self._topology.hosts.add(host)
        for source in records.get("source", ()):
            self._sources.add(source)
        for subscription in records.get("subscription", ()):
            self._membership.interests.add_subscription(subscription)
        self._topology.wiring.costs.update(records.get("cost", ()))
        self._output.records.clear()
        for member in records.get("member", ()):
            wants = Wants(member.receiver.host, member.group, member.filter)
            self._membership.restore(member.receiver.port, member.vlan, wants, member.version)
        for segment, queries, hellos in records.get("router", ()):
            for message in (*queries, *hellos):
                self._membership.routers.hear(segment.port, segment.vlan, message)
                self._membership.queriers.receive(segment.port, segment.vlan, message)
            self._output.records.add(("router", segment))
