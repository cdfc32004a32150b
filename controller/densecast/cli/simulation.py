"""Commands that simulate."""

from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import present, progress_bar, warn
from densecast.cli.options import Text, listed, parsed, setting
from densecast.inputs import units
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.evaluation.scenario import Scenario

Demand = Annotated[Path, Argument(help="A CSV trace, or a YAML scenario.")]
Capacity = Annotated[Text, Option(metavar="RATE", help="Of every link, each way, as in 10Mbit.")]
Background = Annotated[
    Optional[Path], Option(metavar="FILE", help="Unicast, as CSV: time,from,to,rate,duration.")
]
Settings = Annotated[
    Optional[Path], Option("--config", metavar="FILE", help="Take admission and pricing from here.")
]


def simulate(
    trace: Demand,
    topology: options.Topology = None,
    capacity: Capacity = None,
    policy: options.Policies = None,
    density: options.DensityOption = None,
    gamma: options.Gamma = None,
    seed: options.Seed = None,
    background: Background = None,
    config: Settings = None,
    bound: Annotated[bool, Option("--bound", help="Add the offline LP bound.")] = False,
    time_limit: Annotated[float, Option(min=0, help="Seconds allowed for the bound.")] = 300,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run the controller's admission on a trace, without packets."""
    from densecast.evaluation import simulator
    from densecast.evaluation.report.contents import contents

    name, experiment, settings = _load(trace, topology, capacity, background, config)
    rules = options.rules_of(settings, density=density, gamma=gamma, seed=seed)
    policies = options.each_policy(rules, policy)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    results = {}
    with progress_bar() as bar:
        requests = sum(1 for _ in experiment.rows)
        for each in policies:
            advance = partial(bar.advance, bar.add_task(each.policy, total=requests))
            results[each.policy] = simulator.simulate(experiment, each, advance)
        report = contents("simulate", name, experiment.topology, rules, results)
        if bound:
            from densecast.evaluation.bound import offline_bound

            bar.add_task("LP bound", total=None)
            report["bound"] = offline_bound(experiment, time_limit)._asdict()
    if bound and not report["bound"]["solved"]:
        warn(["the LP was too large or ran out of time, so the bound holds but is loose"])
    present(report, json, out)


def sweep(
    trace: Demand,
    topology: options.Topology = None,
    capacity: Capacity = None,
    policy: options.Policies = None,
    density: Annotated[Text, Option(metavar="D,…", help="Densities, and auto.")] = None,
    gamma: Annotated[Text, Option(metavar="G,…", help="Values of γ.")] = None,
    load: Annotated[str, Option(metavar="L,…", help="Factors on every stream's rate.")] = "1",
    seeds: Annotated[int, Option(min=1, max=10_000, help="Run seeds 1 to this.")] = 5,
    background: Background = None,
    config: Settings = None,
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
    """Simulate a grid of policies, densities, γ, loads and seeds."""
    from densecast.evaluation import workers
    from densecast.evaluation.report.contents import contents
    from densecast.evaluation.sweep import Results, grid, run_point

    name, experiment, settings = _load(trace, topology, capacity, background, config)
    experiment = replace(experiment, rows=list(experiment.rows))
    rules = options.rules_of(settings)
    points = grid(
        listed("--policy", setting("policy"), policy or "cascade,shortest-path,greedy,threshold"),
        listed("--density", setting("density"), density or str(rules.density)),
        listed("--gamma", setting("gamma"), gamma or str(rules.gamma)),
        listed("--load", _load_factor, load),
        range(1, seeds + 1),
    )
    out.mkdir(parents=True, exist_ok=True)
    results = Results(out, experiment, rules)
    missing = [point for point in points if point not in results]
    warn(
        [f"{len(points)} runs, of which {len(points) - len(missing)} are already in {results.path}"]
    )
    firsts = {point.policy: point for point in reversed(points)}
    shown = {}
    with progress_bar() as bar:
        task = bar.add_task("sweep", total=len(points), completed=len(points) - len(missing))
        if scheduler:
            finished = workers.run_on_dask(experiment, rules, missing, scheduler)
        else:
            finished = workers.run_locally(experiment, rules, missing, jobs)
        for point, result in finished:
            results.add(point, result)
            bar.advance(task)
            if point == firsts[point.policy]:
                shown[point] = result
    policies = {
        point.policy: shown.get(point) or run_point(experiment, rules, point)
        for point in sorted(firsts.values(), key=points.index)
    }
    report = contents("sweep", name, experiment.topology, rules, policies)
    report["sweep"] = list(results.summary(points))
    results.write_summary(report["sweep"])
    present(report, json, out)


def _load_factor(text: str) -> float:
    factor = units.number(text)
    if not 1e-6 <= factor <= 1e6:
        raise ValueError(f"{text} must be a positive factor, as in 0.5 or 2")
    return factor


def _load(
    path: Path,
    topology: Optional[str],
    capacity: Optional[str],
    background: Optional[Path],
    config: Optional[Path],
) -> "Scenario":
    from densecast.config import load_config
    from densecast.evaluation.scenario import Scenario, load_scenario
    from densecast.evaluation.simulator import Experiment
    from densecast.evaluation.topologies import load_topology
    from densecast.evaluation.trace import Trace, read_background

    capacity_bps = None if capacity is None else parsed("--capacity", units.rate_bps, capacity)
    if path.suffix.lower() in (".yaml", ".yml"):
        if topology or config:
            raise InputError.at(path, None, "a scenario has its own topology and settings")
        scenario = load_scenario(path)
        scenario.experiment.topology = scenario.experiment.topology.with_capacity(capacity_bps)
    elif topology is None:
        raise InputError("a trace needs --topology, as in --topology sndlib/geant")
    else:
        settings = load_config(config)
        network = load_topology(topology).with_capacity(capacity_bps or settings.links.capacity)
        experiment = Experiment(
            network, Trace(path, network), (), None, settings.links.poll_interval
        )
        scenario = Scenario(path.stem, experiment, settings)
    warn(scenario.experiment.topology.warnings)
    if background:
        loads, warnings = read_background(background, scenario.experiment.topology)
        warn(warnings)
        scenario.experiment.background = [*scenario.experiment.background, *loads]
    return scenario
