"""Runs the benchmarks that are named, or all of them, and prints their tables as Markdown."""

from __future__ import annotations

import argparse
import sys
import warnings
from importlib import import_module

from densecast.inputs.errors import InputError
from densecast.report.tables import Table

NAMES = (
    *("guarantees", "search", "revenue", "profit", "hourly", "simulator"),
    *("throughput", "burst", "scale", "standby", "limit", "churn"),
    *("latency", "failure", "disturbances", "flood", "largest", "revenue_moves"),
)


def markdown(table: Table) -> str:
    rule = ["---" if index < table.labels else "--:" for index in range(len(table.header))]
    lines = [f"| {' | '.join(cells)} |" for cells in (table.header, rule, *table.rows)]
    return "\n".join([f"### {table.title}", "", *lines, ""])


def main() -> None:
    parser = argparse.ArgumentParser("scripts/benchmark", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=", ".join(NAMES))
    options = parser.parse_args()
    names = options.names or NAMES
    if unknown := [name for name in names if name not in NAMES]:
        parser.error(f"unknown benchmark {unknown[0]}; choose from {', '.join(NAMES)}")
    warnings.filterwarnings("ignore", module="dns|os_ken")  # Ryu announces its deprecations.
    for name in names:
        print(f"running {name}", file=sys.stderr)
        for table in import_module(f"benchmarks.{name}").run():
            print(markdown(table), flush=True)


if __name__ == "__main__":
    try:
        main()
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
