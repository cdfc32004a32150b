"""Mininet with a controller and traffic, for the benchmarks and tests that count real packets."""

from __future__ import annotations

import json
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from subprocess import Popen
from typing import NamedTuple

from benchmarks.long_channel import long_channel
from densecast.formats.topologies import load_topology
from densecast.inputs.units import rate_bps
from densecast.lab import processes
from densecast.lab.controller import RUN, ControllerProcess
from densecast.lab.namespaces import network_of
from densecast.lab.openvswitch import private_openvswitch
from densecast.lab.testbed import CONTROLLER, LabHost, Testbed, connect_switches, running_testbed
from densecast.lab.traffic import Listener, NumberedStream, Traffic

GROUP, GROUP6 = "239.1.0.1", "ff05::1234"
NO_MOVES = {"replan": False}
"""Admission settings for counting duplicates: a tree that moves can double a packet in flight."""


class Live(NamedTuple):
    testbed: Testbed
    controller: ControllerProcess
    traffic: Traffic

    @property
    def hosts(self) -> list[LabHost]:
        return self.testbed.hosts

    def send(
        self, host: LabHost, group: str = GROUP, rate: str = "1Mbit", burst: int = 1
    ) -> NumberedStream:
        """Start a stream, and return once the controller has found its source."""
        channels = self.controller.summary()["channels"]
        stream = self.traffic.send(host, group, rate_bps(rate), burst)
        self.controller.wait_for("the source to be found", channels=channels + 1)
        return stream

    def join(self, host: LabHost, group: str = GROUP) -> Listener:
        """Join, and return once the controller has decided and the switches have confirmed."""
        requests = self.controller.summary()["requests"]
        listener = self.traffic.join(host, group)
        self.controller.wait_for("the join to be decided", requests=requests + 1)
        return listener

    def reload(self, **settings: object) -> None:
        """Replace these sections of the configuration, and send SIGHUP."""
        self.controller.configure(json.loads(self.controller.config.read_text()) | settings)
        self.controller.process.send_signal(signal.SIGHUP)


@contextmanager
def live(
    topology: str,
    at: Sequence[int],
    capacity: str = "10Mbit",
    command: Sequence[object] = RUN,
    ipv6: bool = False,
    control_delay: float = 0.0,
    **settings: object,
) -> Iterator[Live]:
    """Start a controller and a Mininet, with one host at each entry of `at`.

    `control_delay` is the seconds that the control channel takes, each way.
    """
    network = load_topology(topology).with_capacity(rate_bps(capacity))
    groups = ["239.0.0.0/8", *["ff05::/16"] * ipv6]
    settings = {"channels": [{"group": group, "rate": "1Mbit"} for group in groups], **settings}
    settings["links"] = {"capacity": capacity, **settings.get("links", {})}
    settings["admission"] = {"seed": 1, **settings.get("admission", {})}
    with (
        private_openvswitch() as folder,
        ControllerProcess(folder, settings, command=command, wait=False) as controller,
        running_testbed(folder, network, at, ipv6) as testbed,
        long_channel(folder, control_delay) if control_delay else nullcontext(CONTROLLER) as target,
        Traffic() as traffic,
    ):
        controller.wait_for_start()
        connect_switches(network, target)
        controller.wait_for_network(network)
        yield Live(testbed, controller, traffic)


def first_packet(listener: Listener, stream: NumberedStream, timeout: float = 20) -> float:
    """Wait for a listener's first packet, and return the seconds from its join."""
    arrivals = processes.wait_until(lambda: listener.received(stream), "a first packet", timeout)
    return min(arrivals.values()) - listener.joined


def next_packets(stream: NumberedStream, count: int = 100) -> range:
    """Wait until the next packets have been sent and had time to arrive. Return their numbers."""
    first = len(stream.sent_at)
    end = first + count + round(0.25 / stream.interval)
    processes.wait_until(
        lambda: len(stream.sent_at) > end, "the stream", 30 + count * stream.interval
    )
    return range(first, first + count)


def gaps(listener: Listener, stream: NumberedStream) -> set[int]:
    """Return the packets missing between a listener's first and the ones sent just now."""
    end = next_packets(stream, 25).stop
    arrivals = listener.received(stream)
    return set(range(min(arrivals), end)) - arrivals.keys()


def share(listener: Listener, stream: NumberedStream, numbers: Sequence[int]) -> float:
    """Return the share of these packets that a listener has received."""
    return len(listener.received(stream).keys() & numbers) / len(numbers)


@contextmanager
def running_on(testbed: Testbed, host: LabHost, *command: object, log: str) -> Iterator[Popen]:
    """Run a command on a host until the block ends. `log` names a file in the testbed's folder."""
    with network_of(host.pid):
        process = processes.start(command, testbed.folder / log)
    try:
        yield process
    finally:
        processes.stop(process)


def flood(
    testbed: Testbed, host: LabHost, per_second: int, seconds: float
) -> AbstractContextManager:
    """Run a process on a host that sends IGMP reports, and ends by itself."""
    script = Path(__file__).with_name("flooder.py")
    return running_on(testbed, host, sys.executable, script, per_second, seconds, log="flood.log")


def resident_bytes(pid: int, field: str = "VmRSS") -> int:
    status = dict(
        line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines()
    )
    return 1024 * int(status[field].split()[0])
