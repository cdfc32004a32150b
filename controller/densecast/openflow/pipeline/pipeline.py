"""Making a rule's flows for one switch, with the groups and meters that it can give them."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from densecast.engine.forwarding import SwitchPlan
from densecast.engine.topology.bonds import BondPlan
from densecast.openflow.entries import (
    POP,
    Actions,
    Effects,
    Entry,
    Flow,
    FlowKey,
    Group,
    Key,
    Meter,
    PartKey,
)
from densecast.openflow.pipeline.abilities import (
    BYPASSING,
    FAILOVER,
    LIMIT_TABLE,
    SEVERAL_OUTPUTS,
    STAMPING,
    Abilities,
)
from densecast.openflow.pipeline.cookies import MARK
from densecast.openflow.pipeline.ids import Ids
from densecast.openflow.pipeline.meters import (
    EACH_SENDER,
    LINK,
    SENDER,
    Allowance,
    MeterName,
    Meters,
    link_allowances,
)
from densecast.openflow.pipeline.tables import CHANNELS, DESTINATIONS, LIMIT, TAGGED, Rule
from densecast.openflow.wire.errors import Cause
from densecast.openflow.wire.features import GroupFeatures, MeterFeatures
from densecast.openflow.wire.matches import match

MOST_COPIES = 1000
"""One flow or group makes no more copies than this, so that it fits into a message."""

_effects = lru_cache(16384)(Effects)
"""Flows that do the same share one object."""


class Copies(NamedTuple):
    """Two ways to send a frame to some ports: as one list of actions, and as a group's buckets."""

    actions: Actions = ()
    buckets: tuple[Actions, ...] = ()


def queued(queue: int | None) -> Actions:
    return () if queue is None else (("queue", queue),)


@lru_cache(4096)
def _copies(ports: tuple[int, ...], untagged: tuple[int, ...], queue: int | None) -> Copies:
    first = queued(queue if ports else None)
    plain = [("output", port) for port in untagged]
    tagged = [("output", port) for port in ports if port not in untagged]
    return Copies(
        actions=(*first, *tagged, *[POP] * bool(plain), *plain),
        buckets=tuple([(*first, *[POP] * (port in untagged), ("output", port)) for port in ports]),
    )


def vlan_vid(vlan: int) -> int:
    """The value by which OpenFlow matches a VLAN. The untagged segment is VLAN 0."""
    return TAGGED | vlan if vlan else 0


class Pipeline:
    """One switch's abilities and ids. A flow that the switch could not take is left out.

    `allowances` has what the meters of other traffic are to pass. `inherited` has what the switch
    held when it connected, so that a flow which is still wanted keeps its group and its meter.
    The switch `may_stamp` unrouted unicast unless another would take a stamped frame for any other.
    """

    def __init__(self, tables: int, groups: GroupFeatures, meters: MeterFeatures) -> None:
        self.abilities = Abilities()
        self.groups = Ids[Hashable](groups.copying)
        self.meters = Meters(meters)
        self.allowances: dict[MeterName, Allowance] = {}
        self.bonds: dict[int, BondPlan] = {}
        self.linked: tuple[int, ...] = ()
        self.inherited: Mapping[Key, Entry] = {}
        self.may_stamp = True
        self._most_buckets = MOST_COPIES
        self.abilities.declare_tables(tables)
        declared = {"group": groups.copying, FAILOVER: groups.failover, "meter": meters.most}
        self.abilities.lacking.update(need for need, most in declared.items() if not most)

    @property
    def consequences(self) -> list[str]:
        """How the switch falls short, each as a sentence about it."""
        return self.abilities.consequences + self.meters.consequences

    @property
    def has_limit_table(self) -> bool:
        """Whether unicast is metered in a table of its own, rather than by each host's flow."""
        return self.abilities.can_all(LIMIT_TABLE | {"meter"}, LIMIT)

    @property
    def carries_stamps(self) -> bool:
        """Whether the switch can stamp unrouted unicast, pass it on and deliver it."""
        can_all = self.abilities.can_all
        return self.may_stamp and can_all(STAMPING, DESTINATIONS) and can_all(STAMPING, LIMIT)

    @property
    def kinds(self) -> list[str]:
        """The kinds of entry that the switch can hold."""
        return ["flow", *[kind for kind in ("group", "meter") if self.ids(kind).most]]

    @property
    def fails_over(self) -> bool:
        """Whether the switch can send a stream round a failed link, and take one off a bypass."""
        return self.abilities.lacking.isdisjoint(BYPASSING)

    @property
    def has_usual_keys(self) -> bool:
        """Whether `keys` gives one key for each match, with all the fields asked for."""
        return not self.bonds and self.abilities.can("vlan_vid", CHANNELS)

    def take_plan(self, plan: SwitchPlan) -> None:
        """Take those parts of a plan that the flows of hosts and channels depend on too."""
        self.allowances = link_allowances(plan.limits, plan.metered)
        self.bonds = {bond.members[0]: bond for bond in plan.bonds}
        self.linked = plan.linked

    def allowance(self, name: MeterName) -> Allowance | None:
        if name.purpose == SENDER:
            return self.allowances[EACH_SENDER]._replace(name=name)
        return self.allowances.get(name)

    def ids(self, kind: str) -> Ids[Any]:
        return self.groups if kind == "group" else self.meters.ids

    def protects(self, port: int) -> bool:
        """Whether a meter holds back the other traffic that a port sends."""
        name, ids = MeterName(LINK, port), self.meters.ids
        if name in ids.by_name or self.has_limit_table:
            return name in ids.by_name
        # The meter comes with the first flow that leads a host's unicast to that port.
        usable = "meter" not in self.abilities.lacking and name not in ids.refused
        return usable and name in self.allowances and ids.has_room()

    def keys(self, rule: Rule, **values: Any) -> tuple[FlowKey, ...]:
        """The keys of a rule's flows, with these values for the fields that it leaves open.

        A flow for a bond's port is needed once for each of its members.
        """
        if values.get("vlan_vid") == 0 and not self.abilities.can("vlan_vid", rule.table):
            del values["vlan_vid"]
        if self.bonds and (bond := self.bonds.get(values.get("in_port", 0))):
            each = [{**values, "in_port": member} for member in bond.members]
            return tuple([key for values in each for key in _keys(rule, tuple(values.items()))])
        return _keys(rule, tuple(values.items()))

    def copies(
        self, ports: tuple[int, ...], untagged: tuple[int, ...], queue: int | None = None
    ) -> Copies:
        """Send a frame to `ports`, and take its tag off for those of them that are `untagged`."""
        if bonds := self.bonds:
            ports, untagged = (
                tuple([bonds[port].sender if port in bonds else port for port in some])
                for some in (ports, untagged)
            )
        return _copies(ports, untagged, queue)

    def flows(
        self, rule: Rule, actions: Actions = (), allowance: Allowance | None = None, **values: Any
    ) -> list[Entry]:
        """A rule's flows for some values of its fields, and the meter of their allowance."""
        effects, entries = _effects(rule.actions + actions, goto=rule.goto), []
        for key in self.keys(rule, **values):
            entries += self.flow(key, effects, allowance)
        return entries

    def metered_flows(self, rule: Rule, allowance: Allowance | None, **values: Any) -> list[Entry]:
        """The flows of a rule that is there only for its meter, or none if it can have none."""
        entries = self.flows(rule, allowance=allowance, **values)
        return entries if entries and isinstance(entries[0], Meter) else []

    def flow(
        self, key: FlowKey, effects: Effects, allowance: Allowance | None = None, cookie: int = MARK
    ) -> list[Entry]:
        """One flow, after its meter if it can have one."""
        if not self.abilities.allows(key, effects):
            return []
        if allowance and self.abilities.can("meter", key.table):
            meter = self.meters.make(allowance, next(self._inherited(key, "meter"), None))
            if meter:
                return [meter, Flow(key, cookie, _metered(effects, meter.id))]
        return [Flow(key, cookie, effects)]

    def replicate(
        self, key: FlowKey, name: Hashable, copies: Copies, prefer_group: bool
    ) -> tuple[list[Group], Effects] | None:
        """The groups and the effects by which a flow makes copies. None if it cannot make them."""
        can, buckets, most = self.abilities.can, copies.buckets, self._most_buckets
        if len(buckets) <= 1:
            return [], _effects(copies.actions)
        fits = len(buckets) <= MOST_COPIES and can(SEVERAL_OUTPUTS, key.table)
        if (
            (prefer_group or not fits)
            and can("group", key.table)
            and self.abilities.allows(key, Effects())
        ):
            inherited, groups = self._inherited(key, "group"), []
            for first in range(0, len(buckets), most):
                if (id := self.groups.take((name, first), next(inherited, None))) is None:
                    break
                groups.append(Group(id, buckets[first : first + most]))
            else:
                return groups, _effects(tuple([("group", group.id) for group in groups]))
        return ([], _effects(copies.actions)) if fits else None

    def failover_group(self, group: Group) -> Group | None:
        """Give an id to a group that is named by what it does. None if there is none to have.

        While its link does not work, the bypass comes first, since the port may seem to be live.
        """
        turned = group._replace(buckets=group.buckets[::-1], watched=group.watched[::-1])
        held = (entry for entry in self.inherited.values() if isinstance(entry, Group))
        same = (entry.id for entry in held if entry._replace(id=group.id) in (group, turned))
        id = self.groups.take(group, None if group in self.groups.by_name else next(same, None))
        if id is None:
            return None
        return (group if group.watched[0] in self.linked else turned)._replace(id=id)

    def failover_groups(self) -> list[Group]:
        """The fast-failover groups that have ids, as they should now be."""
        names = [name for name in self.groups.by_name if isinstance(name, Group)]
        return [group for group in map(self.failover_group, names) if group]

    def retuned(self, allowances: Iterable[Allowance]) -> list[Meter]:
        """Take new allowances for other traffic, and return the installed meters that change."""
        known = self.allowances
        changed = {new.name: new for new in allowances if known.get(new.name, new) != new}
        known |= changed
        numbered = self.meters.ids.by_name
        senders = (
            [name for name in numbered if name.purpose == SENDER] if EACH_SENDER in changed else []
        )
        return self.meters_of([*(name for name in changed if name in numbered), *senders])

    def meters_of(self, names: Iterable[MeterName]) -> list[Meter]:
        """The meters of other traffic with these names, as they should now be."""
        allowances = filter(None, map(self.allowance, names))
        return [meter for meter in map(self.meters.make, allowances) if meter]

    def forget(self, key: PartKey) -> None:
        """Free the id of a group or a meter that has been deleted."""
        self.ids(key.kind).release(key.id)
        if key.kind == "group":
            self.groups.refused.clear()  # There may be room for them now.

    def adapt(
        self, part: Group | Meter, cause: Cause, installed: bool, accepted: list[Entry]
    ) -> bool:
        """Change a refused group or meter for another try. False if flows must do without it.

        `accepted` has the entries of its kind that the switch holds.
        """
        ids = self.ids(part.key.kind)
        if not installed and ids.step_aside(part.id, cause, bool(accepted)):
            return True
        if isinstance(part, Meter):
            adapted = self.meters.adapt(part, cause, [e for e in accepted if isinstance(e, Meter)])
        elif adapted := cause is Cause.TOO_MANY_BUCKETS and len(part.buckets) > 2:
            self._most_buckets = min(self._most_buckets, len(part.buckets) - 1)
        elif part.watched and cause is not Cause.FULL:
            self.abilities.lacking.add(FAILOVER)
        if not adapted:
            ids.refuse(part.id)
        if not installed:
            ids.release(part.id)
        return adapted

    def _inherited(self, key: FlowKey, kind: str) -> Iterator[int]:
        if key in self.inherited:
            yield from (part.id for part in self.inherited[key].parts if part.kind == kind)


@lru_cache(16384)
def _metered(effects: Effects, meter: int) -> Effects:
    return effects._replace(meter=meter)


@lru_cache(8192)
def _keys(rule: Rule, values: tuple[tuple[str, Any], ...]) -> tuple[FlowKey, ...]:
    matches = [match(**fields, **dict(values)) for fields in rule.matches]
    return tuple([FlowKey(rule.table, rule.priority, fields) for fields in matches])
