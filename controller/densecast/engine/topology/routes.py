"""Unicast routes, which are made on demand and take the fewest hops.

Each switch has one next hop to a host. A new route ends where it meets an older one, so none loops.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping, Set
from typing import Protocol

from densecast.engine.clock import EngineClock
from densecast.engine.noted import NotedGroups
from densecast.engine.output import HostId
from densecast.network.frontier import Frontier
from densecast.network.links import Link, Network, Port

MANY_LINKS = 8
"""When more links than this come at once, laying every route again is less work than choosing."""


class Destination(Protocol):
    """What routes need of a host: its port, and the switches from which it is sent to."""

    @property
    def port(self) -> Port: ...
    @property
    def routed_from(self) -> tuple[int, ...]: ...


class Routes:
    """`next_hops` has, for each switch, the port that leads to each host."""

    def __init__(
        self, clock: EngineClock, network: Network, hosts: Mapping[HostId, Destination]
    ) -> None:
        self._clock, self._network, self._hosts = clock, network, hosts
        self.next_hops: NotedGroups[int, HostId, int] = NotedGroups()
        self._passes: dict[HostId, set[int]] = {}
        self._detoured: set[HostId] = set()
        self._shifting: set[HostId] = set()
        self._drained: Set[Port] = frozenset(network.drained)

    @property
    def are_shifting(self) -> bool:
        """Whether any route has yet to be moved, after a drain or its end."""
        return bool(self._shifting) or self._network.drained != self._drained

    def add(self, host: HostId, start: int) -> None:
        """Lay a route from a switch to the port of a host, as far as it meets an older one."""
        passes = self._passes.setdefault(host, set())
        for switch, number in self._way(host, start):
            if switch in passes:
                break
            self.next_hops.put(switch, host, number)
            passes.add(switch)

    def replace(self, host: HostId, starts: Iterable[int]) -> None:
        """Replace all the routes to a host with new ones from these switches."""
        self._detoured.discard(host)
        self._shifting.discard(host)
        before = self._passes.pop(host, set())
        for start in starts:
            self.add(host, start)
        for switch in before.difference(self._passes.get(host, ())):
            self.next_hops.put(switch, host, None)

    def reroute(self, lost: Collection[Port], added: Collection[Port]) -> None:
        """Lay again the routes that used links now lost, or that a new link may shorten."""
        hosts = {
            host
            for switch, number in lost
            for host, port in self.next_hops.get(switch, {}).items()
            if port == number
        }
        if len(added) > MANY_LINKS:
            hosts.update(self._passes)
        elif added:
            links = [self._network.links[tail] for tail in added]
            hosts.update(host for host in self._passes if self._may_shorten(links, host))
        self._lay_again(hosts)

    def end_detours(self) -> None:
        """Lay again the routes that went round a switch that was away, or over a drained link."""
        self._lay_again(self._detoured - self._shifting)

    def step(self) -> None:
        """Move the routes that a drain concerns, each by one switch in a step, from its end back.

        So a switch turns only to a way that is complete, and no packet is sent to and fro.
        """
        if self._network.drained != self._drained:
            self._drained = frozenset(self._network.drained)
            self._shifting.update(self._passes)
        for host in sorted(self._shifting):
            turns: dict[int, int] = {}
            for way in self._ways(host):
                wrong = [(s, n) for s, n in way if self.next_hops.get(s, {}).get(host) != n]
                turns.update(wrong[-1:])
            for switch, number in turns.items():
                self.next_hops.put(switch, host, number)
                self._passes[host].add(switch)
            if not turns:
                self._lay_again([host])

    def _ways(self, host: HostId) -> list[list[Port]]:
        """The routes that `replace` would lay to a host, each from its start to its end."""
        onward: dict[int, list[Port]] = {}
        for start in self._hosts[host].routed_from:
            way = self._way(host, start)
            if met := [place for place, port in enumerate(way) if port.switch in onward]:
                way[met[0] :] = onward[way[met[0]].switch]
            onward |= {port.switch: way[place:] for place, port in enumerate(way)}
        return [onward[start] for start in self._hosts[host].routed_from if start in onward]

    def _way(self, host: HostId, start: int) -> list[Port]:
        """The ports that send on the best way from a switch to a host, and then the host's own."""
        network, end = self._network, self._hosts[host].port
        path = network.route(start, end.switch)
        needs_drained = network.drained and not path and start != end.switch
        is_barred = needs_drained or not all(link.open for link in path)
        if is_barred and (detour := self._open_path(start, end.switch)):
            self._detoured.add(host)
            return [*detour, end]
        return [*[link.tail for link in path], end]

    def _may_shorten(self, links: list[Link], host: HostId) -> bool:
        """Whether one of these links is on a shortest path of any route to a host."""
        hops_from, end = self._network.hops_from, self._hosts[host].port.switch
        for link in links:
            # A link is on a shortest path only if it leads away from the start, and to the end.
            near, far = hops_from(link.tail.switch), hops_from(link.head.switch)
            if far.get(end, 0) < near.get(end, 0) and any(
                near.get(start, 0) < far.get(start, 0) for start in self._hosts[host].routed_from
            ):
                return True
        return False

    def _lay_again(self, hosts: Iterable[HostId]) -> None:
        for host in sorted(hosts):
            self.replace(host, self._hosts[host].routed_from)

    def _open_path(self, start: int, end: int) -> list[Port]:
        """A path through connected switches, since one that is away learns no route.

        It has the fewest drained links, and then the fewest hops. It is empty if there is none.
        """

        def price(link: Link) -> float:
            is_last = link.head.switch == end and not self._clock.is_hidden(link.tail.switch)
            return 1 + link.drained * len(self._network.links) if link.open or is_last else math.inf

        frontier = Frontier(self._network, price, {end})
        frontier.start_from([start])
        frontier.next_wanted(math.inf)
        return [edge.link for edge in frontier.branch_to(end)]
