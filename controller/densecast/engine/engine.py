"""The controller without its I/O. Tell it what happened and when, and take what it has to do."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable
from typing import Any

from densecast.config import Config
from densecast.engine.clock import EngineClock
from densecast.engine.forwarding import Forwarding, Hop, Unconfirmed
from densecast.engine.maintenance import Maintenance
from densecast.engine.membership.membership import Memberships
from densecast.engine.noted import Noted, NotedGroups, take
from densecast.engine.notices import Notices
from densecast.engine.output import Frame, Output
from densecast.engine.packets import Packets
from densecast.engine.records import CostRecord, SwitchRecord
from densecast.engine.settings import Settings
from densecast.engine.topology.topology import LiveTopology
from densecast.engine.traffic.counters import PortCounters, SourceCounters
from densecast.engine.traffic.traffic import LiveTraffic
from densecast.engine.view import View
from densecast.engine.viewers import Viewers
from densecast.ledger.events import Configured, Event, Restarted, Resume, Tick, Undo, Way
from densecast.ledger.ledger import Ledger
from densecast.ledger.records import Records
from densecast.network.links import Port
from densecast.network.ports import PortDescription

DEAF_SECONDS = 4.0
"""While the controller pauses for longer than this, switches may drop what hosts say to it."""


class Engine:
    """Passes each event to the part that owns it, and tells the others what that part learned.

    Read its state through `view`, and what the switches should hold through `forwarding`.
    """

    def __init__(self, config: Config, ledger: Ledger, probe_key: bytes, now: float) -> None:
        self._clock = clock = EngineClock(max(now, ledger.now))
        self._settings = settings = Settings(config)
        self._notices = notices = Notices(clock)
        self._ledger, submit = ledger, self._submit
        self._events: list[Event] = []
        self._frames: list[Frame] = []
        frames = self._frames
        topology = LiveTopology(clock, settings, notices, ledger, submit, frames, probe_key)
        traffic = LiveTraffic(clock, settings, notices, ledger, submit, topology.lans)
        sources = traffic.sources
        membership = Memberships(
            clock, settings, notices, ledger, submit, frames, topology, sources
        )
        self._topology, self._traffic, self._membership = topology, traffic, membership
        self._packets = Packets(clock, settings, notices, frames, topology, membership, sources)
        self._stored: dict[str, Noted[Any, Any] | NotedGroups[Any, Any, Any]] = {
            "host": topology.hosts.by_id,
            "source": sources.by_channel,
            "subscription": membership.interests.subscriptions,
            "member": membership.interests.reports,
            "router": membership.routers.heard,
            "cost": topology.wiring.costs,
            "block": membership.interests.blocks,
        }
        self._resumed = self._ports_changed = False
        self.ask_switches: Callable[[int, Port], Unconfirmed | None] = lambda number, tail: None
        """Set by whoever installs bypasses. It answers `View.unconfirmed`, by channel number."""
        self.view = View(
            clock,
            settings,
            notices,
            ledger,
            topology,
            membership,
            traffic,
            lambda number, tail: self.ask_switches(number, tail),
        )
        self.subscriptions = membership.subscriptions
        self.viewers = Viewers(clock, settings, ledger, submit, membership, sources)
        self.maintenance = Maintenance(clock, settings, ledger, submit, topology)
        self.forwarding = Forwarding(settings, ledger, topology, traffic)
        if ledger.has_failed_requests:
            submit(Restarted(self.now))

    # Time

    @property
    def now(self) -> float:
        return self._clock.now

    def at(self, now: float) -> None:
        """Set the time for the calls that follow."""
        if self._clock.advance(now) > DEAF_SECONDS:
            self._membership.resume(self._topology.edges())

    def step(self, behind: Container[int], stalled: Container[int]) -> None:
        """Run the timers. Call every `STEP_SECONDS`.

        `behind` has the switches whose messages may still be waiting to be read, and `stalled`
        those that have long owed the controller an answer.
        """
        self._clock.step()
        if self._ports_changed:
            self._apply_port_changes()
        if not self._resumed:
            self.resume()
        self._resumed = False
        self._membership.step()
        self._topology.step(behind, stalled)
        self._traffic.limiter.guard_clocks(self._membership.interests.has_clock_members)
        if self._traffic.step(self._topology.ports.switches, behind):
            self._submit_unless_at_rest(Tick(self.now))

    @property
    def unfinished(self) -> bool:
        """Whether a repair has slices left. Call `resume` as soon as waiting events allow."""
        return self._ledger.repairing

    def resume(self) -> None:
        """Do the next slice of an unfinished repair."""
        if self.unfinished:
            self._resumed = True
            self._submit(Resume(self.now))

    # What switches say

    def switch_up(self, switch: int, ports: list[PortDescription]) -> None:
        self._settings.learn_name(switch, ports)
        self._topology.connect(switch, ports)
        self._apply_port_changes()

    def call_roll(self, switch: int) -> None:
        """Ask the hosts of a switch that is back what they want, and drop who does not answer."""
        self._membership.resume(Port(switch, n) for n in self._topology.ports.switches[switch])

    def switch_down(self, switch: int) -> None:
        self._topology.disconnect(switch)
        self._apply_port_changes()

    def switch_fails_over(self, switch: int, able: bool) -> None:
        """Take whether a switch has fast-failover groups, and so can turn to a bypass by itself."""
        if self._topology.wiring.fails_over.get(switch) != able:
            self._topology.wiring.fails_over[switch] = able
            self._topology.ports.review_with_neighbours(switch)

    def switch_restored(self, switch: int) -> None:
        """Query a switch's hosts, since their reports may have been lost with its flows."""
        for number in self._topology.ports.of(switch, "edge"):
            self._membership.queriers.ask(Port(switch, number))

    def switch_unusable(self, switch: int) -> None:
        """Route round a switch that is connected but cannot forward, until `switch_up`."""
        self._topology.remove(switch)
        self._apply_port_changes()

    def port_changed(self, switch: int, description: PortDescription) -> None:
        """Take a port's new description. It is acted on later, with others that change with it."""
        self._topology.describe_port(Port(switch, description.number), description)
        self._ports_changed = True

    def port_removed(self, port: Port) -> None:
        self._topology.describe_port(port, None)
        self._ports_changed = True

    def packet(self, port: Port, frame: bytes, is_copy: bool = False) -> None:
        """Take a packet-in. Of one that `is_copy`, the switch has forwarded the original."""
        if self._ports_changed:
            self._apply_port_changes()
        self._packets.receive(port, frame, is_copy)

    def port_counters(self, switch: int, counters: PortCounters) -> None:
        """Take the counters of all of a switch's ports."""
        self._topology.bonds.count(switch, counters.received_bytes)
        for bond in self._topology.bonds.at(switch):
            counters.sum_bond(bond)
        for port, is_arriving in self._traffic.count_ports(switch, counters):
            self._topology.ports.see_traffic(port, is_arriving)

    def flow_counters(self, switch: int, counters: Iterable[SourceCounters]) -> None:
        """Take the counters of the flows at which streams enter a switch."""
        self._traffic.count_sources(switch, counters)

    def policer_counters(self, number: int, dropped_packets: int, dropped_bytes: int) -> None:
        """Take the counters of the meter that holds a channel to its rate."""
        self._traffic.policing.count(number, dropped_packets, dropped_bytes)

    def limit_counters(self, port: Port, dropped_bytes: int) -> None:
        """Take the counter of the meter that limits a link's other traffic. Port 0 is floods'."""
        self._traffic.count_drops(port, dropped_bytes)

    def hop_refused(
        self, switch: int, hop: Hop, kept: Hop | None, installed: tuple[Way, ...]
    ) -> bool:
        """Undo what a switch would not install over `kept`. False if there was nothing to undo.

        In the middle of a move, `installed` has the ways by which the stream still flows.
        """
        ports = [Port(switch, n) for n in hop.outputs if not (kept and n in kept.outputs)]
        if not kept and (feeding := self.forwarding.upstream(switch, hop.in_port)):
            ports = [feeding]
        if ports:
            self._submit(Undo(self.now, hop.channel, ports, installed))
        return bool(ports)

    def move_failed(self, number: int, installed: tuple[Way, ...]) -> None:
        """Return a channel to its installed tree, since a switch left in the middle of a move."""
        self._undo(number, [], installed)

    def bypass_failed(self, number: int, tail: Port) -> None:
        """Take a channel off a failed link, since the switches do not carry it round."""
        self._undo(number, [tail])

    def note(self, switch: int, text: str, once: bool = False) -> None:
        """Log a sentence about a switch. Its name is put in front."""
        (self._notices.note_once if once else self._notices.note)(
            f"{self.view.name(switch)} {text}"
        )

    def drop(self, reason: str, switch: int | None = None) -> None:
        """Count something that was refused, for one of `notices.REASONS`."""
        self._notices.drop(reason, None if switch is None else Port(switch, 0))

    # What the operator says

    def configure(self, config: Config) -> None:
        """Take new tariffs, capacities, VLANs and limits, and shed what no longer fits."""
        self._settings.update(config)
        self._topology.apply_settings()
        self._traffic.sources.apply_settings()
        self._apply_port_changes()
        self._membership.apply_settings()
        self._submit_unless_at_rest(Configured(self.now))

    def take_up(self) -> None:
        """Start from records that were saved under the same configuration, with less work."""
        self._topology.apply_settings()
        self._apply_port_changes()
        self._membership.take_up()
        self._submit_unless_at_rest(Configured(self.now))

    def set_cost(self, port: Port, cost: float | None) -> None:
        """Set the cost of the cable at a port, or lift it. Raises LookupError if there is none."""
        self._topology.wiring.set_cost(port, cost)
        self._apply_port_changes()

    # What comes out

    def take_output(self) -> Output:
        """Take all the work that has gathered since the last call."""
        self._apply_port_changes()
        self._membership.send()
        self._topology.probes.send()
        self._topology.address(self._frames)
        changes, links = self._ledger.take_changes(), self._ledger.network.links
        channels, hops = self._traffic.apply_ledger_changes(changes)
        limits = self._traffic.limiter.take_changes()
        switches, recorded = self._topology.take_changes()
        # A lost link's own meter has gone, but those of flooded frames still depend on its limit.
        switches |= {port.switch for port in limits if port.number and port not in links}
        records = {("switch", switch) for switch in recorded}
        for kind, stored in self._stored.items():
            if stored.changed:
                records.update([(kind, key) for key in take(stored.changed)])
        return Output(
            frames=take(self._frames),
            polls=take(self._traffic.polls),
            switches=switches,
            hosts=self._topology.hosts.take_changes(),
            channels=channels,
            hops=hops,
            limits=limits,
            records=records,
            events=take(self._events),
            changes=changes,
            notes=take(self._notices.notes),
        )

    def record(self, kind: str, key: Any) -> object:
        """The present record of one of `records.KINDS`, or None if it is gone."""
        if kind == "switch":
            ports = self._topology.ports.switches.get(key)
            return None if ports is None else SwitchRecord(key, ports)
        if isinstance(stored := self._stored[kind], NotedGroups):
            return stored.get(key[0], {}).get(key[1])
        return CostRecord(key, stored[key]) if kind == "cost" and key in stored else stored.get(key)

    def restore(self, records: Records) -> None:
        """Give a new engine the state that these records came from."""
        topology, membership = self._topology, self._membership
        topology.restore({each.switch: each.ports for each in records.get("switch", ())})
        for host in records.get("host", ()):
            topology.hosts.add(host)
        for source in records.get("source", ()):
            self._traffic.sources.add(source)
        for subscription in records.get("subscription", ()):
            membership.interests.add_subscription(subscription)
        for member in records.get("member", ()):
            membership.interests.file_report(member)
        for port, cost in records.get("cost", ()):
            topology.wiring.costs.put(port, cost)
        for block in records.get("block", ()):
            membership.interests.blocks.put(block.host, block)
        for stored in self._stored.values():
            stored.changed.clear()  # So far all is as stored. What follows may refuse a record.
        for member in records.get("member", ()):
            membership.restore(member)
        for router in records.get("router", ()):
            membership.routers.restore(router)
            for message in router.messages:
                membership.queriers.receive(router.segment.port, router.segment.vlan, message)

    def forget(self, kind: str, value: Any) -> None:
        """Take out a restored record of one of `records.FOLLOWED_KINDS`. The ledger is not told."""
        if kind == "host":
            self._topology.hosts.remove(self._topology.hosts.by_id[value.id])
        elif kind == "source":
            self._traffic.sources.forget(value.channel)
        elif kind == "cost":
            self._topology.wiring.costs.put(value.port, None)
        elif kind == "block":
            self._membership.interests.blocks.put(value.host, None)
        elif kind == "subscription":
            group = value.group, value.vlan
            self._membership.interests.remove_subscription(value.receiver.host, group)
        else:
            self._membership.forget(value)

    def _submit(self, event: Event) -> None:
        self._ledger.apply(event)
        self._events.append(event)

    def _undo(self, number: int, ports: list[Port], installed: tuple[Way, ...] = ()) -> None:
        channel = self._traffic.sources.by_number[number].channel
        self._submit(Undo(self.now, channel, ports, installed))

    def _submit_unless_at_rest(self, event: Event) -> None:
        if not self._ledger.at_rest:
            self._submit(event)

    def _apply_port_changes(self) -> None:
        """Bring members, sources and the ledger's links in line with the ports that changed."""
        self._ports_changed = False
        if self._topology.has_changed:
            ports = self._topology.take_port_changes()
            self._membership.apply_port_changes(ports)
            self._traffic.sources.apply_port_changes(ports)
            self._traffic.loads.forget(self._topology.update_links(ports))
