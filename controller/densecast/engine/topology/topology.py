"""Topology as a whole: probes and frames in; the roles of ports, hosts and links out."""

from __future__ import annotations

import math
from collections.abc import Collection, Container, Mapping
from copy import copy
from dataclasses import dataclass, field

from densecast.engine.clock import EngineClock
from densecast.engine.noted import Noted, take
from densecast.engine.notices import Notices
from densecast.engine.output import Frame, Submit
from densecast.engine.settings import Settings
from densecast.engine.timers import Turns, is_large
from densecast.engine.topology.bonds import Bonds
from densecast.engine.topology.bridges import Bridges
from densecast.engine.topology.hosts import Hosts
from densecast.engine.topology.probes import Probes
from densecast.engine.topology.sightings import Sightings
from densecast.engine.topology.wiring import Wiring
from densecast.ledger.reading import LedgerView
from densecast.network.absence import Absence
from densecast.network.lans import Lans
from densecast.network.links import Port
from densecast.network.ports import PortDescription, PortState
from densecast.network.probing import Prober

TIMED_EACH_ROUND = 50
"""About this many switches have their control channel timed in one round of probes."""


@dataclass
class PortChanges:
    """What has become of some switches' ports, for the parts that keep something for each port."""

    switches: list[int]
    unplugged: list[Port]
    """Ports that have lost their hosts."""
    opened: list[Port] = field(default_factory=list)
    """Ports that have turned out to face hosts."""
    hostless: set[Port] = field(default_factory=set)
    """Ports that have turned out to face a switch, or are blocked."""
    inherited: list[Port] = field(default_factory=list)
    """Ports that now serve a segment alone, since another port on it was blocked."""
    regrouped: set[int] = field(default_factory=set)
    """Switches whose LAN has merged with another, or has been divided."""


class LiveTopology:
    """Owns the switches' `ports`, `lans` and `hosts`, and gives the ledger its links."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        ledger: LedgerView,
        submit: Submit,
        frames: list[Frame],
        probe_key: bytes,
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._network = ledger.network
        self.lans = Lans()
        self.hosts = hosts = Hosts(clock, settings, ledger.network)
        self.ports = ports = Prober(hosts.settled_at)
        self.bonds = Bonds(clock, settings, frames, ports, hosts)
        bridges = Bridges(clock, settings, ledger.channels, frames, probe_key)
        self.probes = Probes(clock, settings, notices, frames, ports, bridges, probe_key)
        self.sightings = Sightings(clock, settings, notices, hosts, ports)
        self.wiring = Wiring(clock, settings, notices, ledger.network, submit, ports, self.probes)
        self._absence = Absence(ports)
        self._turns = Turns()
        self._stalled: set[int] = set()
        self._applied: Noted[int, dict[int, PortState]] = Noted()  # Copies, as last acted on.

    @property
    def away(self) -> Collection[int]:
        """The switches that are known, but not connected."""
        return self.ports.offline_since

    @property
    def has_changed(self) -> bool:
        return bool(self.ports.news.switches)

    def edges(self) -> list[Port]:
        """The ports of connected switches that face hosts."""
        online = [switch for switch in self.ports.switches if switch not in self.away]
        return [Port(switch, n) for switch in online for n in self.ports.of(switch, "edge")]

    def connect(self, switch: int, ports: list[PortDescription]) -> None:
        """Take a switch that has connected. One that was known by another id replaces that."""
        if (
            switch not in self.ports.switches
            and (old := self._absence.former_id(ports)) is not None
        ):
            name = self._settings.name
            self._notices.note(f"{name(switch)} has the ports of {name(old)}, and replaces it")
            self.remove(old)
        self._describe_all(switch, ports)
        self._clock.show(switch)
        self.probes.delays.forget_channel(switch)
        self.probes.time_channel(switch)

    def describe_port(self, port: Port, description: PortDescription | None) -> None:
        """Take a port that is new or has changed or, with no description, has been removed."""
        if port in self.bonds:
            ports = self._descriptions(port.switch)
            ports.pop(port.number, None)
            self._describe_all(port.switch, [*ports.values(), *filter(None, [description])])
        elif description:
            self.ports.describe_port(port.switch, description)
        else:
            self.ports.remove_port(port)

    def disconnect(self, switch: int) -> None:
        if self.ports.online(switch):
            self.ports.disconnect(switch, self._clock.now)
            self._clock.hide(switch)
            self._stalled.discard(switch)

    def restore(self, switches: Mapping[int, dict[int, PortState]]) -> None:
        """Take the stored switches, each of which is away until it connects."""
        for switch, ports in switches.items():
            self._settings.learn_name(switch, [state.description for state in ports.values()])
            self.ports.restore(switch, ports, self._clock.now)
            self._clock.hide(switch)
        self.lans.regroup(self.ports.switches, switches)

    def remove(self, switch: int) -> None:
        """Forget a switch that is gone. Its clock runs again, so that its sources expire."""
        self.ports.remove_switch(switch)
        self._clock.show(switch)

    def step(self, behind: Container[int], stalled: Container[int]) -> None:
        """Run the timers of probes, and stop the clocks of the switches that are `stalled`."""
        self.ports.step(stalled)
        self.probes.bridges.step(behind)
        self.bonds.step()
        self.hosts.routes.step()
        for switch in [switch for switch in self._stalled if switch not in stalled]:
            self._stalled.remove(switch)
            self._clock.show(switch)
        turns, interval = self._turns, self._settings.config.links.probe_interval
        before = turns.round
        batch = turns.next_batch(self.ports.switches, self._clock.now, interval)
        rests = is_large(self.ports.switches)
        timed_rounds = math.ceil(len(self.ports.switches) / TIMED_EACH_ROUND)
        for switch in filter(self.ports.online, batch):
            is_read, is_stalled = switch not in behind, switch in stalled
            self.ports.probe(
                switch, turns.round, is_read=is_read, is_stalled=is_stalled, rests=rests
            )
            if is_stalled:
                self._stalled.add(switch)
                self._clock.hide(switch)
            elif (turns.round + switch) % timed_rounds == 0:
                self.probes.time_channel(switch)
        for switch in self._absence.gone(self._clock.awake) if turns.round != before else ():
            self._notices.note(f"{self._settings.name(switch)} is out of reach, and is forgotten")
            self.remove(switch)

    def apply_settings(self) -> None:
        """Forget the hosts outside their VLAN, and have every port looked at again."""
        self.hosts.apply_vlans()
        for switch in sorted(self.bonds.apply_settings()):
            if self.ports.online(switch):
                self._describe_all(switch, list(self._descriptions(switch).values()))
        self.ports.review(self.ports.switches)
        for switch in self.ports.switches:
            self._applied.put(switch, None)

    def take_port_changes(self) -> PortChanges:
        """List the ports whose role has changed. Act on them, then call `update_links`."""
        news = self.ports.news
        changes = PortChanges(sorted(news.switches), sorted(take(news.unplugged)))
        for switch, number in changes.unplugged:
            others = {n: state for n, state in self._applied.get(switch, {}).items() if n != number}
            self._applied.put(switch, others)
        for switch in changes.switches:
            applied = self._applied.get(switch, {})
            for number, state in self.ports.switches.get(switch, {}).items():
                if number in applied and applied[number].role == state.role:
                    continue
                if state.role == "edge":
                    changes.opened.append(Port(switch, number))
                elif state.role in ("trunk", "blocked"):
                    changes.hostless.add(Port(switch, number))
        changes.inherited = self._log_segments()
        changes.regrouped = self.lans.regroup(self.ports.switches, changes.switches)
        return changes

    def update_links(self, changes: PortChanges) -> list[Port]:
        """Bring hosts, links and routes in line. Returns the ports that lost their old link."""
        for port in changes.unplugged:
            self.hosts.close(port)
        for port in changes.opened:
            self.hosts.open(port)
        lost = self.wiring.remove_links(changes.switches)
        limited = self.wiring.limit_host_ports(changes.switches)
        added = self.wiring.set_links(changes.switches)
        self.ports.span(self._network.drained)
        self.hosts.routes.reroute(lost, added)
        if not self.away:
            self.hosts.routes.end_detours()
        for switch in take(self.ports.news.switches):
            if (states := self.ports.switches.get(switch)) != self._applied.get(switch):
                copies = None if states is None else {n: copy(s) for n, s in states.items()}
                self._applied.put(switch, copies)
        return lost + limited

    def take_changes(self) -> tuple[set[int], set[int]]:
        """The switches whose base entries may have changed, and those whose records may have."""
        changed = take(self._applied.changed)
        return changed | take(self.bonds.changed), changed | take(self.ports.news.echoed)

    def address(self, frames: list[Frame]) -> None:
        """Fit the frames that are to be sent to the hosts' tags, and to the bonds."""
        frames += list(self.hosts.retagged(frames))
        self.bonds.redirect(frames)

    def _descriptions(self, switch: int) -> dict[int, PortDescription]:
        """A switch's ports as it has described them, with each member of a bond on its own."""
        states = self.ports.switches[switch]
        return {n: state.description for n, state in states.items()} | self.bonds.described(switch)

    def _describe_all(self, switch: int, ports: list[PortDescription]) -> None:
        self.ports.connect(switch, self.bonds.merge(switch, ports))

    def _log_segments(self) -> list[Port]:
        """Log blocked ports, and links on which hosts sit. Lists the ports that stay in use."""
        news, place, heirs = self.ports.news, self._settings.place, []
        for port in take(news.blocked):
            if (state := self.ports.state(port)) and (heir := state.shares_with):
                self._notices.note(
                    f"{place(port)} shares a segment with {place(heir)}, and is blocked"
                )
                heirs.append(heir)
        for port in sorted(take(news.with_hosts)):
            if (state := self.ports.state(port)) and state.peer:
                ends = " and ".join(map(place, sorted((port, state.peer))))
                self._notices.note_once(
                    f"a host sits on the link between {ends}; it is not served there"
                )
        return heirs
