"""Runs the benchmarks that are named, or all of them, and prints their tables as Markdown."""

from __future__ import annotations

import sys
from importlib import import_module

from densecast.evaluation.report.tables import Table
from densecast.inputs.errors import InputError

NAMES = (
    *("guarantees", "search", "revenue", "simulator"),
    *("throughput", "burst", "scale", "churn"),
    *("latency", "failure", "flood", "largest"),
)


def markdown(table: Table) -> str:
    rule = ["---" if index < table.labels else "--:" for index in range(len(table.header))]
    lines = [f"| {' | '.join(cells)} |" for cells in (table.header, rule, *table.rows)]
    return "\n".join([f"### {table.title}", "", *lines, ""])


def main(names: list[str]) -> None:
    if not set(names) <= set(NAMES):
        raise InputError(f"usage: scripts/benchmark [{' '.join(NAMES)}]")
    for name in names or NAMES:
        print(f"running {name}", file=sys.stderr)
        for table in import_module(f"benchmarks.{name}").run():
            print(markdown(table), flush=True)


if __name__ == "__main__":
    try:
        main(sys.argv[1:])
    except InputError as error:
        print(error, file=sys.stderr)
        sys.exit(2)
