"""How long a stream stops when a link under it goes down, by the packets that never arrive."""

from __future__ import annotations

import statistics
from collections.abc import Iterator

from benchmarks.live import gaps, live, next_packets
from densecast.evaluation.report.tables import Table
from densecast.lab import processes
from densecast.lab.testbed import interface
from densecast.network.links import Port

FAILURES = 20


def run() -> Iterator[Table]:
    outages = []
    channels = [{"group": "239.0.0.0/8", "rate": "4Mbit"}]
    with live("ring:6", [1, 2, 6], "100Mbit", channels=channels) as lab:
        stream, cable = lab.send(lab.hosts[0], rate="4Mbit"), interface(Port(1, 1))
        elsewhere = lab.join(lab.hosts[2])
        for _ in range(FAILURES):
            listener = lab.join(lab.hosts[1])  # Anew each time, so that it takes the short way.
            next_packets(stream)
            processes.run("ip", "link", "set", cable, "down")
            next_packets(stream, 500)
            outages.append(1000 * stream.interval * len(gaps(listener, stream)))
            lab.traffic.leave(listener)
            processes.run("ip", "link", "set", cable, "up")
            lab.controller.wait_for("the link", links=6)
            next_packets(stream)
        lost = f"{len(gaps(elsewhere, stream))} of {len(stream.sent_at):,}"
    row = [str(FAILURES), f"{statistics.median(outages):.0f}", f"{max(outages):.0f}", lost]
    header = ["failures", "median ms", "worst ms", "packets lost elsewhere"]
    yield Table("A link fails in a ring of six", header, [row], labels=0)
