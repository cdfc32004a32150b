"""The command `sweep`, which simulates a grid of networks, workloads, seeds and settings."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Annotated, Optional

from typer import Option

from densecast.cli import options
from densecast.cli.display import present, step_progress, warn
from densecast.cli.experiment import FigureFlags, UnsweptFlags
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.options import Text, Texts
from densecast.cli.settings import SettingFlags
from densecast.inputs.errors import InputError

_topology = partial(Option, rich_help_panel="Topology")
_FLAGS = {"parameters": "--param", "labels": "--label"}


@dataclass
class SweptInputFlags(UnsweptFlags):
    topology: Annotated[
        Texts, _topology(metavar="NAME", help=f"{options.TOPOLOGY_HELP} Repeatable.")
    ] = None
    capacity: Annotated[
        Texts, _topology(metavar="RATE,…", help="The speed of every link, as in 4Mbit,10Mbit.")
    ] = None
    costs: Annotated[
        Texts,
        Option(
            metavar="FILE",
            help=f"{options.COSTS_HELP} Repeatable; none is a run without.",
            rich_help_panel="Other inputs",
        ),
    ] = None


@with_flag_groups
def sweep(
    inputs: SweptInputFlags,
    settings: SettingFlags,
    figures: FigureFlags,
    load: Annotated[Texts, Option(metavar="L,…", help="Factors on every stream's rate.")] = None,
    seeds: Annotated[
        Optional[int], Option(metavar="N", help="Run seeds 1 to N; default 5.")
    ] = None,
    baseline: Annotated[
        Text, Option(metavar="POLICY", help="Compare each policy with this one, trace by trace.")
    ] = None,
    bound: Annotated[
        bool, Option("--bound", help="Give each run's share of the offline bound.")
    ] = False,
    time_limit: Annotated[
        Text, Option(metavar="SECONDS", help="For the bound of each trace; default 300.")
    ] = None,
    show: Annotated[
        Texts, Option(metavar="KEY=VALUE", help="Which run the single figures show. Repeatable.")
    ] = None,
    jobs: Annotated[
        Optional[int], Option(min=1, metavar="N", help="Local processes; default one a core.")
    ] = None,
    scheduler: Annotated[
        Text, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Results; run again to resume.")] = Path(
        "densecast-sweep"
    ),
    json: options.Json = False,
) -> None:
    """Simulate a grid of networks, workloads, seeds and settings.

    Each setting takes a list, as in --density 0.1,1,auto or --set workload.requests=100,200. Flags
    override the scenario's own sweep section.
    With no --policy, it runs cascade, shortest-path, greedy and threshold.
    """
    from densecast.report.look import look_of
    from densecast.report.study import carry_out
    from densecast.simulation import workers
    from densecast.simulation.sources import Sources
    from densecast.simulation.study import Choices, load_study

    if jobs and scheduler:
        raise InputError("--jobs has no effect beside --scheduler, whose workers do the runs")
    unswept = vars(inputs).copy()
    given = {key: unswept.pop(key) or None for key in ("topology", "capacity", "costs")}
    given |= settings.texts() | figures.given()
    given |= {"load": load or None, "seeds": seeds, "parameters": settings.parameters() or None}
    given |= {"baseline": baseline, "bound": bound or None, "time_limit": time_limit}
    given |= {"show": dict(options.pair("--show", text) for text in show or ()) or None}
    choices = Choices(Sources(**unswept), given, name_of=_flag_of)
    study = load_study(choices)
    look = look_of(choices, study.policies)
    warn(study.warnings)
    pool: workers.Workers = partial(workers.in_processes, jobs=jobs)
    if scheduler:
        pool = partial(workers.on_dask, address=scheduler)
    with step_progress() as progress:
        report = carry_out(study, out, pool, warn, progress).report
    warn(report["warnings"][len(study.warnings) :])
    present(report | {"look": look}, json, out)


def _flag_of(key: str) -> str:
    return f"--set {key}" if "." in key else _FLAGS.get(key) or options.flag_of(key)
