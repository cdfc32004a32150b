"""Runs a real controller process against emulated switches in this one, over loopback TCP."""

from __future__ import annotations

import heapq
import math
import os
import random
import resource
import socket
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from benchmarks.checkouts import THIS, Checkout
from densecast.formats.topology import Topology
from densecast.formats.trace import Row
from densecast.igmp.messages import Change
from densecast.inputs.units import format_rate
from densecast.lab import processes
from densecast.lab.controller import ControllerProcess
from densecast.network.links import Port
from densecast.openflow.pipeline.tables import CHANNELS
from tests.emulator.network import Host, Network
from tests.emulator.wires import Wires

_QUIET_SECONDS = 0.5


class Population:
    """Hosts for a trace's rows: `joins` has each row's host and group. Each has its own port."""

    def __init__(self, topology: Topology, rows: Iterable[Row], groups_per_host: int = 20) -> None:
        self.topology, self.network = topology, Network(topology)
        self.senders = {switch: self._add(switch) for switch in topology.switches}
        self.bystanders = {switch: self._add(switch) for switch in topology.switches}
        self.channels: dict[str, Row] = {}
        self.revenues: dict[Host, float] = {}
        self.joins: list[tuple[Host, str]] = []
        pools: dict[tuple, dict[Host, set[str]]] = {}
        for row in rows:
            self.channels.setdefault(row.group, row)
            pool = pools.setdefault((row.node, row.revenue), {})
            free = (h for h, g in pool.items() if row.group not in g and len(g) < groups_per_host)
            host = next(free, None) or self._add(row.node)
            pool.setdefault(host, set()).add(row.group)
            self.revenues[host] = row.revenue
            self.joins.append((host, row.group))

    def settings(self) -> dict:
        return {
            "admission": {"seed": 1},
            "links": {"capacity": format_rate(self.topology.cables[0].capacity_bps)},
            "channels": [
                {"group": group, "rate": format_rate(row.rate)}
                for group, row in self.channels.items()
            ],
            "subscribers": [
                {"hosts": h.address, "multiplier": m} for h, m in self.revenues.items()
            ],
        }

    def _add(self, switch: int) -> Host:
        return self.network.add_host(self.network.add_port(switch))


class Emulated:
    """Drives a controller through emulated switches, whose hosts answer queries."""

    def __init__(self, population: Population, controller: ControllerProcess, port: int) -> None:
        self.controller, self.network, self._port = controller, population.network, port
        self._began, self.seconds_to_find = time.perf_counter(), math.inf
        self.wires = Wires(self.network, port)
        self.groups: dict[Host, set[str]] = {host: set() for host in population.revenues}
        self._population = population
        self._at = {host.port: host for host in self.groups}
        self._answers: list[tuple[float, Host]] = []
        self._rng = random.Random(1)

    def close(self) -> None:
        self.wires.close()

    def restart(self) -> float:
        """Stop the controller, start it again and reconnect. Returns when it was started."""
        processes.stop(self.controller.process)
        self.wires.close()
        start = time.perf_counter()
        self.controller.start(wait=False)
        processes.wait_until(lambda: self.controller.check() or _listening(self._port), "it", 600)
        self.wires = Wires(self.network, self._port)
        return start

    def report(self, host: Host, group: str, joins: bool = True) -> None:
        (self.groups[host].add if joins else self.groups[host].discard)(group)
        self.network.punt(host.port, host.join(group) if joins else host.leave(group))

    def decided(self, switches: Iterable[int], timeout: float = 600) -> float:
        """Wait until the controller has dealt with all that these switches said, and return when.

        Each punts a unicast frame last, and the controller's packet-out for it is the sign.
        """
        self._answer_queries()
        awaited = set()
        for switch in switches:
            sender = self._population.senders[switch]
            awaited.add(frame := sender.datagram(self._population.bystanders[switch].address))
            self.network.punt(sender.port, frame)

        def all_back() -> bool:
            awaited.difference_update([frame for _, frame in self.network.handed_out])
            self._answer_queries()
            return not awaited

        self.wires.until(all_back, timeout)
        return time.perf_counter()

    def confirmed(self) -> float:
        """Wait until all is decided and the last barrier is answered, and return when that was."""
        decided = self.decided(self.network.switches)
        while True:
            last_change = self.wires.last_change
            for _ in range(2):  # The second collects what was sent along with the first's answers.
                self.decided(self.network.switches)
            if self.wires.last_change == last_change:
                return max(decided, last_change)

    def idle(self, seconds: float) -> None:
        end = time.perf_counter() + seconds
        while (left := end - time.perf_counter()) > 0:
            self.wires.idle(min(left, 0.05))
            self._answer_queries()

    def meanwhile(self, ask: Callable[[], object]):
        """Call `ask` on another thread while the switches go on answering, for its result."""
        with ThreadPoolExecutor(1) as pool:
            answer = pool.submit(ask)
            while not answer.done():
                self.wires.pump(0.001)
        return answer.result()

    def summary(self) -> dict:
        return self.meanwhile(self.controller.summary)

    def wait_for(self, **wanted: object) -> None:
        def reached() -> bool:
            self.idle(0.1)
            quiet = time.perf_counter() > self.wires.last_change + _QUIET_SECONDS
            return quiet and wanted.items() <= self.summary().items()

        self.wires.until(reached)

    def delivery(self, group: str) -> Counter:
        """The copies of one packet at each port, by the switches' tables."""
        sender = self._population.senders[self._population.channels[group].source]
        return self.network.carry(sender.port, sender.datagram(group), punts=False)

    def load_links(self, rate_bps: int) -> None:
        """Make the ports' counters advance too, as if every installed tree carried its stream."""
        for id, switch in self.network.switches.items():
            for flow in switch.pipeline.tables[CHANNELS].values():
                for port in [Port(id, number) for number in switch.pipeline.ports_of(flow)]:
                    self.network.state(port).sent += rate_bps // 8
                    if port in self.network.peers:
                        self.network.state(self.network.peers[port]).received += rate_bps // 8

    def cpu_seconds(self, main_thread: bool = False) -> float:
        """The CPU time of all the controller's threads, or of the one that runs its event loop."""
        pid = self.controller.process.pid
        if main_thread:
            return int(Path(f"/proc/{pid}/schedstat").read_text().split()[0]) / 1e9
        fields = Path(f"/proc/{pid}/stat").read_text().split()
        return (int(fields[13]) + int(fields[14])) / os.sysconf("SC_CLK_TCK")

    def warm_up(self) -> None:
        """Introduce every host and source, and wait until the controller knows them all."""
        population, network, start = self._population, self.network, time.perf_counter()
        self.wait_for(links=len(population.topology.cables), settled=True)
        for host in (*population.senders.values(), *population.bystanders.values(), *self.groups):
            network.punt(host.port, host.leave("239.0.0.1"))
        for group, row in population.channels.items():
            sender = population.senders[row.source]
            network.punt(sender.port, sender.datagram(group))
        self.wait_for(channels=len(population.channels), settled=True)
        self.seconds_to_find = time.perf_counter() - self._began
        for group, row in population.channels.items():
            sender = population.senders[row.source]
            network.carry(sender.port, sender.datagram(group), row.rate // 8)
        for switch in network.switches.values():
            switch.counter = lambda octets: round(octets * (time.perf_counter() - start))
        self.idle(1.5)  # The first queries' time to answer.

    def _answer_queries(self) -> None:
        now = time.perf_counter()
        for port, frame in self.network.handed_out:
            if frame[23] == 2 and frame[12:14] == b"\x08\x00" and port in self._at:
                due = now + self._rng.uniform(0, frame[39] / 10)
                heapq.heappush(self._answers, (due, self._at[port]))
        self.network.handed_out.clear()
        while self._answers and self._answers[0][0] <= now:
            _, host = heapq.heappop(self._answers)
            if self.groups[host]:
                records = [(Change.IS_EXCLUDE, group) for group in self.groups[host]]
                self.network.punt(host.port, host.report(*records))


@contextmanager
def emulated(
    population: Population, checkout: Checkout = THIS, **settings: object
) -> Iterator[Emulated]:
    """Start a checkout's controller, and connect the switches until it knows the whole network."""
    _, most_files = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (most_files, most_files))
    openflow, http = free_port(), free_port()
    # One process answers for every switch in turn, so a barrier may wait longer than on real ones.
    settings |= {"openflow": {"listen": f"127.0.0.1:{openflow}", "barrier_timeout": 30}}
    settings |= {"http": {"listen": f"127.0.0.1:{http}"}}
    command = checkout.python("-m", "densecast", "run")
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        controller = ControllerProcess(folder, population.settings() | settings, command=command)
        stack.enter_context(controller)
        running = stack.enter_context(closing(Emulated(population, controller, openflow)))
        try:
            running.warm_up()
            running.confirmed()
            yield running
        except (ConnectionError, TimeoutError):
            lines = controller.log.read_text().splitlines()
            notes = [line for line in lines if ": revenue " not in line]
            print("The controller's last notes:", *notes[-10:], sep="\n", file=sys.stderr)
            raise


@contextmanager
def floor(folder: Path, port: int, path: str = "{}") -> Iterator[None]:
    command = [
        Path(sys.executable).with_name("osken-manager"),
        Path(__file__).with_name("floor.py"),
    ]
    command += ["--ofp-listen-host", "127.0.0.1", "--ofp-tcp-listen-port", port]
    process = processes.start(command, folder / "floor.log", env={**os.environ, "FLOOR_PATH": path})
    try:
        processes.wait_until(lambda: _listening(port), "the reference app")
        yield
    finally:
        processes.stop(process)


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


def _listening(port: int) -> bool:
    with socket.socket() as client:
        return not client.connect_ex(("127.0.0.1", port))
