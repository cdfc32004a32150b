"""How long a stream is harmed when a link under it fails, by the packets lost or doubled."""

from __future__ import annotations

import signal
import statistics
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import NamedTuple

from benchmarks.live import Live, gaps, live, next_packets
from densecast.lab import processes
from densecast.lab.testbed import interface
from densecast.lab.traffic import Listener, NumberedStream
from densecast.network.links import Port
from densecast.report.tables import Table

ENDS = interface(Port(1, 1)), interface(Port(2, 1))
"""The cable between the first two switches of a ring."""

BFD = "bfd:enable=true", "bfd:min_tx=50", "bfd:min_rx=50"


class Failure(NamedTuple):
    name: str
    fail: Callable[[bool], None]
    times: int
    bfd: bool = False
    seen_by_switches: bool = True


def lose_carrier(fails: bool) -> None:
    processes.run("ip", "link", "set", ENDS[0], "down" if fails else "up")


def lose_frames(fails: bool) -> None:
    """Make the cable drop every frame, with its carrier up, or carry them again."""
    queue = f"root pfifo limit {0 if fails else 8}"
    batch = "".join(f"qdisc replace dev {end} {queue}\n" for end in ENDS)
    processes.run("tc", "-batch", "-", input=batch)


def start_bfd(lab: Live) -> None:
    """Run BFD on the cable, and return once it is up at its full rate, and is a link again."""
    processes.run("ovs-vsctl", *(w for end in ENDS for w in ("--", "set", "interface", end, *BFD)))
    wait_for_bfd(lab)


def wait_for_bfd(lab: Live) -> None:
    def at_full_rate() -> bool:
        sessions = processes.run("ovs-appctl", "bfd/show")
        return all(sessions.count(f"{way} Interval: Approx 50ms") == 2 for way in ("TX", "RX"))

    processes.wait_until(at_full_rate, "BFD")
    lab.controller.wait_for_network(lab.testbed.topology)


@contextmanager
def hung(lab: Live) -> Iterator[None]:
    """Stop the controller until the block ends."""
    lab.controller.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        lab.controller.process.send_signal(signal.SIGCONT)


def wait_for_return(listener: Listener, stream: NumberedStream) -> None:
    latest = len(stream.sent_at) + 5
    processes.wait_until(lambda: max(listener.received(stream)) > latest, "the stream to return")


def trial(failure: Failure, protect: bool, control_delay: float) -> list[str]:
    """Time outages to the end of the repair. If protected, the controller is stopped at first."""
    outages = []
    channels = [{"group": "239.0.0.0/8", "rate": "4Mbit", "protect": protect}]
    with live(
        "ring:6", [1, 2, 6], "100Mbit", control_delay=control_delay, channels=channels
    ) as lab:
        if failure.bfd:
            start_bfd(lab)
        stream = lab.send(lab.hosts[0], rate="4Mbit")
        elsewhere = lab.join(lab.hosts[2])
        for _ in range(failure.times):
            listener = lab.join(lab.hosts[1])  # Anew each time, so that it takes the short way.
            next_packets(stream, 25)
            with hung(lab) if protect else nullcontext():
                failure.fail(True)
                wait_for_return(listener, stream)
            lab.controller.wait_for("the repair", links=5)
            harmed = len(gaps(listener, stream)) + listener.duplicates
            outages.append(1000 * stream.interval * harmed)
            lab.traffic.leave(listener)
            failure.fail(False)
            if failure.bfd:
                wait_for_bfd(lab)
            lab.controller.wait_for("the link", links=6)
            processes.wait_until(
                lambda: lab.controller.summary()["active"]["admitted"] == 1, "the leave"
            )
        harmed = len(gaps(elsewhere, stream)) + elsewhere.duplicates
    return [f"{statistics.median(outages):,.0f}", f"{max(outages):,.0f}", str(harmed)]


FAILURES = (
    Failure("carrier lost", lose_carrier, times=7),
    Failure("silent, BFD at 50 ms", lose_frames, times=3, bfd=True),
    Failure("silent, no BFD", lose_frames, times=2, seen_by_switches=False),
)


def run() -> Iterator[Table]:
    rows = [
        [
            failure.name,
            "yes" if protect else "no",
            f"{1000 * delay:g}",
            *trial(failure, protect, delay),
        ]
        for failure in FAILURES
        for protect in ((False, True) if failure.seen_by_switches else (False,))
        for delay in (0.0, 0.05)
    ]
    header = [
        "failure",
        "protected",
        "control delay ms",
        "median ms",
        "worst ms",
        "packets elsewhere",
    ]
    yield Table("A link fails in a ring of six", header, rows, labels=2)
