"""Bringing every switch to what the engine wants, one confirmed step for each channel at a time."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial

from densecast.engine.engine import Engine
from densecast.engine.forwarding import Hop
from densecast.engine.output import HostId, Output
from densecast.network.links import Port
from densecast.openflow.entries import BASE, Entries, Owner, by_key
from densecast.openflow.pipeline import flows, meters
from densecast.openflow.sync.mirror import Mirror, Receipt
from densecast.openflow.sync.rollout import Step, next_step

RETRY_SECONDS = 5.0
"""How long to wait before asking again for what a switch refused and cannot be undone."""


class Installer:
    """`rebasings` rises whenever a switch's base entries, and so what it `protects`, may change."""

    def __init__(self, engine: Engine) -> None:
        self.tables: dict[int, Mirror] = {}
        self.touched: set[int] = set()
        self.rebasings = 0
        self._engine = engine
        self._forwarding = engine.forwarding
        self._installed: dict[int, dict[int, Hop]] = {}
        self._wanted: dict[int, Mapping[int, Hop]] = {}
        self._awaited: dict[int, set[int]] = {}
        self._stale_channels: set[int] = set()
        self._stale_owners: dict[int, set[Owner]] = {}
        self._retries: dict[tuple[Owner, int], float] = {}

    @property
    def has_work(self) -> bool:
        return bool(self._stale_channels) or any(map(self._free_owners, self._stale_owners))

    @property
    def settled(self) -> bool:
        """Whether every switch has confirmed all that is wanted of it."""
        unconfirmed = any(tables.unconfirmed for tables in self.tables.values())
        return not (unconfirmed or self._stale_channels or self._stale_owners or self._retries)

    def attach(self, switch: int, tables: Mirror) -> None:
        """Take on a switch whose tables have been read, changing only what differs."""
        self.tables[switch] = tables
        self.rebasings += 1
        hosts = {owner for owner in tables.owned if isinstance(owner, HostId)}
        self._stale_owners[switch] = {BASE, *hosts, *self._forwarding.hosts_at(switch)}
        step: Step = {n: None for n in tables.owned if isinstance(n, int) and n != BASE}
        for number in self._forwarding.channels_at(switch):
            step[number] = self._hops(number).get(switch)
        stale = self._stale_channels.copy()
        self._send(switch, step)
        if not tables.unconfirmed:  # It was in step already, so no other switch has more to do.
            self._stale_channels = stale

    def detach(self, switch: int) -> None:
        """Stop using a switch, and stop waiting for it."""
        if tables := self.tables.pop(switch, None):
            self.rebasings += 1
            self._stale_owners.pop(switch, None)
            for number in tables.owned:
                if isinstance(number, int) and number != BASE:
                    self._record(number, switch, None)
                    self._arrived(number, switch)

    def protects(self, port: Port) -> bool:
        """Whether a meter holds back the other traffic that a port sends."""
        tables = self.tables.get(port.switch)
        return tables is not None and (meters.LINK, port.number) in tables.features.meter_ids

    def mark(self, output: Output) -> None:
        """Note what has become stale. Limits change at once, so that they precede any graft."""
        for switch in output.switches:
            self._mark(switch, BASE)
        for switch, host in output.hosts:
            self._mark(switch, host)
        self._stale_channels.update(output.channels)
        for number in output.channels:
            self._wanted.pop(number, None)
        limited: dict[int, list[int]] = {}
        for switch, number in filter(self.protects, output.limits):
            limited.setdefault(switch, []).append(number)
        for switch, numbers in limited.items():
            tables, limits = self.tables[switch], self._forwarding.limits(switch)
            tables.retune(meters.protection_meters(limits, numbers, tables.features).values())
            self.touched.add(switch)

    def retry(self) -> None:
        """Ask again for what switches refused a while ago."""
        now = self._engine.now
        for owner, switch in [key for key, due in self._retries.items() if due <= now]:
            del self._retries[owner, switch]
            if isinstance(owner, int) and owner != BASE:
                self._stale_channels.add(owner)
            else:
                self._mark(switch, owner)

    def advance(self) -> None:
        """Send the next step of all that is stale and not waiting for a switch."""
        for switch in list(self._stale_owners):
            if owners := self._free_owners(switch):
                self._stale_owners[switch] -= owners
                if not self._stale_owners[switch]:
                    del self._stale_owners[switch]
                self._apply(switch, {owner: self._entries(switch, owner) for owner in owners}, {})

        steps: dict[int, Step] = {}
        channels, self._stale_channels = self._stale_channels, set()
        for number in channels - self._awaited.keys():
            wanted = self._hops(number)
            if wanted == self._installed.get(number, {}):
                continue
            if not wanted.keys() <= self.tables.keys():
                wanted = {switch: hop for switch, hop in wanted.items() if switch in self.tables}
            step = next_step(self._installed.get(number, {}), wanted, self._upstream)
            for switch, hop in step.items():
                steps.setdefault(switch, {})[number] = hop
        for switch, step in steps.items():
            self._send(switch, step)

    def _hops(self, number: int) -> Mapping[int, Hop]:
        """A channel's wanted hops, asked for again only once an output has named it."""
        if number not in self._wanted and (hops := self._forwarding.hops(number)):
            self._wanted[number] = hops
        return self._wanted.get(number, {})

    def _mark(self, switch: int, owner: Owner) -> None:
        if switch in self.tables:
            self._stale_owners.setdefault(switch, set()).add(owner)

    def _free_owners(self, switch: int) -> set[Owner]:
        """The stale owners at a switch that have no batch unconfirmed."""
        return self._stale_owners[switch] - self.tables[switch].unconfirmed.keys()

    def _entries(self, switch: int, owner: Owner) -> Entries:
        """What a switch should hold for a host, or as its base."""
        features = self.tables[switch].features
        if isinstance(owner, HostId):
            return by_key(flows.host_entries(owner, self._forwarding.host(switch, owner), features))
        return by_key(flows.base_entries(self._forwarding.plan(switch), features))

    def _send(self, switch: int, step: Step) -> None:
        features = self.tables[switch].features
        wanted: dict[Owner, Entries] = {}
        for number, hop in step.items():
            wanted[number] = by_key(flows.hop_entries(number, hop, features)) if hop else {}
            self._awaited.setdefault(number, set()).add(switch)
        self._apply(switch, wanted, step)

    def _apply(self, switch: int, wanted: dict[Owner, Entries], step: Step) -> None:
        self.touched.add(switch)
        self.rebasings += BASE in wanted
        confirmed = partial(self._confirmed, switch, step, BASE in wanted)
        self.tables[switch].apply(wanted, self._deadline(), confirmed)

    def _confirmed(self, switch: int, step: Step, has_base: bool, receipt: Receipt) -> None:
        self.touched.add(switch)
        self.rebasings += has_base
        for owner in (receipt.retry | receipt.refused) - step.keys():
            if owner in receipt.retry:
                self._mark(switch, owner)
            else:
                self._retry_later(owner, switch)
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
        entries = by_key(flows.hop_entries(number, kept, tables.features)) if kept else {}

        def restored(receipt: Receipt) -> None:
            self.touched.add(switch)
            self._record(number, switch, kept)
            self._arrived(number, switch, go_on=undone)
            if not undone:
                self._retry_later(number, switch)

        tables.apply({number: entries}, self._deadline(), restored)

    def _deadline(self) -> float:
        return self._engine.now + self._engine.view.config.openflow.barrier_timeout

    def _retry_later(self, owner: Owner, switch: int) -> None:
        self._retries[owner, switch] = self._engine.now + RETRY_SECONDS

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
        port = self._forwarding.upstream(switch, in_port)
        return port.switch if port else None
