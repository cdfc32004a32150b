"""The queriers of all host ports: one for each port, VLAN and address family."""

from __future__ import annotations

import heapq
import math
from collections.abc import Callable, Container, Iterable

from densecast.engine.context import Context, Part
from densecast.engine.topology.hosts import Host, Hosts
from densecast.igmp import wire
from densecast.igmp.addresses import ANY, family
from densecast.igmp.election import FIRST_RESPONSE, STAND_IN
from densecast.igmp.membership import NOTHING
from densecast.igmp.messages import Message, Query
from densecast.igmp.querier import Effect, Querier, Wants
from densecast.network.links import Port
from densecast.network.probes import CONTROLLER_MAC

ALONE_SECONDS = 255.0
"""Where no router has been heard for this long, queries are also sent from 0.0.0.0."""

REMINDER_GRACE, REMINDER_RESPONSE = 0.1, 0.5
"""A member is reminded this long after its answer was due, and then has this long."""


class Queriers(Part):
    """Sends the queriers' queries, and passes each changed filter to `changed`."""

    def __init__(
        self, context: Context, hosts: Hosts, changed: Callable[[Port, int, Wants], None]
    ) -> None:
        super().__init__(context)
        self.at: dict[Port, dict[tuple[int, int], Querier]] = {}
        self._timers: list[tuple[float, Port]] = []
        self._due: dict[Port, float] = {}
        self._reminders: list[tuple[float, float, Port, int, Query]] = []
        self._hosts = hosts
        self._changed = changed

    def of(self, port: Port, vlan: int, ip_version: int) -> Querier:
        """A querier, which is started if it is new."""
        queriers = self.at.setdefault(port, {})
        if (vlan, ip_version) not in queriers:
            config, now = self._settings.config, self._clock.now
            mld = config.mld if ip_version == 6 else None
            querier = queriers[vlan, ip_version] = Querier(config.igmp, config.limits, now, mld)
            querier.recheck(None, now)  # Twice, for a switch beyond that is not yet forwarding.
            self._schedule(port)
        return queriers[vlan, ip_version]

    def receive(self, port: Port, vlan: int, message: Message) -> None:
        querier = self.of(port, vlan, family(message.sender))
        self._act(port, vlan, querier, querier.receive(message, self._clock.now))
        self._schedule(port)

    def advance(self, offline: Container[int]) -> None:
        """Run the timers, except at switches that are away, where no host can answer."""
        now, ports = self._clock.now, []
        while self._timers and self._timers[0][0] <= now:
            due, port = heapq.heappop(self._timers)
            if self._due.get(port) == due:
                del self._due[port]
                ports.append(port)
        for port in ports:
            if port.switch not in offline:
                self._run(port)
        while self._reminders and self._reminders[0][0] < now:
            _, sent, port, vlan, query = heapq.heappop(self._reminders)
            if querier := self.at.get(port, {}).get((vlan, 4)):
                for address in querier.silent_since(sent, query):
                    if (host := self._hosts.find(address, vlan)) is not None:
                        self._remind(port, host, query)

    def resume(self, ports: Iterable[Port]) -> None:
        """Query ports that were out of earshot."""
        for port in sorted(self.at.keys() & ports):
            for querier in self.at[port].values():
                querier.resume(self._clock.now)
            self._schedule(port)

    def recheck(self, host: Host, old_port: Port) -> None:
        """Query both ports of a host that has moved. It may be forged, so the answers decide."""
        now = self._clock.now
        for ip_version in (4, 6):
            old, new = (self.of(port, host.vlan, ip_version) for port in (old_port, host.port))
            for address in (None, *host.addresses):
                old.recheck(address, now)
            new.recheck(None, now)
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
                    self._changed(port, key[0], Wants(host, group, NOTHING))
        if not queriers:
            self.at.pop(port, None)
            self._due.pop(port, None)

    def apply_settings(self) -> None:
        """Take new limits, and end the queriers of VLANs that their port has left."""
        vlans = self._settings.vlans
        for port, queriers in list(self.at.items()):
            self.close(port, keep={vlan for vlan, _ in queriers if vlans.carries(port, vlan)})
            for querier in queriers.values():
                querier.limits = self._settings.config.limits

    def _run(self, port: Port) -> None:
        now = self._clock.now
        for (vlan, _), querier in self.at[port].items():
            if querier.due <= now:
                self._act(port, vlan, querier, querier.advance(now))
        self._schedule(port)

    def _schedule(self, port: Port) -> None:
        due = min([querier.due for querier in self.at[port].values()])
        if due < self._due.get(port, math.inf):
            self._due[port] = due
            heapq.heappush(self._timers, (due, port))

    def _act(self, port: Port, vlan: int, querier: Querier, effects: list[Effect]) -> None:
        for effect in effects:
            if isinstance(effect, Wants):
                self._changed(port, vlan, effect)
            elif isinstance(effect, Query):
                self._ask(port, vlan, querier, effect)
            else:
                self._notices.drop(effect.limit)

    def _ask(self, port: Port, vlan: int, querier: Querier, query: Query) -> None:
        """Send a query, and see that one from `STAND_IN` reaches every host."""
        now = self._clock.now
        self._send(port, vlan, wire.query_frame(query, CONTROLLER_MAC))
        if query.sender != STAND_IN:
            return
        if querier.election.elected and now > querier.election.alone_since + ALONE_SECONDS:
            self._send(port, vlan, wire.query_frame(query._replace(sender=ANY), CONTROLLER_MAC))
        elif querier.groups:
            due = now + query.max_response + REMINDER_GRACE
            heapq.heappush(self._reminders, (due, now, port, vlan, query))

    def _remind(self, port: Port, host: Host, query: Query) -> None:
        """Repeat a query from 0.0.0.0, to one host's MAC address alone."""
        query = query._replace(sender=ANY, max_response=REMINDER_RESPONSE)
        to = bytes.fromhex(host.mac.replace(":", ""))
        self._send(port, host.vlan, to + wire.query_frame(query, CONTROLLER_MAC)[6:])

    def _send(self, port: Port, vlan: int, frame: bytes) -> None:
        self._output.frames += self._settings.vlans.frames(port.switch, port[1:], vlan, frame)
