"""Prints results to standard output and progress to standard error, never as markup."""

from __future__ import annotations

import json
import sys
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn
from rich.table import Table as RichTable

from densecast.inputs.errors import printable

if TYPE_CHECKING:
    from densecast.report.tables import Table

LINE_SECONDS = 5.0


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        print(printable(line), file=sys.stderr, flush=True)


def progress_bar() -> Progress:
    console = Console(stderr=True, markup=False, highlight=False, emoji=False)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), TaskProgressColumn()
    return Progress(
        *columns,
        TimeElapsedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        refresh_per_second=4,
        disable=not console.is_terminal,
    )


@contextmanager
def step_progress() -> Iterator[Callable[[str, float], None]]:
    """Give a function that shows the share done of a named step.

    Where standard error is no terminal, it writes a line for each step and every few seconds.
    """
    with progress_bar() as bar:
        task, last_step, last_line = bar.add_task("", total=1), "", 0.0

        def show(step: str, share: float) -> None:
            nonlocal last_step, last_line
            bar.update(task, description=step, completed=share)
            if bar.disable and (step != last_step or time.monotonic() > last_line + LINE_SECONDS):
                last_step, last_line = step, time.monotonic()
                warn([f"{step}: {share:.0%}"])

        yield show


def print_json(value: Any) -> None:
    print(json.dumps(value), flush=True)


def print_table(table: Table) -> None:
    drawn = RichTable(title=table.title, title_justify="left", box=box.SIMPLE_HEAD)
    for index, name in enumerate(table.header):
        drawn.add_column(name, justify="left" if index < table.labels else "right", overflow="fold")
    for row in table.rows:
        drawn.add_row(*map(printable, row))
    width = None if sys.stdout.isatty() else 200
    Console(markup=False, highlight=False, emoji=False, width=width).print(drawn)


def present(report: dict[str, Any], as_json: bool, out: Path | None) -> None:
    """Print a report as tables or JSON, and write it to `out` if that is given.

    It is written first, since printing ends the command if nobody reads to the end.
    """
    from densecast.report.tables import tables

    if out:
        from densecast.report.page import write_report

        page = write_report(report, out)
    if as_json:
        print_json(report)
    else:
        for sentence in report.get("findings", ()):
            print(printable(sentence), end="\n\n")
        for table in tables(report):
            print_table(table)
    if out:
        warn([f"report: {page}"])
