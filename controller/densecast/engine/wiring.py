"""Keeping the ledger's links, and each port's hosts and querier, in line with discovery."""

from __future__ import annotations

from collections.abc import Callable

from densecast.engine.clock import Clock
from densecast.engine.hosts import Hosts
from densecast.engine.members import Members
from densecast.engine.notices import Notices
from densecast.engine.output import Output
from densecast.engine.polling import Polling
from densecast.engine.settings import Settings
from densecast.engine.sources import Sources
from densecast.inputs.units import format_rate
from densecast.ledger.events import Event, LinkSet, LinksLost, PortLimitSet
from densecast.network.discovery import Discovery, PortState
from densecast.network.links import Network, Port

ASSUMED_SPEED_BPS = 100_000_000


class Wiring:
    def __init__(
        self,
        clock: Clock,
        settings: Settings,
        network: Network,
        discovery: Discovery,
        hosts: Hosts,
        sources: Sources,
        members: Members,
        polling: Polling,
        submit: Callable[[Event], None],
        output: Output,
        notices: Notices,
    ) -> None:
        self._clock = clock
        self._settings = settings
        self._network = network
        self._discovery = discovery
        self._hosts = hosts
        self._sources = sources
        self._members = members
        self._polling = polling
        self._submit = submit
        self._output = output
        self._notices = notices

    def follow(self) -> None:
        """Act on the switches that discovery has marked."""
        network, discovery = self._network, self._discovery
        switches = sorted(discovery.news.switches)
        lost = [
            link.tail
            for switch in switches
            for link in network.out_of.get(switch, ())
            if not link.faces_host and not self._is_cabled(link.tail, link.head)
        ]
        self._follow_ports(switches)
        if lost:
            self._submit(LinksLost(self._clock.now, lost))
            for port in lost:
                self._polling.forget(port)
                self._notices.note(f"the link from {self._settings.place(port)} is down")
        for switch in switches:
            self._limit_host_ports(switch)
        known = len(network.links)
        for switch in switches:
            for number, state in discovery.switches.get(switch, {}).items():
                if state.linked and state.peer:
                    self._set_link(Port(switch, number), state.peer, state)
        if lost or len(network.links) != known:
            discovery.span()
            self._hosts.reroute()
        self._output.switches |= discovery.news.switches
        self._output.records.update(("switch", switch) for switch in discovery.news.switches)
        discovery.news.switches.clear()

    def _is_cabled(self, tail: Port, head: Port) -> bool:
        state = self._discovery.state(tail)
        return state is not None and state.linked and state.peer == head

    def _limit_host_ports(self, switch: int) -> None:
        """Give the ledger the capacities that are configured for a switch's host ports."""
        network, states = self._network, self._discovery.switches.get(switch, {})
        limited = {link.tail.number for link in network.out_of.get(switch, ()) if link.faces_host}
        for number in sorted(limited.union(self._discovery.ports(switch, "edge"))):
            port = Port(switch, number)
            faces_hosts = number in states and states[number].role != "trunk"
            capacity_bps = self._settings.port_capacities.get(port, 0) if faces_hosts else 0
            wanted = (capacity_bps, self._settings.stream_share(port) if capacity_bps else 0.0)
            link = network.links.get(port)
            if wanted != ((link.capacity_bps, link.stream_share) if link else (0, 0.0)):
                self._submit(PortLimitSet(self._clock.now, port, *wanted))
                self._polling.forget(port)

    def _follow_ports(self, switches: list[int]) -> None:
        discovery = self._discovery
        for port in sorted(discovery.news.unplugged):
            self._hosts.close(port)
            self._members.close(port)
            # A source whose port went down keeps its receivers: it may come back elsewhere.
            if (state := discovery.state(port)) and state.role == "trunk":
                self._sources.close(port)
        discovery.news.unplugged.clear()
        self._report_segments()
        for switch in switches:
            for number in discovery.ports(switch, "edge"):
                port = Port(switch, number)
                self._members.open(port, self._settings.vlans.of(port))
                self._output.hosts.update((switch, host) for host in self._hosts.on(port))
        if self._members.interests.subscriptions:
            self._members.unsubscribe_ports(
                {Port(switch, n) for switch in switches for n in discovery.ports(switch, "trunk")}
            )

    def _report_segments(self) -> None:
        """Log the ports that have been blocked, and the links on which hosts sit."""
        news = self._discovery.news
        for port in news.blocked:
            if (state := self._discovery.state(port)) and state.shares_with:
                self._notices.note(
                    f"{self._settings.place(port)} shares a segment with "
                    f"{self._settings.place(state.shares_with)}, and is blocked"
                )
                self._members.resume([state.shares_with])
        for port in sorted(news.with_hosts):
            if (state := self._discovery.state(port)) and state.peer:
                ends = " and ".join(map(self._settings.place, sorted((port, state.peer))))
                self._notices.note_once(
                    f"a host sits on the link between {ends}; it is not served there"
                )
        news.blocked.clear()
        news.with_hosts.clear()

    def _set_link(self, tail: Port, head: Port, state: PortState) -> None:
        # Nothing new can be installed on a switch that is away, but what it has keeps flowing.
        open = self._discovery.online(tail.switch) and self._discovery.online(head.switch)
        wanted = (self._capacity_bps(tail, state), open, self._settings.stream_share(tail))
        link = self._network.links.get(tail)
        if link is None or (link.capacity_bps, link.open, link.stream_share) != wanted:
            self._submit(LinkSet(self._clock.now, tail, head, *wanted))

    def _capacity_bps(self, port: Port, state: PortState) -> int:
        configured = (
            self._settings.port_capacities.get(port) or self._settings.config.links.capacity
        )
        if capacity_bps := configured or state.description.speed_bps:
            return capacity_bps
        self._notices.note_once(
            f"{self._settings.place(port)} reports no speed; "
            f"assuming {format_rate(ASSUMED_SPEED_BPS)}. Set links.capacity or links.ports"
        )
        return ASSUMED_SPEED_BPS
