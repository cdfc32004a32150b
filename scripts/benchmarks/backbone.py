"""A large emulated network with ample links, and one way to measure each thing done to it."""

from __future__ import annotations

import gc
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import cycle, islice

import networkx as nx

from benchmarks.checkouts import THIS, Checkout
from benchmarks.emulated import Emulated, Population, emulated
from benchmarks.inputs import TIERS
from benchmarks.live import resident_bytes
from densecast.config import Igmp
from densecast.formats.topology import Topology
from densecast.formats.workload import Workload
from tests.emulator.hosts import Host

AT_ONCE = 1000
"""Joins that are sent together while loading."""

SPARE = 300
"""Joins that are kept back from the load, to be timed one by one."""

BURST = 200
REFRESH_SECONDS = 1
SPLIT_SECONDS = 40
QUERY_SECONDS = Igmp().query_interval


class Backbone:
    """Each switch has 100 members and the sources of four channels, on average."""

    def __init__(self, population: Population, running: Emulated, checkout: Checkout) -> None:
        self.running = running
        self.members = population.joins[:-SPARE]
        self.spare = cycle(population.joins[-SPARE:])
        self._population = population
        self._strangers = 0
        page = checkout.folder / "controller" / "densecast" / "web" / "static" / "main.js"
        self._brief = {"brief": "true"} if "brief" in page.read_text() else {}

    def load(self) -> Iterator[int]:
        """Send every member's join, and yield how many are decided after each batch."""
        for first in range(0, len(self.members), AT_ONCE):
            for host, group in (batch := self.members[first : first + AT_ONCE]):
                self.running.report(host, group)
            self.running.decided(self.running.network.switches)
            gc.freeze()  # Or this process's collections would count as the controller's stalls.
            yield first + len(batch)

    def flows(self) -> int:
        return sum(len(list(s.pipeline.flows())) for s in self.running.network.switches.values())

    def peak_mib(self) -> float:
        return resident_bytes(self.running.controller.process.pid, "VmHWM") / 2**20

    def join_ms(self) -> float:
        """The median time from one report until it is decided and stored."""
        return 1000 * statistics.median([self._toggle() for _ in range(SPARE)])

    def stranger_ms(self) -> float:
        """The median time that a frame from an unknown MAC address takes."""
        waits, population = [], self._population
        for switch in islice(cycle(population.topology.switches), 100):
            stranger, neighbour = self._stranger(switch), population.senders[switch]
            start = time.perf_counter()
            self.running.network.punt(stranger.port, stranger.datagram(neighbour.address))
            waits.append(self.running.decided([switch]) - start)
        return 1000 * statistics.median(waits)

    def unknown_destination_ms(self) -> float:
        """The CPU time of the event loop for a burst of frames to an unknown MAC address."""
        running, stranger = self.running, self._stranger(1)
        before = running.cpu_seconds(main_thread=True)
        for _ in range(BURST):
            running.network.punt(stranger.port, stranger.datagram("10.254.0.1"))
        running.decided([1])
        cost = running.cpu_seconds(main_thread=True) - before
        running.confirmed()
        return 1000 * cost

    def refresh_ms(self) -> float:
        """The median CPU time of the event loop for one refresh, with a change before each."""
        running, costs = self.running, []
        for _ in range(9):
            self._toggle()
            running.idle(REFRESH_SECONDS)
            before = running.cpu_seconds(main_thread=True)
            running.meanwhile(self._refresh)
            costs.append(running.cpu_seconds(main_thread=True) - before)
        return 1000 * statistics.median(costs)

    def idle_percent(self, seconds: float = QUERY_SECONDS) -> float:
        """The share of a core that polls, probes, audits and queries take."""
        self.running.load_links(Workload().rate)
        self.running.idle(5)
        before = self.running.cpu_seconds()
        self.running.idle(seconds)
        return 100 * (self.running.cpu_seconds() - before) / seconds

    def restart_seconds(self) -> tuple[float, float]:
        """The time from a start until the API answers, and until every switch is in step."""
        running, topology = self.running, self._population.topology
        served = running.summary()["active"]["admitted"]
        start = running.restart()
        running.wires.until(running.summary)
        answering = time.perf_counter() - start
        wanted = {"switches": len(topology.sites), "links": len(topology.cables), "settled": True}
        while not wanted.items() <= (summary := running.summary()).items():
            running.idle(0.2)
        if summary["active"]["admitted"] < served:
            raise RuntimeError("the restart lost members")
        return answering, time.perf_counter() - start

    def split(self) -> tuple[float, float]:
        """Cut the network in two, and go on joining and leaving for `SPLIT_SECONDS`.

        Returns the longest that one of those waited, in ms, and the controller's CPU seconds.
        """
        running, topology = self.running, self._population.topology
        graph = nx.Graph([cable[:2] for cable in topology.cables])
        *_, corner = nx.bfs_tree(graph, 1)
        half = set(islice(nx.bfs_tree(graph, corner), len(graph) // 2))
        for tail, head, _ in topology.links():
            if tail.switch in half and head.switch not in half:
                running.network.set_up(tail, False)
        before = running.cpu_seconds()
        return self.longest_wait_ms(SPLIT_SECONDS), running.cpu_seconds() - before

    def longest_wait_ms(self, seconds: float) -> float:
        """Go on joining and leaving for a while, and return the longest that one of those took."""
        end, longest, is_answered = time.perf_counter() + seconds, 0.0, True
        while is_answered and (start := time.perf_counter()) < end:
            try:
                self._toggle(timeout=2 * seconds)
            except (TimeoutError, ConnectionError):
                is_answered = False
            longest = max(longest, time.perf_counter() - start)
            if is_answered:
                self.running.idle(0.02)
        return 1000 * longest

    def _stranger(self, switch: int) -> Host:
        """A host that has never spoken, behind a port that another host has."""
        self._strangers += 1
        address = f"10.255.{self._strangers >> 8}.{self._strangers & 255}"
        return Host(address, self._population.bystanders[switch].port)

    def _refresh(self) -> None:
        """Ask what the checkout's dashboard asks at each refresh."""
        get, brief = self.running.controller.api.get, self._brief
        get("summary")
        get("topology", **brief)
        largest = get("channels", limit=100, **brief)["channels"][0]
        get("decisions", limit=60)
        id = {key: largest[key] for key in ("source", "group", "vlan") if key in largest}
        if brief:
            get("channels", **id)
        get("requests", limit=200, **id)

    def _toggle(self, timeout: float = 600) -> float:
        """Let the next spare member join, or leave if it has. Returns the seconds it waited."""
        host, group = next(self.spare)
        start = time.perf_counter()
        self.running.report(host, group, joins=group not in self.running.groups[host])
        return self.running.decided([host.port.switch], timeout) - start


@contextmanager
def backbone(
    topology: Topology, checkout: Checkout = THIS, **settings: object
) -> Iterator[Backbone]:
    """Start a checkout's controller on a topology, with its hosts known but none joined."""
    topology, size = topology.with_capacity(10**10), len(topology.sites)
    demand = Workload(requests=100 * size + SPARE, channels=4 * size, revenues=TIERS)
    population = Population(topology, demand.rows(topology))
    limits = {"channels": len(population.channels)}
    # A controller that falls behind with its polls must not end the channels that it is timed on.
    with emulated(population, checkout, source_timeout=600, limits=limits, **settings) as running:
        yield Backbone(population, running, checkout)


def shown(figure: float) -> str:
    return f"{figure:,.0f}" if figure >= 100 else f"{figure:.3g}"
