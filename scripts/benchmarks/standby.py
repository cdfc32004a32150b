"""A standby's takeover beside a restart, on the same PostgreSQL database and emulated switches."""

from __future__ import annotations

import json
import selectors
import socket
import statistics
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from benchmarks.backbone import backbone
from benchmarks.checkouts import THIS
from benchmarks.emulated import Emulated, free_port
from benchmarks.inputs import postgres_server
from densecast.formats.topologies import load_topology
from densecast.lab.controller import ControllerProcess
from densecast.openflow.pipeline.tables import CHANNELS
from densecast.report.tables import Table
from tests.emulator.channel import HELLO, SLAVE
from tests.emulator.frames import number, packed
from tests.emulator.hosts import Host
from tests.emulator.network import Network
from tests.emulator.wires import Wires

SIZES = (50, 500)
JOINS = 9
"""Joins that are sent at the instant when the leader ends."""

MEASURES = ("it leads", "half of the joins are served", "every switch is in step")


class StandbyWires(Wires):
    """Connects each switch to a second controller, and goes on pumping the `first` wires too."""

    def __init__(self, network: Network, port: int, first: Wires) -> None:
        self.first: Wires | None = first
        self.last_change = first.last_change
        self.ends = {}
        self._selector = selectors.DefaultSelector()
        for switch in network.switches.values():
            wire = socket.create_connection(("127.0.0.1", port))
            wire.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            wire.setblocking(False)
            self._selector.register(wire, selectors.EVENT_READ)
            self.ends[wire] = switch, switch.open_channel()
            self.ends[wire][1].say(HELLO)
            self.pump(0.002)

    def pump(self, timeout: float = 0.01) -> None:
        if self.first:
            self.first.pump(0)
            self.last_change = self.first.last_change
        for wire, (_, channel) in self.ends.items():
            if channel.outbox:
                with suppress(BlockingIOError):
                    del channel.outbox[: wire.send(channel.outbox)]
        for key, _ in self._selector.select(min(timeout, 0.002)):
            switch, channel = self.ends[key.fileobj]
            channel.inbox += key.fileobj.recv(2**18)
            while switch.step(channel) is not None:
                pass
            with suppress(BlockingIOError):
                del channel.outbox[: key.fileobj.send(channel.outbox)]

    def close(self) -> None:
        for wire, (switch, channel) in self.ends.items():
            wire.close()
            switch.channels.remove(channel)
        self.ends.clear()


def is_served(running: Emulated, host: Host, group: str) -> bool:
    """Whether the tables deliver a stream. The host's own switch is tried first, being quicker."""
    pipeline = running.network.switches[host.port.switch].pipeline
    address = number(packed(group))
    at_its_switch = any(
        host.port.number in pipeline.ports_of(flow) and flow.match.fields.get("ipv4_dst") == address
        for flow in pipeline.tables[CHANNELS].values()
    )
    return at_its_switch and bool(running.delivery(group)[host.port])


def recovery(running: Emulated, joins: list[tuple[Host, str]], start: float) -> list[float]:
    """Return the seconds from `start` until each of `MEASURES` holds."""
    wanted = {"switches": len(running.network.switches), "settled": True}
    deadline = start + 200
    waiting, served, leads, in_step = set(joins), [], None, None

    def ask() -> None:
        nonlocal leads, in_step
        while not in_step and time.perf_counter() < deadline:
            summary = running.controller.summary()
            if summary.get("role") == "leader":
                leads = leads or time.perf_counter() - start
                in_step = wanted.items() <= summary.items() and time.perf_counter() - start
            time.sleep(0.2 if leads else 0.02)

    with ThreadPoolExecutor(1) as pool:
        asking = pool.submit(ask)
        while waiting or not asking.done():
            running.idle(0.05)
            done = {join for join in waiting if is_served(running, *join)}
            served += [time.perf_counter() - start] * len(done)
            waiting -= done
            if time.perf_counter() > deadline:
                raise TimeoutError("the controller did not recover")
        asking.result()
    return [leads, statistics.median(served), in_step]


def trial(switches: int, url: str) -> tuple[list[float], list[float]]:
    """Load a network, and time first a takeover and then a restart."""
    topology = load_topology(f"gabriel/{switches}/0")
    with backbone(topology, THIS, state=url) as network:
        running, leader = network.running, network.running.controller
        list(network.load())
        running.confirmed()
        spare = [next(network.spare) for _ in range(2 * JOINS)]
        port = free_port()
        settings = json.loads(leader.config.read_text())
        settings["openflow"]["listen"] = f"127.0.0.1:{port}"
        settings["http"]["listen"] = f"127.0.0.1:{free_port()}"
        with ControllerProcess(leader.config.parent, settings, "standby", wait=False) as standby:
            running.meanwhile(standby.wait_for_start)
            wires = running.wires = StandbyWires(running.network, port, running.wires)
            wires.until(lambda: all(channel.role == SLAVE for _, channel in wires.ends.values()))
            running.idle(3)

            leader.process.kill()
            start = time.perf_counter()
            wires.first.close()
            wires.first, running.controller = None, standby
            for host, group in spare[:JOINS]:
                running.report(host, group)
            takeover = recovery(running, spare[:JOINS], start)

        running.controller = leader
        for host, group in spare[JOINS:]:
            running.report(host, group)
        return takeover, recovery(running, spare[JOINS:], running.restart())


def run() -> Iterator[Table]:
    rows = []
    with postgres_server() as server:
        for switches in SIZES:
            for measure, takeover, restart in zip(
                MEASURES, *trial(switches, server.new_database())
            ):
                figures = f"{takeover:.2f}", f"{restart:.2f}", f"{restart / takeover:.1f}×"
                rows.append([f"{switches} switches, s until {measure}", *figures])
    yield Table("A takeover beside a restart", ["", "takeover", "restart", "less"], rows)
