"""Keeping the books' links, and each port's hosts and querier, in line with discovery."""

from __future__ import annotations

from densecast.engine.context import Context
from densecast.engine.hosts import Hosts
from densecast.engine.members import Members
from densecast.engine.polling import Polling
from densecast.engine.sources import Sources
from densecast.inputs.units import format_rate
from densecast.ledger.events import LinkSet, LinksLost
from densecast.network.discovery import Discovery, PortState
from densecast.network.links import Port

ASSUMED_SPEED_BPS = 100_000_000


class Wiring:
    def __init__(
        self,
        context: Context,
        discovery: Discovery,
        hosts: Hosts,
        sources: Sources,
        members: Members,
        polling: Polling,
    ) -> None:
        self._context = context
        self._discovery = discovery
        self._hosts = hosts
        self._sources = sources
        self._members = members
        self._polling = polling

    def follow(self) -> None:
        """Act on the switches that discovery has marked."""
        context, discovery = self._context, self._discovery
        switches = sorted(discovery.news.switches)
        lost = [
            link.tail
            for switch in switches
            for link in context.network.out_of.get(switch, ())
            if not (state := discovery.state(link.tail))
            or not (state.linked and state.peer == link.head)
        ]
        self._follow_ports(switches)
        if lost:
            context.book(LinksLost(context.now, lost))
            for port in lost:
                self._polling.forget(port)
                context.output.notes.append(f"the link from {self._place(port)} is down")
        known = len(context.network.links)
        for switch in switches:
            for number, state in discovery.switches.get(switch, {}).items():
                if state.linked and state.peer:
                    self._set_link(Port(switch, number), state.peer, state)
        if lost or len(context.network.links) != known:
            discovery.span()
            self._hosts.reroute()
        context.output.switches |= discovery.news.switches
        context.output.records.update(("switch", switch) for switch in discovery.news.switches)
        discovery.news.switches.clear()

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
                self._members.querier(Port(switch, number))

    def _report_segments(self) -> None:
        """Log the ports that have been blocked, and the links on which hosts sit."""
        context, news = self._context, self._discovery.news
        for port in news.blocked:
            if (state := self._discovery.state(port)) and state.shares_with:
                context.output.notes.append(
                    f"{self._place(port)} shares a segment with "
                    f"{self._place(state.shares_with)}, and is blocked"
                )
                self._members.resume([state.shares_with])
        for port in sorted(news.with_hosts):
            if (state := self._discovery.state(port)) and state.peer:
                ends = " and ".join(map(self._place, sorted((port, state.peer))))
                context.note_once(f"a host sits on the link between {ends}; it is not served there")
        news.blocked.clear()
        news.with_hosts.clear()

    def _set_link(self, tail: Port, head: Port, state: PortState) -> None:
        context = self._context
        # Nothing new can be installed on a switch that is away, but what it has keeps flowing.
        open = self._discovery.online(tail.switch) and self._discovery.online(head.switch)
        capacity_bps = self._capacity_bps(tail, state)
        link = context.network.links.get(tail)
        if link is None or (link.capacity_bps, link.open) != (capacity_bps, open):
            context.book(LinkSet(context.now, tail, head, capacity_bps, open))

    def _capacity_bps(self, port: Port, state: PortState) -> int:
        context = self._context
        configured = context.port_capacities.get(port) or context.config.links.capacity
        if capacity_bps := configured or state.description.speed_bps:
            return capacity_bps
        context.note_once(
            f"{self._place(port)} reports no speed; assuming {format_rate(ASSUMED_SPEED_BPS)}. "
            "Set links.capacity or links.ports"
        )
        return ASSUMED_SPEED_BPS

    def _place(self, port: Port) -> str:
        return f"{self._context.name(port.switch)} port {port.number}"
