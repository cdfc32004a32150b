"""How long a stream stops when a link under it fails, by the packets that never arrive."""

from __future__ import annotations

import statistics
from collections.abc import Callable, Iterator

from benchmarks.live import Live, gaps, live, next_packets
from densecast.lab import processes
from densecast.lab.testbed import interface
from densecast.lab.traffic import Listener, Stream
from densecast.network.links import Port
from densecast.report.tables import Table

ENDS = interface(Port(1, 1)), interface(Port(2, 1))
"""The cable between the first two switches of a ring."""

BFD = "bfd:enable=true", "bfd:min_tx=50", "bfd:min_rx=50"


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


def dark_seconds(listener: Listener, stream: Stream, fail: Callable[[bool], None]) -> float:
    """Break the cable, wait for the stream to return, and give the time that it was away."""
    next_packets(stream, 25)
    fail(True)
    latest = len(stream.sent_at) + 5
    processes.wait_until(lambda: max(listener.received(stream)) > latest, "the stream to return")
    return stream.interval * len(gaps(listener, stream))


def trial(fail: Callable[[bool], None], times: int, bfd: bool = False) -> list[str]:
    outages = []
    channels = [{"group": "239.0.0.0/8", "rate": "4Mbit"}]
    with live("ring:6", [1, 2, 6], "100Mbit", channels=channels) as lab:
        if bfd:
            start_bfd(lab)
        stream = lab.send(lab.hosts[0], rate="4Mbit")
        elsewhere = lab.join(lab.hosts[2])
        for _ in range(times):
            listener = lab.join(lab.hosts[1])  # Anew each time, so that it takes the short way.
            outages.append(1000 * dark_seconds(listener, stream, fail))
            lab.traffic.leave(listener)
            fail(False)
            if bfd:
                wait_for_bfd(lab)
            lab.controller.wait_for("the link", links=6)
            next_packets(stream)
        lost = f"{len(gaps(elsewhere, stream))} of {len(stream.sent_at):,}"
    return [str(times), f"{statistics.median(outages):,.0f}", f"{max(outages):,.0f}", lost]


def run() -> Iterator[Table]:
    rows = [
        ["carrier lost", *trial(lose_carrier, 20)],
        ["silent, BFD at 50 ms", *trial(lose_frames, 10, bfd=True)],
        ["silent, no BFD", *trial(lose_frames, 6)],
    ]
    header = ["failure", "times", "median ms", "worst ms", "packets lost elsewhere"]
    yield Table("A link fails in a ring of six", header, rows)
