"""The command `sweep`, which simulates a grid of loads, seeds and settings."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Option

from densecast.cli import options
from densecast.cli.display import present, progress_bar, warn
from densecast.cli.experiment import FigureFlags, InputFlags, stop_if_failed
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.options import Text, Texts
from densecast.cli.settings import SettingFlags
from densecast.inputs import units
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.simulation.experiment import Experiment
    from densecast.simulation.sweep import Point
    from densecast.simulation.sweep_folder import SweepFolder
    from densecast.simulation.workers import Finished

USUAL_POLICIES = ("cascade", "shortest-path", "greedy", "threshold")
USUAL_SEEDS = 5


@with_flag_groups
def sweep(
    inputs: InputFlags,
    settings: SettingFlags,
    figures: FigureFlags,
    load: Annotated[Texts, Option(metavar="L,…", help="Factors on every stream's rate.")] = None,
    seeds: Annotated[
        Optional[int],
        Option(min=1, max=10_000, metavar="N", help=f"Run seeds 1 to N; default {USUAL_SEEDS}."),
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
    """Simulate a grid of loads, seeds and settings.

    Each setting takes a list, as in --density 0.1,1,auto or --set replan=on,off.

    With no --policy, it runs cascade, shortest-path, greedy and threshold.
    """
    from densecast.report.contents import swept
    from densecast.simulation import workers
    from densecast.simulation.results import wrong_accounts
    from densecast.simulation.settings import doubts
    from densecast.simulation.sweep import grid, summary
    from densecast.simulation.sweep_folder import SweepFolder

    if jobs and scheduler:
        raise InputError("--jobs has no effect beside --scheduler, whose workers do the runs")
    given = settings.read(lists=True)
    if seeds and "seed" in given:
        raise InputError("give --seeds or --seed, and not both")
    loaded = inputs.load()
    experiment, rules = loaded.experiment, options.rules_of(loaded.config)
    experiment.rows = list(experiment.rows)
    if loaded.config.admission.seed is not None and "seed" not in given:
        warn([f"admission.seed is not applied: a sweep runs seeds 1 to {seeds or USUAL_SEEDS}"])
    axes: dict[str, list[Any]] = {
        "policy": settings.policies(default=[*USUAL_POLICIES, rules.policy]),
        "load": options.listed("--load", _load_factor, load or "1"),
        "seed": [*range(1, (seeds or USUAL_SEEDS) + 1)],
        **given,
    }
    look = figures.look(axes["policy"])
    points = grid(experiment, rules, axes)
    checked = [key for key in given if not (key == "seed" and experiment.workload)]
    warn(more := list(doubts(experiment, checked, [(p.rules, p.terms) for p in points])))
    loaded.warnings.extend(more)

    out.mkdir(parents=True, exist_ok=True)
    folder = SweepFolder(out, experiment, policies=axes["policy"])
    missing = [point for point in points if point not in folder]
    _say_what_is_there(folder, runs=len(points), done=len(points) - len(missing))
    if scheduler:
        finished = workers.run_on_dask(experiment, missing, scheduler)
    else:
        finished = workers.run_locally(experiment, missing, jobs)
    shown = _keep(finished, folder, experiment, points)
    rows = list(summary({point: folder.measures(point) for point in points}))
    folder.write_summary(rows)
    for name, result in shown.items():
        first = next(point.rules for point in points if point.rules.policy == name)
        warn(more := list(wrong_accounts(first, {name: result})))
        loaded.warnings.extend(more)
    report = swept(loaded, points, shown) | {"seeds": axes["seed"], "sweep": rows, "look": look}
    present(report, json, out)


def _say_what_is_there(folder: "SweepFolder", *, runs: int, done: int) -> None:
    if folder.stale:
        warn([f"dropped {folder.stale} runs, since the code of their policy has changed"])
    if folder.earlier:
        warn([f"{len(folder.earlier)} runs from an earlier release are kept, but not used"])
    warn([f"{runs} runs, of which {done} are already in {folder.path}"])


def _keep(
    finished: "Finished", folder: "SweepFolder", experiment: "Experiment", points: list["Point"]
) -> dict[str, Any]:
    """Add runs to the folder as they finish. Returns the whole result of each policy's first."""
    from densecast.simulation.sweep import run_point

    firsts: dict[str, Point] = {}
    for point in points:
        firsts.setdefault(point.rules.policy, point)
    results = {}
    with progress_bar() as bar:
        done = sum(point in folder for point in points)
        task = bar.add_task("sweep", total=len(points), completed=done)
        for point, result in finished:
            stop_if_failed(point.rules.policy, result)
            folder.add(point, result)
            bar.advance(task)
            if point == firsts[point.rules.policy]:
                results[point] = result
    return {name: results.get(one) or run_point(experiment, one) for name, one in firsts.items()}


def _load_factor(text: str) -> float:
    factor = units.number(text)
    if not 1e-6 <= factor <= 1e6:
        raise ValueError(f"{text} must be a positive factor, as in 0.5 or 2")
    return factor
