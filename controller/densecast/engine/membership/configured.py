"""The configuration's `members`: joins that hold for as long as their host's port is known."""

from __future__ import annotations

import math
from collections import OrderedDict
from collections.abc import Callable, Iterable

from densecast.config import Member
from densecast.engine.clock import EngineClock
from densecast.engine.membership.identification import who_has
from densecast.engine.membership.interests import Interests, Subscription
from densecast.engine.membership.subscriptions import Denied, Subscriptions, Wish
from densecast.engine.output import Frame
from densecast.engine.settings import Settings
from densecast.engine.timers import STEP_SECONDS, Repeat
from densecast.engine.traffic.sources import VlanGroup
from densecast.ledger.events import Receiver
from densecast.network.cabling import Cabling
from densecast.network.links import Port

ASK_AGAIN_SECONDS = 5.0
"""A member's host that has not been heard is asked for this often, at every host port."""

MOST_ASKS_A_SECOND = 500
"""Asking for one host takes a message to each switch. This many such messages are allowed."""


class ConfiguredMembers:
    """Keeps a subscription for each entry of `members` whose place is known.

    None is stored: they follow from the configuration, the hosts and the ports. `unplaced` has the
    other entries, each with the time since when. `changed` is told of each join and leave.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        frames: list[Frame],
        ports: Cabling,
        subscriptions: Subscriptions,
        interests: Interests,
        changed: Callable[[Receiver, VlanGroup], None],
    ) -> None:
        self._clock, self._settings, self._frames = clock, settings, frames
        self._ports, self._subscriptions, self._interests = ports, subscriptions, interests
        self._changed = changed
        self.unplaced: dict[Member, float] = {}
        self._placed: dict[Member, Subscription] = {}
        self._by_host: dict[str, list[Member]] = {}
        self._asked: OrderedDict[str, float] = OrderedDict()
        self._asking = Repeat()

    def apply_settings(self) -> None:
        """Take the configuration's list. A viewer whose entry has only changed sees no gap."""
        members = dict.fromkeys(self._settings.config.members)
        self._by_host = {}
        for member in members:
            self._by_host.setdefault(member.host, []).append(member)
        changes = [self._move(member, self._locate(member)) for member in members]
        for member in [m for m in (*self._placed, *self.unplaced) if m not in members]:
            changes.append(self._move(member, None))
            del self.unplaced[member]
        self._announce(changes)

    def place_host(self, addresses: Iterable[str]) -> None:
        """Look again at the entries for a host that is new, has moved or has another address."""
        members = [member for address in addresses for member in self._by_host.get(address, ())]
        self._announce([self._move(member, self._locate(member)) for member in members])

    def apply_port_changes(self, closed: set[Port], opened: list[Port]) -> None:
        """End the joins at ports that have lost their hosts, and place those that now can be."""
        placed = self._placed.items() if closed else ()
        ended = [member for member, held in placed if held.receiver.port in closed]
        changes = [self._move(member, None) for member in ended]
        numbers = {port.number for port in opened}
        for member in [member for member in self.unplaced if member.port in numbers]:
            changes.append(self._move(member, self._locate(member)))
        if opened:
            self._asked = OrderedDict.fromkeys(self._asked, -math.inf)
        self._announce(changes)

    def step(self) -> None:
        """Ask for the hosts that have not been heard. One that only receives may never speak."""
        now, switches = self._clock.awake, max(1, len(self._ports.switches))
        if not (self._asked and self._asking.is_due(now, switches / MOST_ASKS_A_SECOND)):
            return
        batch = math.ceil(MOST_ASKS_A_SECOND * STEP_SECONDS / switches)
        for _ in range(min(len(self._asked), batch)):
            host, asked = next(iter(self._asked.items()))
            if now < asked + ASK_AGAIN_SECONDS:
                return
            del self._asked[host]
            members = self._by_host.get(host, ())
            if vlans := {m.vlan for m in members if m in self.unplaced and m.port is None}:
                self._asked[host] = now
                self._ask_for(host, vlans)

    def _ask_for(self, host: str, vlans: set[int | None]) -> None:
        """Ask at every host port, in these VLANs. None stands for all that are configured."""
        listed = (0, *self._settings.vlans.ids) if None in vlans else ()
        frame, frames = who_has(self._settings.config, host), self._settings.vlans.frames
        for vlan in sorted({*listed, *(vlan for vlan in vlans if vlan is not None)}):
            for switch in self._ports.switches:
                self._frames += frames(switch, self._ports.of(switch, "edge"), vlan, frame)

    def _locate(self, member: Member) -> Subscription | None:
        try:
            return self._subscriptions.locate(Wish.of(member))
        except Denied:
            return None

    def _move(self, member: Member, after: Subscription | None) -> list[Subscription]:
        """Give an entry its subscription, or none. Lists the new and the old, if they differ."""
        before = self._placed.pop(member, None)
        if before:
            self._interests.remove_configured(before)
        if after:
            self._placed[member] = after
            self._interests.add_configured(after)
            self.unplaced.pop(member, None)
        elif member not in self.unplaced:
            self.unplaced[member] = self._clock.now
            self._asked[member.host] = -math.inf
            self._asked.move_to_end(member.host, last=False)
        return [] if before == after else [each for each in (after, before) if each]

    def _announce(self, changes: list[list[Subscription]]) -> None:
        for each in (subscription for change in changes for subscription in change):
            self._changed(each.receiver, (each.group, each.vlan))
