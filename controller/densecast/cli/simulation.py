"""The commands `simulate`, which runs each policy once, and `sweep`, which runs a grid."""

from functools import partial
from pathlib import Path
from typing import Annotated, Any, Optional

from typer import Argument, Exit, Option

from densecast.cli import options, settings
from densecast.cli.display import present, progress_bar, warn
from densecast.cli.options import Text, listed
from densecast.cli.settings import Texts
from densecast.inputs import units
from densecast.inputs.errors import InputError

_input = partial(Option, rich_help_panel="Inputs")

Demand = Annotated[Path, Argument(help="A CSV trace, or a YAML scenario.")]
Network = Annotated[Text, _input(help="A topohub key, a graph file, or a family such as ring:6.")]
Capacity = Annotated[Text, _input(metavar="RATE", help="Of every link, each way, as in 10Mbit.")]
DefaultCapacity = Annotated[Text, _input(metavar="RATE", help="Of the links that have none.")]
Unit = Annotated[Text, _input(metavar="UNIT", help="Of a file's capacities that have no unit.")]
Columns = Annotated[
    Texts, _input(metavar="COLUMN=HEADING", help="Where the trace has a column; or ignore=HEADING.")
]
Background = Annotated[
    Optional[Path], _input(metavar="FILE", help="Unicast, as CSV: time,from,to,rate,duration.")
]
Settings = Annotated[
    Optional[Path],
    _input("--config", metavar="FILE", help="Take admission, links and channels from here."),
]


def simulate(
    trace: Demand,
    topology: Network = None,
    capacity: Capacity = None,
    default_capacity: DefaultCapacity = None,
    capacity_unit: Unit = None,
    column: Columns = None,
    background: Background = None,
    config: Settings = None,
    policy: settings.Policies = None,
    density: settings.Densities = None,
    gamma: settings.Gammas = None,
    seed: settings.Seeds = None,
    horizon: settings.Horizons = None,
    pricing: settings.Pricings = None,
    budget: settings.Budgets = None,
    reoffers_per_poll: settings.Reoffers = None,
    late_admission: settings.Late = None,
    replan: settings.Replan = None,
    assignments: settings.Assignments = None,
    bound: Annotated[bool, Option("--bound", help="Add the offline LP bound.")] = False,
    time_limit: Annotated[
        Optional[float], Option(min=0, help="Seconds allowed for the bound; default 300.")
    ] = None,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run the controller's admission on a trace, without packets."""
    from densecast.cli.experiment import Sources, load_experiment
    from densecast.report.contents import contents
    from densecast.report.sheets import write_sheets
    from densecast.simulation import simulator
    from densecast.simulation.details import Details
    from densecast.simulation.outcomes import OutcomeLog

    if time_limit is not None and not bound:
        raise InputError("--time-limit has no effect without --bound")
    flags = settings.read(
        assignments,
        lists=False,
        policy=policy,
        density=density,
        gamma=gamma,
        horizon=horizon,
        pricing=pricing,
        budget=budget,
        reoffers_per_poll=reoffers_per_poll,
        late_admission=late_admission,
        replan=replan,
        seed=seed,
    )
    name, experiment, configuration, warnings = load_experiment(
        Sources(
            trace, topology, capacity, default_capacity, capacity_unit, column, background, config
        )
    )
    warn(warnings)
    policies = options.each_policy(options.rules_of(configuration), flags.pop("policy", None))
    policies = [rules._replace(**{key: flags[key][0] for key in flags}) for rules in policies]
    settings.warn_of_unused(flags, [rules.policy for rules in policies], policies[0].replan)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    results, details = {}, {}
    with progress_bar() as bar:
        requests = None if bar.disable else sum(1 for _ in experiment.rows)
        for rules in policies:
            advance = partial(bar.advance, bar.add_task(rules.policy, total=requests))
            log = OutcomeLog() if out else None
            results[rules.policy] = simulator.simulate(experiment, rules, advance, log)
            _stop_if_failed(rules.policy, results[rules.policy])
            if log:
                outcomes = log.requests(experiment.rows, experiment.topology)
                details[rules.policy] = Details(outcomes, log.links)
        report = contents("simulate", name, experiment.topology, policies[0], results, warnings)
        if bound:
            from densecast.simulation.bound import offline_bound

            bar.add_task("LP bound", total=None)
            seconds = 300 if time_limit is None else time_limit
            report["bound"] = offline_bound(experiment, seconds)._asdict()
    if bound and not report["bound"]["solved"]:
        warn(["the LP was too large or ran out of time, so the bound holds but is loose"])
    if out:
        write_sheets(out, experiment.topology, details)
    present(report, json, out)


def sweep(
    trace: Demand,
    topology: Network = None,
    capacity: Capacity = None,
    default_capacity: DefaultCapacity = None,
    capacity_unit: Unit = None,
    column: Columns = None,
    background: Background = None,
    config: Settings = None,
    policy: settings.Policies = None,
    density: settings.Densities = None,
    gamma: settings.Gammas = None,
    horizon: settings.Horizons = None,
    pricing: settings.Pricings = None,
    budget: settings.Budgets = None,
    reoffers_per_poll: settings.Reoffers = None,
    late_admission: settings.Late = None,
    replan: settings.Replan = None,
    assignments: settings.Assignments = None,
    load: Annotated[Texts, Option(metavar="L,…", help="Factors on every stream's rate.")] = None,
    seeds: Annotated[
        Optional[int], Option(min=1, max=10_000, help="Run seeds 1 to this; default 5.")
    ] = None,
    jobs: Annotated[
        Optional[int], Option(min=1, help="Local processes; default one a core.")
    ] = None,
    scheduler: Annotated[
        Text, Option(metavar="ADDRESS", help="A Dask scheduler to run on.")
    ] = None,
    out: Annotated[Path, Option(metavar="DIR", help="Results; run again to resume.")] = Path(
        "densecast-sweep"
    ),
    json: options.Json = False,
) -> None:
    """Simulate a grid of loads, seeds and admission settings.

    Each setting takes a list, as in --density 0.1,1,auto or --set replan=on,off. With no --policy,
    all four policies run.
    """
    from densecast.cli.experiment import Sources, load_experiment
    from densecast.report.contents import contents
    from densecast.simulation import workers
    from densecast.simulation.sweep import grid, run_point, summary
    from densecast.simulation.sweep_folder import SweepFolder

    if jobs and scheduler:
        raise InputError("--jobs has no effect beside --scheduler, whose workers do the runs")
    axes = settings.read(
        assignments,
        lists=True,
        policy=policy,
        density=density,
        gamma=gamma,
        horizon=horizon,
        pricing=pricing,
        budget=budget,
        reoffers_per_poll=reoffers_per_poll,
        late_admission=late_admission,
        replan=replan,
    )
    if seeds and "seed" in axes:
        raise InputError("give --seeds or --set seed=…, and not both")
    name, experiment, configuration, warnings = load_experiment(
        Sources(
            trace, topology, capacity, default_capacity, capacity_unit, column, background, config
        )
    )
    warn(warnings)
    experiment.rows = list(experiment.rows)
    rules = options.rules_of(configuration)
    axes.setdefault("policy", ["cascade", "shortest-path", "greedy", "threshold", rules.policy])
    settings.warn_of_unused(axes, axes["policy"], rules.replan)
    if configuration.admission.seed is not None and "seed" not in axes:
        warn([f"admission.seed is not applied: a sweep runs seeds 1 to {seeds or 5}"])
    axes.setdefault("seed", [*range(1, (seeds or 5) + 1)])
    points = grid(rules, axes | {"load": listed("--load", _load_factor, load or "1")})

    out.mkdir(parents=True, exist_ok=True)
    fixed = {key: values[0] for key, values in axes.items() if len(values) == 1}
    folder = SweepFolder(out, experiment, rules._replace(**fixed))
    missing = [point for point in points if point not in folder]
    done = len(points) - len(missing)
    warn([f"{len(points)} runs, of which {done} are already in {folder.path}"])
    if outdated := sum(point in folder and folder.is_outdated(point) for point in points):
        warnings.append(
            f"{outdated} of these runs are from an earlier release, whose decision rules differ;"
            " give another --out to make them again"
        )
        warn(warnings[-1:])
    firsts = {point.rules.policy: point for point in reversed(points)}
    shown = {}
    with progress_bar() as bar:
        task = bar.add_task("sweep", total=len(points), completed=done)
        if scheduler:
            finished = workers.run_on_dask(experiment, missing, scheduler)
        else:
            finished = workers.run_locally(experiment, missing, jobs)
        for point, result in finished:
            _stop_if_failed(point.rules.policy, result)
            folder.add(point, result)
            bar.advance(task)
            if point == firsts[point.rules.policy]:
                shown[point] = result
    policies = {
        point.rules.policy: shown.get(point) or run_point(experiment, point)
        for point in sorted(firsts.values(), key=points.index)
    }
    report = contents("sweep", name, experiment.topology, points[0].rules, policies, warnings)
    report["seeds"] = axes["seed"]
    report["sweep"] = list(summary({point: folder.measures(point) for point in points}))
    folder.write_summary(report["sweep"])
    present(report, json, out)


def _stop_if_failed(policy: str, result: dict[str, Any]) -> None:
    """Exit 1 if a policy raised: a controller carries on, but these figures would mislead."""
    if result["policy_errors"]:
        failures = f"{result['policy_errors']} times"
        warn([f"{policy} failed {failures}; the first time, it {result['first_policy_error']}"])
        raise Exit(1)


def _load_factor(text: str) -> float:
    factor = units.number(text)
    if not 1e-6 <= factor <= 1e6:
        raise ValueError(f"{text} must be a positive factor, as in 0.5 or 2")
    return factor
