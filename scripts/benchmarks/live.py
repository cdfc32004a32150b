"""Mininet with a controller and traffic, for the benchmarks and tests that count real packets."""

from __future__ import annotations

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from densecast.evaluation.topologies import load_topology
from densecast.inputs.units import rate_bps
from densecast.lab import processes
from densecast.lab.controller import RUN, Controller
from densecast.lab.namespaces import network_of
from densecast.lab.testbed import Host, Testbed, connect_switches, running_testbed
from densecast.lab.traffic import Listener, Stream, Traffic

GROUP = "239.1.0.1"


class Live(NamedTuple):
    testbed: Testbed
    controller: Controller
    traffic: Traffic

    @property
    def hosts(self) -> list[Host]:
        return self.testbed.hosts

    def send(self, host: Host, group: str = GROUP, rate: str = "1Mbit") -> Stream:
        channels = self.controller.summary()["channels"]
        stream = self.traffic.send(host, group, rate_bps(rate))
        self.controller.wait_for("the source to be found", channels=channels + 1)
        return stream

    def join(self, host: Host, group: str = GROUP) -> Listener:
        """Returns once the controller has decided, and the switches have confirmed."""
        requests = self.controller.summary()["requests"]
        listener = self.traffic.join(host, group)
        self.controller.wait_for("the join to be decided", requests=requests + 1)
        return listener


@contextmanager
def live(
    topology: str,
    at: Sequence[int],
    capacity: str = "10Mbit",
    command: Sequence[object] = RUN,
    **settings: object,
) -> Iterator[Live]:
    """There is one host at each entry of `at`."""
    network = load_topology(topology).with_capacity(rate_bps(capacity))
    settings = {"channels": [{"group": "239.0.0.0/8", "rate": "1Mbit"}], **settings}
    settings["links"] = {"capacity": capacity, **settings.get("links", {})}
    settings["admission"] = {"seed": 1, **settings.get("admission", {})}
    with (
        running_testbed(network, at) as testbed,
        Controller(testbed.folder, settings, command=command) as controller,
        Traffic() as traffic,
    ):
        connect_switches(network)
        controller.wait_for_network(network)
        yield Live(testbed, controller, traffic)


def first_packet(listener: Listener, stream: Stream, timeout: float = 20) -> float:
    """Waits for it, and gives the seconds from the join."""
    arrivals = processes.wait_until(lambda: listener.received(stream), "a first packet", timeout)
    return min(arrivals.values()) - listener.joined


def next_packets(stream: Stream, count: int = 100) -> range:
    """The numbers of the next packets, once they have been sent and have had time to arrive."""
    first = len(stream.sent_at)
    end = first + count + round(0.25 / stream.interval)
    processes.wait_until(
        lambda: len(stream.sent_at) > end, "the stream", 30 + count * stream.interval
    )
    return range(first, first + count)


def gaps(listener: Listener, stream: Stream) -> set[int]:
    """The packets missing between a listener's first and the ones sent just now."""
    end = next_packets(stream, 25).stop
    arrivals = listener.received(stream)
    return set(range(min(arrivals), end)) - arrivals.keys()


@contextmanager
def flood(testbed: Testbed, host: Host, per_second: int, seconds: float) -> Iterator:
    """A process on a host that sends IGMP reports, and ends by itself."""
    script = Path(__file__).with_name("flooder.py")
    command = [sys.executable, script, per_second, seconds]
    with network_of(host.pid):
        process = processes.start(command, testbed.folder / "flood.log")
    try:
        yield process
    finally:
        processes.stop(process)


def resident_bytes(pid: int, field: str = "VmRSS") -> int:
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return 1024 * int(status[field].split()[0])
