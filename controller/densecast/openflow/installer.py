"""Bringing every switch to what the engine wants, one confirmed step for each channel at a time."""

from __future__ import annotations

from collections.abc import Iterable
from functools import partial

from densecast.engine.engine import Engine
from densecast.engine.forwarding import Hop
from densecast.network.links import Port
from densecast.openflow import layout
from densecast.openflow.entries import BASE, Entries, by_key
from densecast.openflow.rollout import Step, next_step
from densecast.openflow.tables import Receipt, Tables

RETRY_SECONDS = 5.0
"""How long to wait before asking again for what a switch refused and cannot be undone."""


class Installer:
    def __init__(self, engine: Engine) -> None:
        self.tables: dict[int, Tables] = {}
        self.touched: set[int] = set()
        self._engine = engine
        self._installed: dict[int, dict[int, Hop]] = {}
        self._awaited: dict[int, set[int]] = {}
        self._stale_channels: set[int] = set()
        self._stale_switches: set[int] = set()
        self._retries: dict[tuple[int, int], float] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._stale_channels) or any(map(self._base_is_free, self._stale_switches))

    @property
    def settled(self) -> bool:
        """Whether every switch has confirmed all that is wanted of it."""
        unconfirmed = any(tables.unconfirmed for tables in self.tables.values())
        return not (unconfirmed or self._stale_channels or self._stale_switches or self._retries)

    def attach(self, switch: int, tables: Tables) -> None:
        """Take on a switch whose tables have been read, changing only what differs."""
        self.tables[switch] = tables
        self._stale_switches.add(switch)
        step: Step = dict.fromkeys(tables.owned.keys() - {BASE})
        for number in self._engine.channels_at(switch):
            step[number] = self._engine.hop(number, switch)
        self._send(switch, step)

    def detach(self, switch: int) -> None:
        if self.tables.pop(switch, None):
            self._stale_switches.discard(switch)
            for number in list(self._installed.keys() | self._awaited.keys()):
                self._record(number, switch, None)
                self._arrived(number, switch)

    def mark(self, switches: Iterable[int], channels: Iterable[int]) -> None:
        self._stale_switches.update(self.tables.keys() & switches)
        self._stale_channels.update(channels)

    def retry(self) -> None:
        now = self._engine.context.now
        for owner, switch in [key for key, due in self._retries.items() if due <= now]:
            del self._retries[owner, switch]
            self.mark(*(([switch], []) if owner == BASE else ([], [owner])))

    def advance(self) -> None:
        """Send the next step of all that is stale and not waiting for a switch."""
        steps: dict[int, Step] = {}
        channels, self._stale_channels = self._stale_channels, set()
        for number in channels - self._awaited.keys():
            wanted = self._engine.hops(number)
            if not wanted.keys() <= self.tables.keys():
                wanted = {switch: hop for switch, hop in wanted.items() if switch in self.tables}
            step = next_step(self._installed.get(number, {}), wanted, self._upstream)
            for switch, hop in step.items():
                steps.setdefault(switch, {})[number] = hop
        for switch, step in steps.items():
            self._send(switch, step)

        for switch in list(filter(self._base_is_free, self._stale_switches)):
            self._stale_switches.remove(switch)
            entries = layout.base_entries(self._engine.plan(switch), self.tables[switch].supports)
            self._apply(switch, {BASE: by_key(entries)}, {})

    def _base_is_free(self, switch: int) -> bool:
        return BASE not in self.tables[switch].unconfirmed

    def _send(self, switch: int, step: Step) -> None:
        supports = self.tables[switch].supports
        wanted = {}
        for number, hop in step.items():
            wanted[number] = by_key(layout.hop_entries(number, hop, supports)) if hop else {}
            self._awaited.setdefault(number, set()).add(switch)
        self._apply(switch, wanted, step)

    def _apply(self, switch: int, wanted: dict[int, Entries], step: Step) -> None:
        context = self._engine.context
        deadline = context.now + context.config.openflow.barrier_timeout
        self.touched.add(switch)
        self.tables[switch].apply(wanted, deadline, partial(self._confirmed, switch, step))

    def _confirmed(self, switch: int, step: Step, receipt: Receipt) -> None:
        self.touched.add(switch)
        if BASE in receipt.retry:
            self._stale_switches.add(switch)
        elif BASE in receipt.refused:
            self._retry_later(BASE, switch)
        if again := {number: hop for number, hop in step.items() if number in receipt.retry}:
            self._send(switch, again)
        for number, hop in step.items():
            if number in again:
                continue
            if hop and number in receipt.refused:
                self._undo(number, switch, hop)
            else:
                self._record(number, switch, hop)
                self._arrived(number, switch)

    def _undo(self, number: int, switch: int, hop: Hop) -> None:
        before = self._installed.get(number, {}).get(switch)
        kept = before if before and before.in_port == hop.in_port else None
        undone = self._engine.hop_refused(switch, hop, kept)
        # Put the switch back as it was, which also clears a group made for the refused flow.
        tables = self.tables[switch]
        entries = by_key(layout.hop_entries(number, kept, tables.supports)) if kept else {}
        context = self._engine.context

        def restored(receipt: Receipt) -> None:
            self.touched.add(switch)
            self._record(number, switch, kept)
            self._arrived(number, switch, go_on=undone)
            if not undone:
                self._retry_later(number, switch)

        tables.apply(
            {number: entries}, context.now + context.config.openflow.barrier_timeout, restored
        )

    def _retry_later(self, owner: int, switch: int) -> None:
        self._retries[owner, switch] = self._engine.context.now + RETRY_SECONDS

    def _record(self, number: int, switch: int, hop: Hop | None) -> None:
        installed = self._installed.setdefault(number, {})
        if hop:
            installed[switch] = hop
        else:
            installed.pop(switch, None)
            if not installed:
                del self._installed[number]

    def _arrived(self, number: int, switch: int, go_on: bool = True) -> None:
        awaited = self._awaited.get(number, set())
        awaited.discard(switch)
        if not awaited:
            self._awaited.pop(number, None)
            if go_on:
                self._stale_channels.add(number)

    def _upstream(self, switch: int, in_port: int) -> int | None:
        state = self._engine.discovery.state(Port(switch, in_port))
        return state.peer.switch if state and state.peer else None
