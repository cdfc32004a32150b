"""What one switch can do with flows: what it has declared, and what its refusals have shown.

A flow has *needs*: its table, its match fields, and the kinds of instruction and action in it. When
a switch refuses a flow, the blame falls on a need that no flow which it holds has.
"""

from __future__ import annotations

from collections.abc import Iterable
from functools import lru_cache

from densecast.openflow.entries import IN_PORT, Effects, Flow, FlowKey
from densecast.openflow.pipeline import tables
from densecast.openflow.wire.matches import fields_of

SEVERAL_OUTPUTS, FAILOVER = "several outputs", "fast failover"
LIMIT_TABLE = frozenset({"metadata", "write-metadata", "write-actions", f"table {tables.LIMIT}"})
"""What it takes to meter unicast in a table of its own."""

ROOM = "room"
STAMPING = frozenset({"vlan_vid", "push", "tag", "pop", f"table {tables.LIMIT}", ROOM})
"""What it takes to carry unicast that has no route."""

BYPASSING = frozenset({FAILOVER, "address", "output to in_port"})
"""What it takes to be an end of a bypass."""

_TABLES = [f"table {table}" for table in tables.TABLES if table != tables.LIMIT]
ESSENTIAL = frozenset(
    {*_TABLES, "goto", "output", "in_port", "eth_type", "eth_src", "eth_dst", "ip_proto"}
    | {"ipv4_src", "ipv4_dst", "masked ipv4_dst", "masked eth_dst"}
)
"""Without any of these, a switch cannot be used."""

_LIKELIEST = [*_TABLES, "ipv6", SEVERAL_OUTPUTS, *sorted(LIMIT_TABLE), "queue", "meter", "group"]
_CONSEQUENCES = [
    (
        {"ipv6", "ipv6_src", "ipv6_dst"},
        "cannot match IPv6; IPv4 works, but no IPv6 channel passes through it",
    ),
    ({"icmpv6_type"}, "cannot match ICMPv6 types; IPv4 works, but its hosts' MLD may go unheard"),
    (
        LIMIT_TABLE,
        "has no metadata or no sixth table; hosts take more flows, and one that floods can crowd "
        "out the others' broadcast",
    ),
    ({SEVERAL_OUTPUTS}, "allows a flow too few outputs; flooding by a group"),
    ({"group"}, "has no ALL groups; replicating with plain output actions"),
    ({"meter"}, "has no meters; its links are unprotected, and its sources not policed"),
    ({"queue"}, "has no queues; links.stream_queue has no effect there"),
    ({"vlan_vid", "push", "tag", "pop"}, "cannot match or change VLAN tags; only untagged works"),
    ({ROOM}, "has run out of room for hosts' flows; unicast with no route needs the controller"),
    # These matter only to probes and to protected channels, for which `status` says so.
    (BYPASSING, ""),
]


class Abilities:
    """What a switch's tables can match and do. `lacking` has what none of them can."""

    def __init__(self) -> None:
        self.lacking: set[str] = set()
        self._lacking_in: dict[int, set[str]] = {}

    @property
    def obstacle(self) -> str | None:
        """Why the switch cannot be used, if it cannot."""
        if missing := self.lacking.intersection(_TABLES):
            return f"it lacks {min(missing)}, and densecast needs tables 0 to {len(_TABLES) - 1}"
        if missing := self.lacking & ESSENTIAL:
            return f"its flows cannot have {' or '.join(sorted(missing))}"
        if {SEVERAL_OUTPUTS, "group"} <= self.lacking:
            return "it can copy a frame neither by a flow nor by a group"
        return None

    @property
    def consequences(self) -> list[str]:
        """What the switch lacks and what follows from that, each as a sentence about it."""
        sentences = [text for needs, text in _CONSEQUENCES if text and self.lacking & needs]
        rest = self.lacking.difference(*[needs for needs, _ in _CONSEQUENCES])
        others = [*sorted(rest)]
        for table, needs in sorted(self._lacking_in.items()):
            others += [f"{need} in table {table}" for need in sorted(needs)]
        return sentences + [f"takes no flow with {need}; doing without" for need in others]

    def can(self, need: str, table: int) -> bool:
        return need not in self.lacking and need not in self._lacking_in.get(table, ())

    def can_all(self, needs: frozenset[str], table: int) -> bool:
        return needs.isdisjoint(self.lacking) and needs.isdisjoint(self._lacking_in.get(table, ()))

    def allows(self, key: FlowKey, effects: Effects) -> bool:
        if not (self.lacking or self._lacking_in):
            return True
        return self.can_all(frozenset(_needs(key, effects)), key.table)

    def declare_tables(self, count: int) -> None:
        self.lacking.update(f"table {table}" for table in tables.TABLES if table >= count)

    def declare_features(self, features: dict[int, set[str]]) -> None:
        """Take the match fields and instructions that each table says it has."""
        for rule in tables.RULES:
            if rule.table not in features:
                self.lacking.add(f"table {rule.table}")
            elif features[rule.table]:
                used = {*rule.by.split(), *(name for fields in rule.matches for name in fields)}
                used |= {"meter", "write-metadata", "write-actions"} & {*rule.does.split()}
                used |= set() if rule.goto is None else {"goto"}
                self.lacking |= used - features[rule.table]

    def learn(self, refused: Iterable[Flow], held: list[Flow], spared: frozenset[str]) -> None:
        """Blame each refused flow on one need that is not `spared`, if any can be at fault."""
        proven: dict[int, set[str]] = {}
        for flow in held:
            proven.setdefault(flow.key.table, set()).update(_needs(flow.key, flow.effects))
        anywhere = set(spared).union(*proven.values())
        most_outputs = max([_outputs(flow.effects) for flow in held], default=0)

        def suspects(flow: Flow) -> set[str]:
            needs = _needs(flow.key, flow.effects)
            longest = _outputs(flow.effects) > most_outputs
            return needs - anywhere or needs & ({SEVERAL_OUTPUTS} if longest else set())

        for flow in sorted(refused, key=lambda flow: len(suspects(flow))):
            table = flow.key.table
            if not self.allows(flow.key, flow.effects):
                continue
            if needs := suspects(flow):
                self.lacking.add(_likeliest(needs))
            elif needs := _needs(flow.key, flow.effects) - proven.get(table, set()) - ESSENTIAL:
                self._lacking_in.setdefault(table, set()).add(_likeliest(needs))


def _likeliest(needs: set[str]) -> str:
    return next((need for need in _LIKELIEST if need in needs), None) or min(needs)


def _needs(key: FlowKey, effects: Effects) -> set[str]:
    needs = {f"table {key.table}", *_effect_needs(effects)}
    for name, value in fields_of(key.match).items():
        needs.add(name)
        if isinstance(value, tuple):
            needs.add(f"masked {name}")
        if {name: value} == tables.IPV6:
            needs.add("ipv6")
    return needs


@lru_cache(1024)
def _effect_needs(effects: Effects) -> list[str]:
    present = {
        "meter": effects.meter is not None,
        "goto": effects.goto is not None,
        f"table {effects.goto}": effects.goto is not None,
        "write-actions": bool(effects.deferred),
        "write-metadata": effects.metadata is not None,
        "output to in_port": ("output", IN_PORT) in effects.actions,
        SEVERAL_OUTPUTS: _outputs(effects) > 1,
    }
    kinds = [kind for kind, _ in effects.actions + effects.deferred]
    return kinds + [need for need, is_present in present.items() if is_present]


def _outputs(effects: Effects) -> int:
    return sum(kind in ("output", "group") for kind, _ in effects.actions)
