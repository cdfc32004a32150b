"""One host's joins, while another at the same switch sends 5,000 reports a second for 10 s."""

from __future__ import annotations

import statistics
from collections.abc import Iterator

from benchmarks.latency import joins
from benchmarks.live import GROUP, flood, live, next_packets, resident_bytes
from densecast.report.tables import Table

ROUNDS = 3


def run() -> Iterator[Table]:
    usual, flooded, memory = [], [], []
    with live(
        "linear:5", [1, 5, 5], "100Mbit", channels=[{"group": GROUP, "rate": "8Mbit"}]
    ) as lab:
        stream = lab.send(lab.hosts[0], rate="8Mbit")
        for _ in range(ROUNDS):
            next_packets(stream, 2000)
            usual += joins(lab, stream, 50)
            with flood(lab.testbed, lab.hosts[2], 5000, 10) as flooder:
                next_packets(stream, 250)
                while flooder.poll() is None:
                    flooded += joins(lab, stream, 1)
            memory.append(resident_bytes(lab.controller.process.pid) / 2**20)
        dropped = lab.controller.log.read_text().count("disconnected")
    found = [(statistics.median(w), max(w)) for w in (usual, flooded)]
    rows = [[name, *(f"{ms:.1f}" for ms in f)] for name, f in zip(("usual", "flooded"), found)]
    rows.append(["ratio", *(f"{b / a:.2f}×" for a, b in zip(*found))])
    after = ", ".join(f"{mib:.1f}" for mib in memory)
    title = f"A flood; {dropped} switches disconnected; MiB after each flood: {after}"
    yield Table(title, ["join", "median ms", "worst ms"], rows)
