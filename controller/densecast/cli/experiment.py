"""Declares the flags that say what `simulate` and `sweep` run on, and how figures look."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli import link_options
from densecast.cli.display import warn
from densecast.cli.options import COSTS_HELP, Text, Texts, Topology, parsed

if TYPE_CHECKING:
    from densecast.simulation.sources import Loaded

File = Optional[Path]
_input = partial(Option, rich_help_panel="Other inputs")
_figure = partial(Option, rich_help_panel="Figures")


@dataclass
class UnsweptFlags:
    """The inputs of which even a sweep takes only one."""

    trace: Annotated[Path, Argument(help="A CSV trace, a YAML scenario, or example:NAME.")]
    default_capacity: link_options.DefaultCapacity = None
    capacity_unit: link_options.CapacityUnit = None
    cost_from: link_options.CostFrom = None
    delay_from: link_options.DelayFrom = None
    column: Annotated[
        Texts,
        _input(metavar="COLUMN=HEADING", help="Where the trace has a column; or ignore=HEADING."),
    ] = None
    background: Annotated[
        File, _input(metavar="FILE", help="Unicast, as CSV: time,from,to,rate,duration.")
    ] = None
    failures: Annotated[
        File, _input(metavar="FILE", help="Links that fail, as CSV: time,from,to,duration.")
    ] = None
    repair_time: Annotated[
        Text, _input(metavar="TIME", help="How long a repair leaves viewers dark; default 180ms.")
    ] = None
    config: Annotated[
        File, _input(metavar="FILE", help="Take admission, links and channels from here.")
    ] = None


@dataclass
class InputFlags(UnsweptFlags):
    topology: Topology = None
    capacity: link_options.Capacity = None
    costs: Annotated[File, _input(metavar="FILE", help=COSTS_HELP)] = None

    def load(self, workload: dict[str, str]) -> "Loaded":
        """Read the inputs, and print the warnings about them."""
        from densecast.simulation.sources import Sources, load_experiment

        loaded = load_experiment(Sources(**vars(self), workload=workload))
        warn(loaded.warnings)
        return loaded


@dataclass
class FigureFlags:
    figure_width: Annotated[
        Text, _figure(metavar="WIDTH", help="page (7in, the default), column, or as in 8.5cm.")
    ] = None
    label: Annotated[
        Texts, _figure(metavar="NAME=TEXT", help="What to call a policy or an axis. Repeatable.")
    ] = None

    def given(self) -> dict[str, Any]:
        return {"figure_width": self.figure_width, "labels": self.label or None}

    def look(self, policies: Collection[str]) -> dict[str, Any]:
        """The choices that were made, as a report keeps them."""
        from densecast.report.look import parse_label, parse_width

        look: dict[str, Any] = {}
        if self.figure_width is not None:
            look["width"] = parsed("--figure-width", parse_width, self.figure_width)
        if self.label:
            parse = partial(parse_label, policies=policies)
            look["labels"] = dict(parsed("--label", parse, text) for text in self.label)
        return look
