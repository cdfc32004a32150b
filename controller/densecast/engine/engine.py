"""The controller without its I/O. Tell it what happened, and when; then `drain` what to do."""

from __future__ import annotations

from collections.abc import Container, Iterable

from densecast.config import Config
from densecast.engine.bridges import Bridges
from densecast.engine.clock import Clock
from densecast.engine.delivery import Delivery
from densecast.engine.forwarding import Forwarding, Hop
from densecast.engine.hosts import Hosts
from densecast.engine.members import Members
from densecast.engine.notices import Notices
from densecast.engine.output import Frame, Output
from densecast.engine.packets import Packets
from densecast.engine.policing import Policing
from densecast.engine.polling import Polling, PortCounters
from densecast.engine.protection import Protection
from densecast.engine.settings import Settings
from densecast.engine.sources import Sources
from densecast.engine.throttle import Throttle
from densecast.engine.wiring import Wiring
from densecast.ledger.events import ChannelId, Event, Restarted, Resume, Tick, Undo
from densecast.ledger.ledger import Ledger
from densecast.network.discovery import Discovery, PortDescription
from densecast.network.links import Port

STEP_SECONDS = 0.1
"""How often `step` should be called."""


class Engine:
    """Builds the parts, gives each what it uses, and passes events to the right one."""

    def __init__(self, config: Config, ledger: Ledger, probe_key: bytes, now: float) -> None:
        network, channels, submit = ledger.network, ledger.channels, self._submit
        self.ledger = ledger
        self.clock = clock = Clock(max(now, ledger.now))
        self.settings = settings = Settings(config)
        self.output = output = Output()
        self.notices = notices = Notices(output)
        self.hosts = hosts = Hosts(clock, settings, network, output, notices)
        self.discovery = discovery = Discovery(clock.now, hosts.settled_at, network.has_streams)
        self.sources = sources = Sources(clock, settings, channels, submit, output, notices)
        self.members = members = Members(
            clock, settings, channels, hosts, sources, submit, output, notices
        )
        self.policing = Policing(settings, channels, sources, output)
        self.protection = Protection(network, output)
        self.polling = polling = Polling(
            clock, settings, network, self._passing_bps, submit, notices
        )
        self.forwarding = Forwarding(
            settings, channels, network, discovery, hosts, sources, self.policing, self.protection
        )
        self._throttle = throttle = Throttle()
        delivery = Delivery(clock, settings, discovery, hosts, throttle, output, notices)
        self._bridges = bridges = Bridges(clock, settings, probe_key, sources, output)
        self._packets = Packets(
            clock,
            settings,
            probe_key,
            channels,
            discovery,
            bridges,
            hosts,
            sources,
            members,
            delivery,
            throttle,
            notices,
        )
        self._wiring = Wiring(
            clock,
            settings,
            network,
            discovery,
            bridges,
            hosts,
            sources,
            members,
            polling,
            submit,
            output,
            notices,
        )
        self._probe_key = probe_key
        self._probe_due = self._poll_due = clock.now
        self._conclusion_due: float | None = None
        self._resumed = False
        self.protection.follow(network.links)
        if ledger.failed:
            submit(Restarted(clock.now))

    @property
    def now(self) -> float:
        return self.clock.now

    @property
    def unfinished(self) -> bool:
        """Whether a repair has slices left. Call `resume` as soon as waiting events allow."""
        return bool(self.ledger.in_repair)

    def at(self, now: float) -> Engine:
        """Set the time for the calls that follow."""
        self.clock.now = max(self.clock.now, now)
        return self

    def switch_up(self, switch: int, ports: list[PortDescription]) -> None:
        self.discovery.connect(switch, ports)
        self.members.resume(Port(switch, description.number) for description in ports)
        self._wiring.follow()

    def switch_down(self, switch: int) -> None:
        self.discovery.disconnect(switch, self.now)
        self._wiring.follow()

    def port_changed(self, switch: int, description: PortDescription) -> None:
        self.discovery.describe_port(switch, description)
        self._wiring.follow()

    def port_removed(self, port: Port) -> None:
        self.discovery.remove_port(port)
        self._wiring.follow()

    def packet(self, port: Port, frame: bytes, is_copy: bool = False) -> None:
        self._packets.receive(port, frame, is_copy)

    def port_counters(self, switch: int, counters: Iterable[PortCounters]) -> None:
        links = self.ledger.network.links
        for entry in counters:
            if link := links.get(Port(switch, entry.number)):
                arriving = self.polling.read(link.tail, entry)
                self.discovery.see_traffic(link.tail, arriving and not link.faces_host)

    def flow_counters(self, switch: int, byte_counts: Iterable[tuple[int, int | None]]) -> None:
        """Take the byte counts of sources' flows, by channel number."""
        for number, byte_count in byte_counts:
            if source := self.sources.at_switch.get(switch, {}).get(number):
                self.sources.count(source, byte_count)
                self.policing.judge(source)

    def meters_due(self) -> set[int]:
        """The switches whose meters this poll should read."""
        return self.policing.due() | self.polling.contended_switches()

    def hop_refused(self, switch: int, hop: Hop, kept: Hop | None) -> bool:
        """Undo what a switch would not install over `kept`. False if there was nothing to undo."""
        ports = [Port(switch, n) for n in hop.outputs if not (kept and n in kept.outputs)]
        if not kept and (feeding := self.forwarding.upstream(switch, hop.in_port)):
            ports = [feeding]
        if ports:
            self._submit(Undo(self.now, hop.channel, ports))
        return bool(ports)

    def configure(self, config: Config) -> None:
        """Take new tariffs, capacities, VLANs and limits, and shed what no longer fits."""
        self.settings.update(config)
        self.hosts.apply_vlans()
        self.sources.apply_settings()
        self.discovery.news.switches.update(self.discovery.switches)
        self._wiring.follow()
        self.members.apply_settings(self.discovery.offline_since)
        if self.ledger.network.overbooked:
            self._submit(Tick(self.now))

    def resume(self) -> None:
        """Do the next slice of an unfinished repair."""
        if self.unfinished:
            self._resumed = True
            self._submit(Resume(self.now))

    def step(self, behind: Container[int]) -> None:
        """Run the timers. `behind` has the switches whose messages may still wait to be read."""
        now, links = self.now, self.settings.config.links
        if not self._resumed:
            self.resume()
        self._resumed = False
        self.discovery.step()
        self.members.advance(self.discovery.offline_since)
        self._bridges.advance(behind)
        if now >= self._probe_due:
            self._probe_due = now + links.probe_interval - STEP_SECONDS / 2
            self.discovery.probe_round(now, behind)
            self._throttle.sweep(now)
        if self._conclusion_due is not None and now >= self._conclusion_due:
            self._conclusion_due = None
            self.polling.conclude()
            self.protection.loosen(behind)
            self.sources.expire(self.discovery.offline_since)
            if not self.ledger.at_rest:
                self._submit(Tick(now))
        if now >= self._poll_due and self._conclusion_due is None:
            self._poll_due = now + links.poll_interval - STEP_SECONDS / 2
            self._conclusion_due = now + min(0.25, links.poll_interval / 2)
            self.output.poll = True

    def drain(self) -> Output:
        """Take all the work that has gathered since the last call."""
        if self.discovery.news.switches:
            self._wiring.follow()
        self.members.routers.send_reports(self.discovery.offline_since)
        changes = self.ledger.take_changes()
        self.protection.follow(changes.reservations | changes.links)
        output, sources = self.output.take(), self.sources.by_channel
        for port, data in self.discovery.take_frames(self._probe_key, self.now):
            output.frames.append(Frame(port.switch, (port.number,), data))
        output.changes = changes
        output.channels.update(sources[id].number for id in changes.channels if id in sources)
        return output

    def _submit(self, event: Event) -> None:
        """Give the ledger an event, and keep it for the recording."""
        self.ledger.apply(event)
        self.output.events.append(event)

    def _passing_bps(self, channel: ChannelId) -> float:
        return self.policing.passing_bps(self.sources.by_channel[channel])
