"""The controller without its I/O. Tell it what happened, and when; then `drain` what to do."""

from __future__ import annotations

from collections.abc import Container, Iterable

from densecast.config import Config
from densecast.engine import forwarding
from densecast.engine.context import Context, Frame, Output
from densecast.engine.forwarding import Hop, SwitchPlan
from densecast.engine.hosts import Hosts
from densecast.engine.members import Members
from densecast.engine.packets import Packets
from densecast.engine.polling import Polling, PortCounters
from densecast.engine.sources import Sources
from densecast.engine.wiring import Wiring
from densecast.ledger.events import Tick, Undo
from densecast.ledger.ledger import Ledger
from densecast.network.discovery import Discovery, PortDescription
from densecast.network.links import Port

STEP_SECONDS = 0.1
"""How often `step` should be called."""


class Engine:
    def __init__(self, config: Config, ledger: Ledger, probe_key: bytes, now: float) -> None:
        self.context = context = Context(config, ledger, now)
        self.hosts = hosts = Hosts(context)
        self.sources = sources = Sources(context)
        self.members = members = Members(context, sources)
        self.polling = Polling(context, sources)
        self.discovery = discovery = Discovery(
            context.now, hosts.settled_at, context.network.has_streams
        )
        self._packets = Packets(context, probe_key, discovery, hosts, sources, members)
        self._wiring = Wiring(context, discovery, hosts, sources, members, self.polling)
        self._probe_key = probe_key
        self._probe_due = self._poll_due = context.now
        self._conclusion_due: float | None = None

    def at(self, now: float) -> Engine:
        """Set the time for the calls that follow."""
        self.context.now = max(self.context.now, now)
        return self

    def switch_up(self, switch: int, ports: list[PortDescription]) -> None:
        self.discovery.connect(switch, ports)
        self.members.resume(Port(switch, description.number) for description in ports)
        self._wiring.follow()

    def switch_down(self, switch: int) -> None:
        self.discovery.disconnect(switch, self.context.now)
        self._wiring.follow()

    def port_changed(self, switch: int, description: PortDescription) -> None:
        self.discovery.describe_port(switch, description)
        self._wiring.follow()

    def port_removed(self, port: Port) -> None:
        self.discovery.remove_port(port)
        self._wiring.follow()

    def packet(self, port: Port, frame: bytes) -> None:
        self._packets.receive(port, frame)

    def port_counters(self, switch: int, counters: Iterable[PortCounters]) -> None:
        for entry in counters:
            port = Port(switch, entry.number)
            if port in self.context.network.links:
                self.discovery.see_traffic(port, self.polling.read(port, entry))

    def flow_counters(self, switch: int, byte_counts: Iterable[tuple[int, int | None]]) -> None:
        for number, byte_count in byte_counts:
            self.sources.count(switch, number, byte_count)

    def hop_refused(self, switch: int, hop: Hop, kept: Hop | None) -> bool:
        """Undo what a switch would not install over `kept`. False if there was nothing to undo."""
        ports = [Port(switch, n) for n in hop.outputs if not (kept and n in kept.outputs)]
        inward = self.discovery.state(Port(switch, hop.in_port))
        if inward and inward.peer and not kept:
            ports = [inward.peer]
        if ports:
            self.context.book(Undo(self.context.now, hop.channel, ports))
        return bool(ports)

    def configure(self, config: Config) -> None:
        """Take new tariffs, capacities and limits."""
        self.context.configure(config)
        self.discovery.news.switches.update(self.discovery.switches)
        self._wiring.follow()
        self.sources.apply_tariffs()
        for querier in self.members.queriers.values():
            querier.limits = config.limits
        for channel in sorted(self.sources.by_channel):
            self.members.reconcile_channel(channel)

    def step(self, behind: Container[int]) -> None:
        """`behind` has the switches whose messages may still be waiting to be read."""
        context, links = self.context, self.context.config.links
        self.discovery.step()
        self.members.advance(self.discovery.offline_since)
        if context.now >= self._probe_due:
            self._probe_due = context.now + links.probe_interval - STEP_SECONDS / 2
            self.discovery.probe_round(context.now, behind)
            self._packets.throttle.sweep(context.now)
        if self._conclusion_due is not None and context.now >= self._conclusion_due:
            self._conclusion_due = None
            self.polling.conclude()
            self.sources.expire(self.discovery.offline_since)
            if not context.ledger.at_rest:
                context.book(Tick(context.now))
        if context.now >= self._poll_due and self._conclusion_due is None:
            self._poll_due = context.now + links.poll_interval - STEP_SECONDS / 2
            self._conclusion_due = context.now + min(0.25, links.poll_interval / 2)
            context.output.poll = True

    def drain(self) -> Output:
        context, news = self.context, self.discovery.news
        if news.switches:
            self._wiring.follow()
        output, context.output = context.output, Output()
        for port, data in self.discovery.take_frames(self._probe_key, context.now):
            output.frames.append(Frame(port.switch, (port.number,), data))
        output.changes = context.ledger.take_changes()
        sources = self.sources.by_channel
        output.channels.update(
            sources[id].number for id in output.changes.channels if id in sources
        )
        return output

    def hops(self, number: int) -> dict[int, Hop]:
        source = self.sources.by_number.get(number)
        if source is None:
            return {}
        channel = self.context.ledger.channels[source.channel]
        return forwarding.hops(source, channel, self.sources.policed_bps(source))

    def hop(self, number: int, switch: int) -> Hop:
        return self.hops(number)[switch]

    def channels_at(self, switch: int) -> list[int]:
        """The numbers of the channels that start at a switch or pass through it."""
        channels = self.context.ledger.channels
        return [
            source.number
            for id, source in self.sources.by_channel.items()
            if switch in channels[id].tree
        ]

    def plan(self, switch: int) -> SwitchPlan:
        ports = self.discovery.switches.get(switch, {})
        edges, hosts = self.discovery.ports(switch, "edge"), self.hosts.at.get(switch, {})
        return SwitchPlan(
            edges=edges,
            trunks=self.discovery.ports(switch, "trunk"),
            blocked=self.discovery.ports(switch, "blocked"),
            flooding_trunks=tuple(sorted(n for n, state in ports.items() if state.floods)),
            senders={mac: number for number in edges for mac in hosts.get(number, ())},
            next_hops=self.hosts.next_hops.get(switch, {}),
            packet_ins_per_port=self.context.config.limits.packet_ins_per_port,
        )
