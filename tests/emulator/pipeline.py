"""A switch's flows, groups and meters, and the messages that change them."""

from __future__ import annotations

import struct
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from itertools import chain
from typing import Any

from tests.emulator import errors, meters
from tests.emulator.errors import Refusal
from tests.emulator.instructions import (
    ANY,
    Action,
    Instructions,
    read_buckets,
    read_instructions,
    read_watched_ports,
)
from tests.emulator.limits import Limits
from tests.emulator.matches import Match, split_match
from tests.emulator.meters import Meter

ALL_TABLES = 0xFF
ALL, FAST_FAILOVER = 0, 3
_ADD, _MODIFY, _MODIFY_STRICT, _DELETE, _DELETE_STRICT = range(5)
_ALL_GROUPS, _ALL_METERS = 0xFFFFFFFC, 0xFFFFFFFF
_IDLE, _HARD, _DELETED, _GROUP_DELETED = range(4)
_SEND_REMOVED, _RESET_COUNTS = 1, 4
_FLOW_MOD = struct.Struct("!QQBBHHH4xIIH2x")


@dataclass
class Flow:
    """A flow entry. `shown` has its packets and octets as a switch whose counters lag reports."""

    table: int
    priority: int
    match: Match
    cookie: int
    instructions: bytes
    effects: Instructions
    idle_timeout: int
    hard_timeout: int
    flags: int
    made: float
    used: float
    packets: int = 0
    octets: int = 0
    shown: tuple[int, int] = (0, 0)


class Pipeline:
    """Holds a switch's entries, and changes them as messages ask or refuses to.

    `room` limits what it holds, by kind: "group", "meter", or a table's number.
    `live` says whether a port works, for fast-failover groups.
    `removed` gathers each removed flow that the controller asked to hear of, with the reason.
    """

    def __init__(self) -> None:
        self.tables: dict[int, dict[tuple[int, Match], Flow]] = {}
        self.groups: dict[int, bytes] = {}
        self.meters: dict[int, Meter] = {}
        self.room: dict[object, int] = {}
        self.limits = Limits()
        self.group_types = {ALL, FAST_FAILOVER}
        self.live: Callable[[int], bool] = lambda port: True
        self.max_meter = 2**16
        self.band_types = 1 << meters.DROP
        self.meter_flags = meters.KBPS | meters.PKTPS | meters.BURST | meters.STATS
        self.removed: list[tuple[Flow, int]] = []
        self._has_timeouts = False

    def flow_mod(self, body: bytes, now: float = 0) -> None:
        cookie, mask, number, command, idle, hard, priority, port, group, flags = (
            _FLOW_MOD.unpack_from(body)
        )
        match, instructions = split_match(body[_FLOW_MOD.size :])
        strict = priority if command in (_MODIFY_STRICT, _DELETE_STRICT) else None
        cookie *= self.limits.keeps_cookies or command != _ADD
        if command in (_DELETE, _DELETE_STRICT):
            self.limits.check(not self.limits.refuses_deletions, errors.NOT_PERMITTED)
            self._remove(self.select(number, match, cookie, mask, strict, port, group), _DELETED)
            return
        effects = read_instructions(instructions, match.needs_tag)
        self.limits.check_flow(number, match, effects)
        self._check(number, effects)
        if command != _ADD:
            for flow in self.select(number, match, cookie, mask, strict):
                flow.instructions, flow.effects = instructions, effects
            return
        flow = Flow(
            number, priority, match, cookie, instructions, effects, idle, hard, flags, now, now
        )
        table = self.tables.setdefault(number, {})
        if self.limits.blurs_masks:
            self._remove([old for old in table.values() if _blurred(old, flow)], _DELETED)
        if old := table.get((priority, match)):
            if not flags & _RESET_COUNTS:
                flow.packets, flow.octets, flow.shown = old.packets, old.octets, old.shown
        elif len(table) >= self.room.get(number, len(table) + 1) or (
            self.limits.most_flows and len(self.flows()) >= self.limits.most_flows
        ):
            raise Refusal(*errors.TABLE_FULL)
        table[priority, match] = flow
        self._has_timeouts |= bool(idle or hard)

    def group_mod(self, body: bytes) -> None:
        command, kind, id = struct.unpack_from("!HBxI", body)
        if command > _MODIFY:
            naming = [user for user, held in self.groups.items() if body[4:8] in held[6:]]
            if any(("group", id) in bucket for user in naming for bucket in self.buckets(user)):
                raise Refusal(*errors.CHAINED_GROUP)
            self._delete("group", self.groups, list(self.groups) if id == _ALL_GROUPS else [id])
            return
        if kind not in self.group_types:
            raise Refusal(*errors.BAD_GROUP_TYPE)
        buckets, limits = read_buckets(body[8:]), self.limits
        limits.check(id <= (limits.highest_id or id), errors.INVALID_GROUP)
        limits.check(len(buckets) <= (limits.most_buckets or len(buckets)), errors.OUT_OF_BUCKETS)
        for bucket in buckets:
            self.check_groups(bucket)
        refusals = errors.GROUP_EXISTS, errors.OUT_OF_GROUPS, errors.UNKNOWN_GROUP
        self._check_place("group", self.groups, command, id, *refusals)
        self.groups[id] = body[2:]

    def meter_mod(self, body: bytes, now: float = 0) -> None:
        command, flags, id = struct.unpack_from("!HHI", body)
        if command > _MODIFY:
            self._delete("meter", self.meters, list(self.meters) if id == _ALL_METERS else [id])
            return
        meter, limits = Meter(body[2:], now), self.limits
        limits.check(id <= (limits.highest_id or id), errors.INVALID_METER)
        limits.check(flags & meters.PKTPS or meter.rate in limits.meter_rates, errors.BAD_RATE)
        if rest := -meter.rate % limits.meter_rate_step:
            meter = Meter(body[2:12] + (meter.rate + rest).to_bytes(4, "big") + body[16:], now)
        if not 0 < id <= self.max_meter:
            raise Refusal(*errors.INVALID_METER)
        if flags & ~self.meter_flags or (flags & meters.KBPS and flags & meters.PKTPS):
            raise Refusal(*errors.BAD_METER_FLAGS)
        if meter.band != meters.DROP or not self.band_types:
            raise Refusal(*errors.BAD_BAND)
        if not meter.rate:
            raise Refusal(*errors.BAD_RATE)
        refusals = errors.METER_EXISTS, errors.OUT_OF_METERS, errors.UNKNOWN_METER
        self._check_place("meter", self.meters, command, id, *refusals)
        self.meters[id] = meter

    def wipe(self) -> None:
        """Lose every entry, as in a reboot. Its limits stay."""
        for entries in (self.tables, self.groups, self.meters):
            entries.clear()

    def flows(self, table: int = ALL_TABLES) -> list[Flow]:
        tables = self.tables.values() if table == ALL_TABLES else [self.tables.get(table, {})]
        return list(chain.from_iterable(flows.values() for flows in tables))

    def select(
        self,
        table: int,
        match: Match,
        cookie: int,
        mask: int,
        priority: int | None = None,
        port: int = ANY,
        group: int = ANY,
    ) -> list[Flow]:
        """The flows that a request applies to. With a `priority` it is strict."""
        if priority is not None:
            numbers = self.tables if table == ALL_TABLES else [table]
            exact = [self.tables.get(number, {}).get((priority, match)) for number in numbers]
            found = [flow for flow in exact if flow]
        else:
            found = self.flows(table)
            if match.mask:
                found = [flow for flow in found if match.covers(flow.match)]
        if mask:
            found = [flow for flow in found if flow.cookie & mask == cookie & mask]
        for kind, id in (("output", port), ("group", group)):
            if id != ANY:
                found = [flow for flow in found if flow.effects.uses(kind, id)]
        return found

    def expire(self, now: float) -> None:
        if self._has_timeouts:
            self._remove_if(lambda flow: 0 < flow.hard_timeout <= now - flow.made, _HARD)
            self._remove_if(lambda flow: 0 < flow.idle_timeout <= now - flow.used, _IDLE)

    def buckets(self, group: int) -> tuple[tuple[Action, ...], ...]:
        return read_buckets(self.groups[group][6:]) if group in self.groups else ()

    def running_buckets(self, group: int) -> tuple[tuple[Action, ...], ...]:
        """The buckets that a frame goes through now: all, or the first whose port is live."""
        if self.groups[group][0] != FAST_FAILOVER:
            return self.buckets(group)
        watched = zip(read_watched_ports(self.groups[group][6:]), self.buckets(group))
        return tuple(bucket for port, bucket in watched if self.live(port))[:1]

    def ports_of(self, flow: Flow) -> Iterator[int]:
        """The ports that a flow names, itself or through its group."""
        actions = list(flow.effects.apply + flow.effects.write)
        for kind, id in actions:
            if kind == "group":
                actions += [action for bucket in self.running_buckets(id) for action in bucket]
            elif kind == "output":
                yield id

    def contents(self) -> dict[Any, Any]:
        """All that it holds, to compare with another."""
        return {
            **{(f.table, f.priority, f.match): (f.cookie, f.instructions) for f in self.flows()},
            **{("group", id): body for id, body in self.groups.items()},
            **{("meter", id): meter.config for id, meter in self.meters.items()},
        }

    def check_groups(self, actions: Iterable[Action]) -> None:
        for kind, id in actions:
            if kind == "group" and id not in self.groups:
                raise Refusal(*errors.BAD_OUT_GROUP)

    def _check(self, table: int, effects: Instructions) -> None:
        if table >= ALL_TABLES - 1:
            raise Refusal(*errors.BAD_TABLE)
        if effects.goto is not None and effects.goto <= table:
            raise Refusal(*errors.BAD_GOTO)
        if effects.meter is not None and effects.meter not in self.meters:
            raise Refusal(*errors.UNKNOWN_METER)
        self.check_groups(effects.apply + effects.write)

    def _check_place(self, kind: str, held: dict, command: int, id: int, *refusals: tuple) -> None:
        exists, full, unknown = refusals
        if command == _ADD and id in held:
            raise Refusal(*exists)
        if command == _ADD and len(held) >= self.room.get(kind, len(held) + 1):
            raise Refusal(*full)
        if command == _MODIFY and id not in held:
            raise Refusal(*unknown)

    def _delete(self, kind: str, held: dict, ids: list[int]) -> None:
        """Delete groups or meters, and the flows that use them (sections 6.5 and 6.6)."""
        reason = _GROUP_DELETED if kind == "group" else _DELETED
        self.limits.check(not self.limits.refuses_deletions, errors.NOT_PERMITTED)
        for id in ids:
            if held.pop(id, None):
                packed = id.to_bytes(4, "big")
                naming = [flow for flow in self.flows() if packed in flow.instructions]
                self._remove([flow for flow in naming if flow.effects.uses(kind, id)], reason)

    def _remove_if(self, condition: Callable[[Flow], bool], reason: int) -> None:
        self._remove(list(filter(condition, self.flows())), reason)

    def _remove(self, flows: list[Flow], reason: int) -> None:
        for flow in flows:
            del self.tables[flow.table][flow.priority, flow.match]
            if flow.flags & _SEND_REMOVED:
                self.removed.append((flow, reason))


def _blurred(a: Flow, b: Flow) -> bool:
    """Whether two flows differ, but only in an IPv6 address of multicast that each masks."""
    differing = {name for name, _ in a.match.fields.items() ^ b.match.fields.items()}
    return a.priority == b.priority and differing == {"ipv6_dst"} and a.match.mask != b.match.mask
