"""Keeping the ledger's links, and each port's hosts and querier, in line with discovery."""

from __future__ import annotations

from collections.abc import Callable
from copy import copy

from densecast.engine.bridges import Bridges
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
_NO_HOSTS = ("trunk", "blocked")


class Wiring:
    """Turns discovery's news into ledger events, and marks what switches and the store lack."""

    def __init__(
        self,
        clock: Clock,
        settings: Settings,
        network: Network,
        discovery: Discovery,
        bridges: Bridges,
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
        self._bridges = bridges
        self._hosts = hosts
        self._sources = sources
        self._members = members
        self._polling = polling
        self._submit = submit
        self._output = output
        self._notices = notices
        self._followed: dict[int, dict[int, PortState]] = {}
        self._followed_config = settings.config

    def follow(self) -> None:
        """Act on the switches that discovery has marked. The work is in proportion to those."""
        news = self._discovery.news
        if self._followed_config is not self._settings.config:
            self._followed_config, self._followed = self._settings.config, {}
        switches = sorted(news.switches)
        self._close_unplugged_ports()
        self._report_segments()
        for switch in switches:
            self._follow_roles(switch)
        self._follow_links(switches)
        for switch in news.switches:
            self._mark_if_changed(switch)
        news.switches.clear()

    def _follow_links(self, switches: list[int]) -> None:
        """Give the ledger these switches' links as they now are, and mend the routes."""
        network, discovery = self._network, self._discovery
        lost = [
            link.tail
            for switch in switches
            for link in network.out_of.get(switch, ())
            if not link.faces_host and not self._is_cabled(link.tail, link.head)
        ]
        if lost:
            self._submit(LinksLost(self._clock.now, lost))
            for port in lost:
                self._polling.forget(port)
                self._bridges.forget(port)
                self._notices.note(f"the link from {self._settings.place(port)} is down")
        for switch in switches:
            self._limit_host_ports(switch)
        known = len(network.links)
        for switch in switches:
            for number, state in discovery.switches.get(switch, {}).items():
                if state.linked and state.peer:
                    self._set_link(Port(switch, number), state.peer, state)
        added = len(network.links) != known
        if lost or added:
            discovery.span()
            self._hosts.reroute(None if added else lost)

    def _mark_if_changed(self, switch: int) -> None:
        """Have a switch's base entries and its record renewed, if its ports have changed."""
        states = self._discovery.switches.get(switch)
        if states is None:
            self._followed.pop(switch, None)
        elif states != self._followed.get(switch):
            self._followed[switch] = {number: copy(state) for number, state in states.items()}
        else:
            return
        self._output.switches.add(switch)
        self._output.records.add(("switch", switch))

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

    def _close_unplugged_ports(self) -> None:
        """Forget the hosts and members of ports that have gone down or stopped facing hosts."""
        discovery = self._discovery
        for port in sorted(discovery.news.unplugged):
            self._hosts.close(port)
            self._members.close(port)
            self._followed.get(port.switch, {}).pop(port.number, None)
            self._output.records.add(("switch", port.switch))
            self._output.switches.add(port.switch)
            # A source whose port went down keeps its receivers: it may come back elsewhere.
            if (state := discovery.state(port)) and state.role in _NO_HOSTS:
                self._sources.close(port)
        discovery.news.unplugged.clear()

    def _follow_roles(self, switch: int) -> None:
        """Start serving a switch's new edges, and end the subscriptions on its new trunks."""
        followed, hostless = self._followed.get(switch, {}), set()
        for number, state in self._discovery.switches.get(switch, {}).items():
            if number in followed and followed[number].role == state.role:
                continue
            port = Port(switch, number)
            if state.role == "edge":
                self._members.open(port, self._settings.vlans.of(port))
                self._output.hosts.update((switch, host) for host in self._hosts.on(port))
            elif state.role in _NO_HOSTS:
                hostless.add(port)
        if hostless and self._members.interests.subscriptions:
            self._members.unsubscribe_ports(hostless)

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
        """Tell the ledger of a link, if it is new or has changed."""
        # Nothing new can be installed on a switch that is away, but what it has keeps flowing.
        open = self._discovery.online(tail.switch) and self._discovery.online(head.switch)
        wanted = (self._capacity_bps(tail, state), open, self._settings.stream_share(tail))
        link = self._network.links.get(tail)
        if not open:
            self._bridges.forget(tail)
        elif link is None or not link.open:
            self._bridges.examine(tail, head)
        if link is None or (link.capacity_bps, link.open, link.stream_share) != wanted:
            self._submit(LinkSet(self._clock.now, tail, head, *wanted))

    def _capacity_bps(self, port: Port, state: PortState) -> int:
        """A link's capacity: as configured, or else as its port reports, or else a guess."""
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
