"""The operator's orders about one viewer: to block it, to unblock it, and to admit it."""

from __future__ import annotations

from densecast.engine.clock import EngineClock
from densecast.engine.membership.blocks import Block, Payment
from densecast.engine.membership.membership import Memberships
from densecast.engine.membership.subscriptions import Denied
from densecast.engine.output import Submit
from densecast.engine.settings import Settings
from densecast.engine.traffic.sources import SourceTable
from densecast.ledger.events import Admit, Logged, Resume, Subject
from densecast.ledger.reading import LedgerView
from densecast.ledger.request import Request, dearest_first


class Viewers:
    """Each order names a host by an address. One that cannot be carried out raises `Denied`."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        ledger: LedgerView,
        submit: Submit,
        membership: Memberships,
        sources: SourceTable,
    ) -> None:
        self._clock, self._settings, self._ledger = clock, settings, ledger
        self._submit, self._membership, self._sources = submit, membership, sources
        self._interests = membership.interests

    def block(self, host: str, group: str | None) -> list[Request]:
        """Keep a host out of one group, or of all. Returns the requests that this ends."""
        if group and self._settings.tariffs.is_flooded(group):
            raise Denied("conflict", f"{group} is listed under discovery, so every host gets it")
        now = self._clock.now
        before = self._interests.blocks.get(host, Block(host, (), now))
        if before.groups is None or group in before.groups:
            return []
        ended = self._requests(host, group)
        payments = {(each.channel, each.receiver): each for each in before.payments}
        for each in () if self._ledger.rules.hourly else ended:
            earned = each.paid + self._ledger.earned(each, now)
            payments[each.channel, each.receiver] = Payment(each.channel, each.receiver, earned)
        groups = (*before.groups, group) if group else None
        self._submit(Logged(now, "blocked", "operator", Subject(host=host, group=group)))
        self._membership.set_block(host, Block(host, groups, before.since, (*payments.values(),)))
        return ended

    def unblock(self, host: str, group: str | None) -> None:
        """Let a host into one group again, or into all. What it still wants is judged anew."""
        before = self._interests.blocks.get(host)
        if before is None or (group and not before.covers(group)):
            raise Denied("unknown", f"{host} is not blocked{f' from {group}' if group else ''}")
        if group and before.groups is None:
            raise Denied("conflict", f"{host} is blocked from every group; leave the group out")
        others = tuple(each for each in before.groups or () if group and each != group)
        payments = tuple(each for each in before.payments if each.channel.group in others)
        about = Subject(host=host, group=group)
        self._submit(Logged(self._clock.now, "unblocked", "operator", about))
        self._membership.set_block(
            host, Block(host, others, before.since, payments) if others else None
        )

    def admit(self, host: str, group: str) -> tuple[list[Request], list[Request]]:
        """Serve a host's requests for a group at any price. Returns them, and those displaced."""
        if not (requests := self._requests(host, group)):
            raise Denied("unknown", f"{host} has no request for {group}")
        already_dark = self._ledger.interrupted()
        for request in [each for each in requests if each.status != "admitted"]:
            self._submit(Admit(self._clock.now, request.channel, request.receiver))
        if not any(request.status == "admitted" for request in requests):
            raise Denied("conflict", f"no path can carry {group} to {host}, whoever makes way")
        while self._ledger.repairing:
            self._submit(Resume(self._clock.now))
        return requests, sorted(self._ledger.interrupted() - already_dark, key=dearest_first)

    def _requests(self, host: str, group: str | None) -> list[Request]:
        found = {
            self._ledger.request(channel, name)
            for join in self._interests.joins_of(host)
            if group in (None, join.group)
            for name in self._interests.aliases(join.receiver, join.vlan)
            for channel in self._sources.channels_of((join.group, join.vlan))
        }
        return sorted(filter(None, found), key=dearest_first)
