"""Real Mininet at growing sizes: ten streams, and a receiver at every second switch."""

from __future__ import annotations

import statistics
import time
from collections.abc import Iterator

from benchmarks.live import live, next_packets
from densecast.inputs.errors import InputError
from densecast.report.tables import Table

SIZES = (100, 300, 500)
STREAMS = 10


def trial(switches: int) -> list[str]:
    start, at = time.perf_counter(), range(1, switches + 1, 2)
    channels = [{"group": "239.0.0.0/8", "rate": "100kbit"}]
    with live(f"gabriel/{switches}/0", at, channels=channels) as lab:
        ready = time.perf_counter() - start
        streams = [lab.send(lab.hosts[n], f"239.1.0.{n + 1}", "100kbit") for n in range(STREAMS)]
        pairs = [
            (lab.join(host, f"239.1.0.{n % STREAMS + 1}"), streams[n % STREAMS])
            for n, host in enumerate(lab.hosts[STREAMS:])
        ]
        sent = next_packets(streams[-1], 125)
        window = streams[-1].sent_at[sent.start], streams[-1].sent_at[sent.stop]
        next_packets(streams[-1], 10)
        shares = [
            statistics.fmean(
                number in listener.received(stream) for number in stream.numbers(*window)
            )
            for listener, stream in pairs
        ]
        waits = [min(arrivals.values()) - k.joined for k, s in pairs if (arrivals := k.received(s))]
    figures = (
        f"{ready:.0f}",
        f"{1000 * statistics.median(waits):.0f}",
        f"{statistics.fmean(shares):.2%}",
    )
    return [str(switches), str(len(at)), *figures]


def run() -> Iterator[Table]:
    rows = []
    for switches in SIZES:
        try:
            rows.append(trial(switches))
        except InputError as error:
            rows.append([str(switches), "", "", "", str(error)])
            break
    header = ["switches", "hosts", "seconds to start", "median join ms", "delivered"]
    yield Table("Mininet at size", header, rows, labels=0)
