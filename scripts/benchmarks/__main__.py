"""Runs the benchmarks that are named, or all of them, and prints their tables as Markdown."""

from __future__ import annotations

import argparse
import sys
import warnings
from contextlib import nullcontext
from importlib import import_module

from benchmarks.checkouts import RELEASE, checkout
from densecast.inputs.errors import InputError
from densecast.report.tables import Table

NAMES = (
    *("guarantees", "search", "revenue", "profit", "hourly", "simulator"),
    *("throughput", "burst", "scale", "standby", "limit", "churn"),
    *("latency", "failure", "disturbances", "flood", "largest", "revenue_moves"),
)
COMPARED = ("search", "simulator", "scale", "limit")


def markdown(table: Table) -> str:
    rule = ["---" if index < table.labels else "--:" for index in range(len(table.header))]
    lines = [f"| {' | '.join(cells)} |" for cells in (table.header, rule, *table.rows)]
    return "\n".join([f"### {table.title}", "", *lines, ""])


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    parser.add_argument(
        "--beside",
        metavar="COMMIT_OR_FOLDER",
        help=f"the densecast that {', '.join(COMPARED)} compare with; default {RELEASE}",
    )
    options = parser.parse_args()
    names = options.names or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"unknown benchmark {unknown[0]}; choose from {', '.join(NAMES)}")
    compares = not set(names).isdisjoint(COMPARED)
    if options.beside and not compares:
        parser.error(f"--beside applies only to {', '.join(COMPARED)}")
    warnings.filterwarnings("ignore", module="dns|os_ken")  # Ryu announces its deprecations.
    with checkout(options.beside or RELEASE) if compares else nullcontext() as beside:
        for name in names:
            print(f"running {name}", file=sys.stderr)
            run = import_module(f"benchmarks.{name}").run
            for table in run(beside) if name in COMPARED else run():
                print(markdown(table), flush=True)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
