"""What re-planning costs a viewer: packets lost or doubled while its tree moves, in Mininet."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.live import Live, first_packet, gaps, live, next_packets
from densecast.lab.processes import wait_until
from densecast.report.tables import Table

NETWORK = ("ring:5", [1, 1, 2, 3, 4], "20Mbit")
SETTINGS = {"links": {"poll_interval": 0.2}}


class Cost(NamedTuple):
    moves: int
    packets: int
    lost: int
    doubled: int


def watch_through_moves(lab: Live, rounds: int, rate: str) -> Cost:
    """Move a viewer at s4 twice in each round.

    With others at s2 and s3 its cheapest path is through them, and without them through s5.
    """
    source, passer_by, *others, host = lab.hosts
    stream = lab.send(source, rate=rate)
    viewer = lab.join(host)
    first_packet(viewer, stream)

    def moves() -> int:
        return lab.controller.log.read_text().count("moved to a cheaper tree")

    def wait_for_move(number: int) -> None:
        wait_until(lambda: moves() >= number, "the tree to move")
        next_packets(stream, 25)

    for done in range(0, 2 * rounds, 2):
        listeners = [lab.join(other) for other in others]
        # On idle links only a leave pays for re-planning.
        lab.traffic.leave(lab.join(passer_by))
        wait_for_move(done + 1)
        for listener in listeners:
            lab.traffic.leave(listener)
        wait_for_move(done + 2)
        wait_until(lambda: lab.controller.summary()["active"]["admitted"] == 1, "the leaves")
    lost = len(gaps(viewer, stream))
    return Cost(moves(), len(viewer.received(stream)) + lost, lost, viewer.duplicates)


def run() -> Iterator[Table]:
    rows = []
    for rate in ("1Mbit", "8Mbit"):
        channels = [{"group": "239.0.0.0/8", "rate": rate}]
        with live(*NETWORK, channels=channels, **SETTINGS) as lab:
            rows.append([rate, *(f"{n:,}" for n in watch_through_moves(lab, 10, rate))])
    yield Table("A viewer whose tree is moved", ["stream", *Cost._fields], rows)
