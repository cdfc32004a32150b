"""From a host's join to its first packet, across five switches in Mininet."""

from __future__ import annotations

import json
import random
import statistics
import time
from collections.abc import Iterator

from benchmarks.emulated import floor
from benchmarks.live import GROUP, Live, first_packet, live, next_packets
from densecast.lab import processes
from densecast.lab.testbed import connect_switches
from densecast.lab.traffic import NumberedStream
from densecast.report.tables import Table

ROUNDS, JOINS = 3, 100
FLOOR_PORT = 6654


def joins(lab: Live, stream: NumberedStream, count: int) -> list[float]:
    """Milliseconds for each join. The tree is gone before the next begins."""
    waits = []
    for _ in range(count):
        listener = lab.traffic.join(lab.hosts[1], GROUP)
        waits.append(1000 * first_packet(listener, stream))
        lab.traffic.leave(listener)
        time.sleep(random.uniform(0.1, 0.15))
    return waits


def run() -> Iterator[Table]:
    ours, reference = [], []
    channels = [{"group": GROUP, "rate": "8Mbit"}]
    with live("linear:5", [1, 5], "100Mbit", channels=channels) as lab:
        topology, stream = lab.testbed.topology, lab.send(lab.hosts[0], rate="8Mbit")
        path = dict([*(tail for tail, _, _ in topology.wiring()), lab.hosts[1].port])
        for _ in range(ROUNDS):
            next_packets(stream, 2000)
            ours += joins(lab, stream, JOINS)
            with floor(lab.testbed.folder, FLOOR_PORT, json.dumps(path)):
                _hand_over(lab, f"tcp:127.0.0.1:{FLOOR_PORT}")
                next_packets(stream, 2000)
                reference += joins(lab, stream, JOINS)
            _hand_over(lab, "tcp:127.0.0.1:6653")
            lab.controller.wait_for_network(topology)
    found = [(statistics.median(w), statistics.quantiles(w, n=100)[98]) for w in (ours, reference)]
    rows = [
        [name, *(f"{ms:.1f}" for ms in f)] for name, f in zip(("densecast", "reference"), found)
    ]
    rows.append(["ratio", *(f"{a / b:.2f}×" for a, b in zip(*found))])
    yield Table("Join to first packet", ["", "median ms", "p99 ms"], rows)


def _hand_over(lab: Live, target: str) -> None:
    for switch in lab.testbed.topology.switches:
        processes.run("ovs-vsctl", "del-controller", f"s{switch}")  # This empties its tables.
    connect_switches(lab.testbed.topology, target)
