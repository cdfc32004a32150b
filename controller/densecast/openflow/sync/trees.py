"""How far each channel's tree has got in the switches, and which of them take a step next.

A channel takes one step at a time. It waits until every switch has confirmed its last one, until
each switch of the next has room in its window, and before a turn until the stream has had time to
cross the new branch. Where switches are short of room, the dearest channels go first.
"""

from __future__ import annotations

import math
from collections.abc import Container, Iterable, Iterator, Mapping, Set
from contextlib import contextmanager
from typing import NamedTuple

from densecast.engine.forwarding import Forwarding, Hop
from densecast.network.links import Port
from densecast.openflow.sync.bypasses import WantedBypasses
from densecast.openflow.sync.rollout import Hops, Step, after, next_step, to_turn, way_up
from densecast.openflow.sync.tables import Tables

CHANGES_PER_HOP = 2

MOST_CLEARED = 500
"""After a repair, about this many hops that it left cut off are cleared away in one step."""

CROSSING_MARGIN = 1.25
"""A switch turns to a new branch after this many times the stream's measured way to it."""


class Batch(NamedTuple):
    """Hops to send to one switch together."""

    switch: int
    hops: Hops
    break_first: bool


class _Crossing(NamedTuple):
    step: Step
    until: float


class Trees:
    """Brings each channel's installed hops to the wanted ones, a step at a time.

    `_doubted` has the switches at which a channel's wanted hop may have changed, and `_pending`
    the wanted hops that differ from those `_installed`. A switch that has not been read may have
    `_assumed` hops, which count as installed. It has no room, and is `needed` if a step is for it.
    """

    def __init__(
        self, forwarding: Forwarding, links: Container[Port], tables: Mapping[int, Tables]
    ) -> None:
        self._links = links
        self.bypasses = WantedBypasses()
        self._forwarding = forwarding
        self._tables = tables
        self._installed: dict[int, dict[int, Hop]] = {}
        self._assumed: dict[int, Hops] = {}
        self.needed: set[int] = set()
        self._doubted: dict[int, set[int]] = {}
        self._pending: dict[int, Hops] = {}
        self._stale: set[int] = set()
        self._awaited: dict[int, set[int]] = {}
        self._outdated: dict[int, set[int]] = {}
        self._cut_off: set[int] = set()
        self._cleared = 0  # Their hops that have been let go in this step.
        self._parked: dict[int, set[int]] = {}
        self._crossing: dict[int, _Crossing] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._stale)

    @property
    def has_steps(self) -> bool:
        """Whether `next_batches` may have anything to send."""
        return bool(self._stale or self._cut_off)

    @property
    def settled(self) -> bool:
        return not any((self._stale, self._awaited, self._parked, self._crossing, self._cut_off))

    def installed(self, number: int, switch: int) -> Hop | None:
        return self._installed.get(number, {}).get(switch)

    def moving(self, number: int) -> Mapping[int, Hop]:
        """A channel's installed hops if any has yet to turn to another port, or else none."""
        installed = self._installed.get(number, {})
        pending = self._bring_up_to_date(number, installed)
        return installed if to_turn(installed, pending) else {}

    def changing_at(self, switch: int) -> list[int]:
        """The channels that need a new or another hop at a switch."""
        numbers = sorted({*self._pending, *self._doubted})
        return [
            n for n in numbers if self._bring_up_to_date(n, self._installed.get(n, {})).get(switch)
        ]

    def wanted_at(self, switch: int) -> Hops:
        """The hops that a switch should have, by channel, with the dearest first."""
        numbers = self._by_rank(self._forwarding.channels_at(switch))
        return {number: self._forwarding.hop(number, switch) for number in numbers}

    def assume(self, switches: Set[int]) -> None:
        """Count the hops that are now wanted at some switches as installed, until `first_hops`.

        It goes channel by channel, which is much quicker than switch by switch.
        """
        self._assumed |= {switch: {} for switch in switches}
        for number in self._forwarding.numbers():
            for switch in filter(switches.__contains__, self._forwarding.switches_of(number)):
                self._assumed[switch][number] = hop = self._forwarding.hop(number, switch)
                self._record(number, switch, hop)

    def first_hops(self, switch: int) -> Hops:
        """The hops to send a switch that has just been read.

        If some were assumed, it gets those. What has changed since must follow in the usual order.
        """
        if (hops := self._assumed.pop(switch, None)) is None:
            return self.wanted_at(switch)
        return {number: hops[number] for number in self._by_rank(hops)}

    def unwatched(self, switch: int, numbers: Iterable[int]) -> Iterator[int]:
        """Those of some channels whose hop at a switch only drops, and is to stay so."""
        for number in numbers:
            hop = self.installed(number, switch)
            at_rest = number not in self._awaited and hop == self._forwarding.hop(number, switch)
            if hop and not hop.outputs and at_rest:
                yield number

    def mark(self, numbers: Iterable[int]) -> None:
        """Note that these channels' wanted hops may have changed, at any switch."""
        for number in numbers:
            self.mark_at(number, self._forwarding.switches_of(number))
            self.mark_at(number, [*self._installed.get(number, ()), *self._pending.get(number, ())])

    def mark_at(self, number: int, switches: Iterable[int]) -> None:
        """Note that a channel's wanted hops may have changed at these switches."""
        self._doubted.setdefault(number, set()).update(switches)
        self._stale.add(number)

    def resend(self, switch: int, numbers: Iterable[int]) -> None:
        """Have a switch sent its hops of these channels again, since their entries have changed."""
        for number in numbers:
            self._outdated.setdefault(number, set()).add(switch)
            self._stale.add(number)

    def step(self, now: float) -> None:
        """Wake the channels whose stream has crossed, or whose switch has room again."""
        self._cleared = 0
        self._stale.update(n for n, crossing in self._crossing.items() if crossing.until <= now)
        for switch in list(self._parked):
            self.unpark(switch)

    def unpark(self, switch: int) -> None:
        """Wake the dearest channels that wait for room at a switch, as many as it has room for."""
        if not (parked := self._parked.get(switch)) or switch in self._assumed:
            return
        room = self._tables[switch].session.room if switch in self._tables else math.inf
        if room > 0:
            most = math.ceil(min(len(parked), room / CHANGES_PER_HOP))
            woken = self._by_rank(parked)[:most]
            self._stale.update(woken)
            parked.difference_update(woken)
            if not parked:
                del self._parked[switch]

    def next_batches(self, now: float, repairing: bool) -> list[Batch]:
        """Take the next step of every stale channel that is not waiting.

        While the engine is `repairing`, a branch that is cut off stays, since it may be revived.
        """
        if not repairing:
            self._wake_cut_off()
        numbers, self._stale = self._stale - self._awaited.keys(), set()
        shared: dict[tuple[int, bool], Hops] = {}
        alone: list[Batch] = []
        room: dict[int, int] = {}
        steps = {n: step for n in numbers if (step := self._next_step(n, now))}
        for number in self._by_rank(steps):
            step = steps[number]
            if step.abandons and repairing:
                self._cut_off.add(number)
                continue
            if (full := self._take_room(step, room)) is not None:
                self._parked.setdefault(full, set()).add(number)
                self.needed.update(self._pending.get(number, {}).keys() & self._assumed.keys())
                continue
            self._crossing.pop(number, None)
            self._outdated.pop(number, None)
            self.await_hops(number, step.hops)
            for switch, hop in step.hops.items():
                # A switch takes the stream twice from its new flow until its old one is deleted.
                if step.turns:
                    alone.append(Batch(switch, {number: hop}, break_first=False))
                else:
                    shared.setdefault((switch, step.revives), {})[number] = hop
        return [Batch(switch, hops, revives) for (switch, revives), hops in shared.items()] + alone

    def await_hops(self, number: int, switches: Iterable[int]) -> None:
        self._awaited.setdefault(number, set()).update(switches)

    def arrived(self, number: int, switch: int, hop: Hop | None, go_on: bool = True) -> None:
        """Note what a switch now holds for a channel, and whether that may take another step."""
        self._record(number, switch, hop)
        pending = self._pending.get(number, {})
        if switch in pending and pending[switch] == hop:
            del pending[switch]
        else:
            self._doubted.setdefault(number, set()).add(switch)
        awaited = self._awaited.get(number, set())
        awaited.discard(switch)
        if not awaited:
            self._awaited.pop(number, None)
            if go_on:
                self._stale.add(number)

    def lose(self, switch: int, numbers: Iterable[int]) -> None:
        """Stop counting on a switch for these channels, and for any that waits for it."""
        waiting = [number for number, switches in self._awaited.items() if switch in switches]
        for number in {*numbers, *waiting}:
            self.arrived(number, switch, None)
        self.unpark(switch)

    @contextmanager
    def undisturbed(self) -> Iterator[None]:
        """Within this block, a confirmed hop starts no channel's next step."""
        before = self._stale, self._doubted, self._parked
        self._stale, self._doubted, self._parked = set(), {}, {}
        yield
        self._stale, self._doubted, self._parked = before

    def _record(self, number: int, switch: int, hop: Hop | None) -> None:
        installed = self._installed.setdefault(number, {})
        for each, change in ((hop, 1), (installed.get(switch), -1)):
            if each and (each.backup or each.bypasses):
                self.bypasses.count(each, change)
        if hop:
            installed[switch] = hop
        else:
            installed.pop(switch, None)
            if not installed:
                del self._installed[number]

    def _wake_cut_off(self) -> None:
        """Wake some of the channels that have a dead branch. A split leaves thousands of them."""
        while self._cut_off and self._cleared < MOST_CLEARED:
            self._stale.add(number := self._cut_off.pop())
            self._cleared += len(self._pending.get(number, ()))

    def _take_room(self, step: Step, room: dict[int, int]) -> int | None:
        """Deduct a step from the `room` in its switches' windows, or return a switch with none."""
        for switch in step.hops:
            if switch not in room:
                room[switch] = self._tables[switch].session.room if switch in self._tables else 0
            if room[switch] <= 0:
                return switch
        for switch in step.hops:
            room[switch] -= CHANGES_PER_HOP
        return None

    def _next_step(self, number: int, now: float) -> Step | None:
        """A channel's next step. None if it has none, or its stream is still on its way."""
        if self._forwarding.awaits_repair(number):
            return None
        installed = self._installed.get(number, {})
        crossing = self._crossing.pop(number, None)
        if number in self._outdated:
            if outdated := self._outdated[number] & installed.keys():
                return Step({switch: installed[switch] for switch in outdated})
            del self._outdated[number]
        if not (pending := self._bring_up_to_date(number, installed)):
            return None
        step = next_step(installed, pending, self._upstream)
        if step.turns:
            if not crossing or crossing.step != step:
                wanted = after(installed, pending)
                seconds = max(self._delay(switch, wanted) for switch in step.hops)
                crossing = _Crossing(step, now + CROSSING_MARGIN * seconds)
            self._crossing[number] = crossing
            if now < crossing.until:
                return None
        return step if step.hops else None

    def _bring_up_to_date(self, number: int, installed: Mapping[int, Hop]) -> Hops:
        """A channel's pending changes. A switch that is away gets its hops when it returns."""
        known, doubted = self._pending.pop(number, {}), self._doubted.pop(number, set())
        pending: Hops = {}
        for switch in sorted(doubted.union(known)):
            if switch in self._tables or switch in self._assumed:
                hop = self._forwarding.hop(number, switch) if switch in doubted else known[switch]
                if hop != installed.get(switch):
                    pending[switch] = hop
        if pending:
            self._pending[number] = pending
        return pending

    def _by_rank(self, numbers: Iterable[int]) -> list[int]:
        """Some channels, with the dearest first."""
        return sorted(numbers, key=self._forwarding.rank, reverse=True)

    def _delay(self, switch: int, hops: Mapping[int, Hop]) -> float:
        """The seconds that a stream takes from its source to a switch."""
        way = way_up(switch, hops, self._upstream)
        return sum(self._forwarding.delay(below, hops[below].in_port) for below in way)

    def _upstream(self, switch: int, in_port: int) -> int | None:
        port = self._forwarding.upstream(switch, in_port)
        return port.switch if port and port in self._links else None
