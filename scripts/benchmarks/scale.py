"""500 switches and 50,000 members, beside a tenth of each and beside another checkout."""

from __future__ import annotations

import sys
import time
from collections.abc import Iterator

from benchmarks.backbone import BURST, backbone, shown
from benchmarks.checkouts import THIS, Checkout
from densecast.formats.topologies import load_topology
from densecast.report.tables import Table

SMALL, LARGE = 50, 500
POLL_SECONDS = 20
LOADING = ["switches", "channels", "served", "flows", "seconds to load", "peak MiB"]


def trial(checkout: Checkout, switches: int) -> Iterator[tuple[str, float]]:
    """Yield each measure's name and figure. A small network is only loaded."""
    with backbone(load_topology(f"gabriel/{switches}/0"), checkout) as network:
        running = network.running
        yield "an unknown MAC address with no members, ms", network.stranger_ms()
        start, before = time.perf_counter(), running.cpu_seconds()
        *_, joins = network.load()
        seconds, cpu_seconds = running.confirmed() - start, running.cpu_seconds() - before
        summary = running.summary()
        if summary["active"]["admitted"] != joins:
            raise RuntimeError(f"{checkout.name} lost members while loading; is the machine busy?")
        sizes = summary["switches"], summary["channels"], summary["active"]["admitted"]
        yield from zip(LOADING, [*sizes, network.flows(), seconds, network.peak_mib()])
        if switches == SMALL:
            return
        yield "an unknown MAC address with all members, ms", network.stranger_ms()
        if checkout is THIS:  # The first release loses its links to this, and does not recover.
            yield f"{BURST} frames to an unknown one, CPU ms", network.unknown_destination_ms()
        yield "a join while loading, ms", 1000 * seconds / joins
        yield "a join while loading, CPU ms", 1000 * cpu_seconds / joins
        yield "a join alone, median ms", network.join_ms()
        yield "a dashboard refresh, ms of the event loop", network.refresh_ms()
        yield "idle, % of a core", network.idle_percent()
        yield "ordinary polls, longest wait of a report, ms", network.longest_wait_ms(POLL_SECONDS)
        answering, in_step = network.restart_seconds()
        yield "a restart, s until the API answers", answering
        yield "a restart, s until the switches are in step", in_step
        running.confirmed()
        longest, cpu_seconds = network.split()
        yield "a split, longest wait of a report, ms", longest
        yield "a split, CPU s", cpu_seconds


def measured(checkout: Checkout, switches: int) -> dict[str, float]:
    """Run a trial, and show each figure as it comes."""
    found = {}
    for measure, figure in trial(checkout, switches):
        print(f"  {checkout.name} at {switches}: {measure}: {figure:,.2f}", file=sys.stderr)
        found[measure] = figure
    return found


def run(beside: Checkout) -> Iterator[Table]:
    """A switch that timed out would be dropped, which ends the benchmark with an error."""
    rows, at_large = [], []
    for checkout in (THIS, beside):
        small, large = measured(checkout, SMALL), measured(checkout, LARGE)
        rows += [[checkout.name, *(shown(at[m]) for m in LOADING)] for at in (small, large)]
        rows.append(["", *(f"{large[m] / small[m]:.1f}×" for m in LOADING)])
        at_large.append(large)
    yield Table("Loading", ["", *LOADING], rows)
    ours, theirs = at_large
    rows = [
        [measure, shown(figure), *_compared(figure, theirs.get(measure))]
        for measure, figure in ours.items()
        if measure not in LOADING
    ]
    yield Table(f"At {LARGE} switches", ["", THIS.name, beside.name, "less"], rows)


def _compared(ours: float, theirs: float | None) -> list[str]:
    return ["", ""] if theirs is None else [shown(theirs), f"{theirs / ours:.1f}×"]
