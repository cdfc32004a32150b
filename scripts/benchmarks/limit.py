"""2,000 switches and 200,000 members: how far one controller gets in a bounded time."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator

from benchmarks.backbone import backbone
from benchmarks.inputs import gabriel
from densecast.inputs.errors import InputError
from densecast.report.tables import Table

SWITCHES = 2000
MOST_SECONDS = 300
"""Loading stops after this long."""

ROW_EVERY = 25_000
HEADER = ["members", "seconds", "joins a second", "controller % CPU", "flows", "peak MiB"]


def run() -> Iterator[Table]:
    rows: list[list[str]] = []
    start = time.perf_counter()
    try:
        ending = _load(rows)
    except (TimeoutError, ConnectionError, InputError) as error:
        ending = f"stopped after {time.perf_counter() - start:.0f} s: {error}"
    yield Table(f"{SWITCHES:,} switches: {ending}", HEADER, rows, labels=0)


def _load(rows: list[list[str]]) -> str:
    """Add a row for each stretch of the load, and say how it ended."""
    launched = time.perf_counter()
    with backbone(gabriel(SWITCHES)) as network:
        running, start = network.running, time.perf_counter()
        print(f"  every link, host and source found in {start - launched:.0f} s", file=sys.stderr)
        last = 0, start, running.cpu_seconds()
        for members in network.load():
            late = time.perf_counter() > start + MOST_SECONDS
            if late or members % ROW_EVERY == 0:
                now = members, time.perf_counter(), running.cpu_seconds()
                joins, seconds, cpu_seconds = (b - a for a, b in zip(last, now))
                figures = members, now[1] - start, joins / seconds, 100 * cpu_seconds / seconds
                rows.append([f"{x:,.0f}" for x in (*figures, network.flows(), network.peak_mib())])
                print(" ", *rows[-1], sep="  ", file=sys.stderr)
                last = now
            if late:
                return f"out of time at {members:,} members"
        running.confirmed()
        served = running.summary()["active"]["admitted"]
        return (
            f"found in {start - launched:.0f} s, {served:,} served,"
            f" median join {network.join_ms():.1f} ms, idle {network.idle_percent():.0f}% CPU"
        )
