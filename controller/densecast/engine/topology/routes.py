"""Unicast routes, which are made on demand and take the fewest hops.

Each switch has one next hop to a host. A new route ends where it meets an older one, so none loops.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from typing import Protocol

from densecast.engine.clock import EngineClock
from densecast.engine.noted import NotedGroups
from densecast.engine.output import HostId
from densecast.network.links import Link, Network, Port
from densecast.network.parts import breadth_first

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

    def add(self, host: HostId, start: int) -> None:
        """Lay a route from a switch to the port of a host, as far as it meets an older one."""
        end, passes = self._hosts[host].port, self._passes.setdefault(host, set())
        path = self._network.route(start, end.switch)
        if not all(link.open for link in path) and (detour := self._open_path(start, end.switch)):
            path = detour
            self._detoured.add(host)
        for switch, number in (*[link.tail for link in path], end):
            if switch in passes:
                break
            self.next_hops.put(switch, host, number)
            passes.add(switch)

    def replace(self, host: HostId, starts: Iterable[int]) -> None:
        """Replace all the routes to a host with new ones from these switches."""
        self._detoured.discard(host)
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
        """Lay again the routes that went round a switch while it was away."""
        self._lay_again(self._detoured)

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

    def _open_path(self, start: int, end: int) -> list[Link] | None:
        """A shortest path through connected switches, since one that is away learns no route."""

        def onward(switch: int) -> dict[int, Link]:
            usable: dict[int, Link] = {}
            for link in self._network.out_of.get(switch, ()):
                if link.open or (link.head.switch == end and not self._clock.is_hidden(switch)):
                    usable.setdefault(link.head.switch, link)
            return usable

        paths: dict[int, list[Link]] = {start: []}
        for near, far in breadth_first([start], onward):
            paths[far] = [*paths[near], onward(near)[far]]
            if far == end:
                break
        return paths.get(end)
