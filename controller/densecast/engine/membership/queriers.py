"""The queriers of all host ports: one for each port, VLAN and address family."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.membership.interests import MemberRecord
from densecast.engine.notices import Notices
from densecast.engine.output import Frame
from densecast.engine.settings import Settings
from densecast.engine.timers import Deadlines
from densecast.engine.topology.hosts import Host, Hosts
from densecast.igmp import wire
from densecast.igmp.addresses import ANY, family
from densecast.igmp.election import FIRST_RESPONSE, STAND_IN
from densecast.igmp.membership import NOTHING
from densecast.igmp.messages import Message, Query
from densecast.igmp.querier import Effect, Querier, Wants
from densecast.ledger.events import Receiver
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC

ALONE_SECONDS = 255.0
"""Where no router has been heard for this long, queries are also sent from 0.0.0.0."""

REMINDER_GRACE, REMINDER_RESPONSE = 0.1, 0.5
"""A silent member is asked again this long after its answer was due, and then has this long."""


class _SentQuery(NamedTuple):
    """A query that was sent to a port."""

    time: float
    port: Port
    vlan: int
    query: Query


class Queriers:
    """Sends the queriers' queries, and passes each changed membership to `changed`.

    Each querier is told the time by the clock of its switch.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        frames: list[Frame],
        hosts: Hosts,
        changed: Callable[[MemberRecord], None],
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._frames, self._hosts, self._changed = frames, hosts, changed
        self.at: dict[Port, dict[tuple[int, int], Querier]] = {}
        self._timers: Deadlines[Port] = Deadlines(self._clock)
        self._reminders: Deadlines[_SentQuery] = Deadlines(self._clock)
        self._unsent: dict[tuple[int, int, bytes], list[int]] = {}

    def of(self, port: Port, vlan: int, ip_version: int) -> Querier:
        """A querier, which is started if it is new."""
        queriers = self.at.setdefault(port, {})
        if (vlan, ip_version) not in queriers:
            config, now = self._settings.config, self._clock.seen(port.switch)
            mld = config.mld if ip_version == 6 else None
            querier = queriers[vlan, ip_version] = Querier(config.igmp, config.limits, now, mld)
            querier.recheck(None, now)  # Twice, for a switch beyond that is not yet forwarding.
            if not self._clock.is_hidden(port.switch):  # Or else a roll call or a report starts it.
                self._schedule(port)
        return queriers[vlan, ip_version]

    def receive(self, port: Port, vlan: int, message: Message, mac: str | None = None) -> None:
        """Take a message that came from the host with this MAC address."""
        querier, now = self.of(port, vlan, family(message.sender)), self._clock.seen(port.switch)
        due = querier.due
        self._act(port, vlan, querier, querier.receive(message, now, mac))
        if querier.due < due or port not in self._timers:
            self._schedule(port)

    def miss_report(self, port: Port) -> None:
        """Note that a report from a port was dropped unread."""
        for querier in self.at.get(port, {}).values():
            querier.miss_report(self._clock.seen(port.switch))

    def advance(self) -> None:
        """Run the timers that are due."""
        for port in self._timers.take_due():
            self._run(port)
        for sent, port, vlan, query in self._reminders.take_due():
            if querier := self.at.get(port, {}).get((vlan, 4)):
                for address in querier.silent_since(sent, query):
                    if (host := self._hosts.find(address, vlan)) is not None:
                        self._remind(port, host, query)

    def send_queries(self) -> None:
        """Send the queries that have gathered, each to all its ports of a switch at once."""
        for (switch, vlan, frame), numbers in self._unsent.items():
            self._frames += self._settings.vlans.frames(switch, numbers, vlan, frame)
        self._unsent.clear()

    def ask(self, port: Port) -> None:
        """Query a port at once, and leave its members' timers as they are."""
        if port in self.at:
            for querier in self.at[port].values():
                querier.recheck(None, self._clock.seen(port.switch))
            self._schedule(port)

    def call_roll(self, ports: Iterable[Port]) -> None:
        """Query ports whose reports may have been lost, and end the members who do not answer."""
        for port in sorted(port for port in ports if port in self.at):
            for querier in self.at[port].values():
                querier.call_roll(self._clock.seen(port.switch))
            self._schedule(port)

    def recheck(self, host: Host, old_port: Port) -> None:
        """Query both ports of a host that has moved. It may be forged, so the answers decide."""
        for ip_version in (4, 6):
            old, new = (self.of(port, host.vlan, ip_version) for port in (old_port, host.port))
            for address in (None, *host.addresses):
                old.recheck(address, self._clock.seen(old_port.switch))
            new.recheck(None, self._clock.seen(host.port.switch))
            if new.election.address == STAND_IN and host.address in old.groups_of:
                self._remind(host.port, host, new.election.query(ANY, FIRST_RESPONSE))
        self._run(old_port)
        self._run(host.port)

    def close(self, port: Port, keep: Container[int] = ()) -> None:
        """End a port's queriers and their memberships, but in the VLANs to `keep`."""
        queriers = self.at.get(port, {})
        for key in [key for key in queriers if key[0] not in keep]:
            for group, members in queriers.pop(key).groups.items():
                for host in members:
                    self._changed(MemberRecord(Receiver(host, port), group, NOTHING, 0, key[0]))
        if not queriers:
            self.at.pop(port, None)
            self._timers.cancel(port)

    def apply_settings(self) -> None:
        """Take new limits, and end the queriers of VLANs that their port has left."""
        vlans = self._settings.vlans
        for port, queriers in list(self.at.items()):
            self.close(port, keep={vlan for vlan, _ in queriers if vlans.carries(port, vlan)})
            for querier in queriers.values():
                querier.limits = self._settings.config.limits

    def _run(self, port: Port) -> None:
        now = self._clock.seen(port.switch)
        for (vlan, _), querier in self.at[port].items():
            if querier.due <= now:
                self._act(port, vlan, querier, querier.advance(now))
        self._schedule(port)

    def _schedule(self, port: Port) -> None:
        self._timers.set(port, port.switch, min([q.due for q in self.at[port].values()]))

    def _act(self, port: Port, vlan: int, querier: Querier, effects: list[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Wants):
                host, group, filter = effect
                member = querier.groups.get(group, {}).get(host)
                version = member.version if member else 0
                self._changed(MemberRecord(Receiver(host, port), group, filter, version, vlan))
            elif isinstance(effect, Query):
                self._ask(port, vlan, querier, effect)
            else:
                self._notices.drop(effect.reason, port, effect.host, effect.group, vlan)

    def _ask(self, port: Port, vlan: int, querier: Querier, query: Query) -> None:
        """Send a query. Some hosts drop one from `STAND_IN`, so plan to repeat it from 0.0.0.0."""
        now = self._clock.seen(port.switch)
        self._send(port, vlan, wire.query_frame(query, CONTROLLER_MAC))
        if query.sender != STAND_IN:
            return
        if querier.election.elected and now > querier.election.alone_since + ALONE_SECONDS:
            self._send(port, vlan, wire.query_frame(query._replace(sender=ANY), CONTROLLER_MAC))
        elif querier.groups:
            due = now + query.max_response + REMINDER_GRACE
            self._reminders.set(_SentQuery(now, port, vlan, query), port.switch, due)

    def _remind(self, port: Port, host: Host, query: Query) -> None:
        """Repeat a query from 0.0.0.0, to one host's MAC address alone."""
        query = query._replace(sender=ANY, max_response=REMINDER_RESPONSE)
        to = bytes.fromhex(host.mac.replace(":", ""))
        self._send(port, host.vlan, to + wire.query_frame(query, CONTROLLER_MAC)[6:])

    def _send(self, port: Port, vlan: int, frame: bytes) -> None:
        self._unsent.setdefault((port.switch, vlan, frame), []).append(port.number)
