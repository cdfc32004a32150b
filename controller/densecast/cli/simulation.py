"""The commands `simulate`, which runs each policy once, `report` and `example`."""

import sys
from contextlib import redirect_stdout
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import present, progress_bar, step_progress, warn
from densecast.cli.experiment import FigureFlags, InputFlags
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.settings import SettingFlags
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.ledger.rules import Rules
    from densecast.simulation.details import Details
    from densecast.simulation.experiment import Experiment


@with_flag_groups
def simulate(
    inputs: InputFlags,
    settings: SettingFlags,
    figures: FigureFlags,
    bound: Annotated[
        bool, Option("--bound", help="Add offline bounds on revenue and on profit.")
    ] = False,
    time_limit: Annotated[
        Optional[float], Option(min=0, metavar="SECONDS", help="For the bound; default 300.")
    ] = None,
    redraw: Annotated[
        bool, Option("--redraw", help="Let --seed draw the workload anew, as a sweep's seeds do.")
    ] = False,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Run the controller's admission on a trace, without packets."""
    from densecast.report.contents import simulated
    from densecast.report.sheets import write_sheets
    from densecast.simulation.results import wrong_accounts
    from densecast.simulation.settings import doubts, settled
    from densecast.simulation.sources import redrawn

    if time_limit is not None and not bound:
        raise InputError("--time-limit has no effect without --bound")
    if not out and any(vars(figures).values()):
        raise InputError("--figure-width and --label have no effect without --out")
    given, workload = settings.read()
    loaded = inputs.load(workload)
    rules, terms = settled(options.rules_of(loaded.config), given)
    experiment = replace(loaded.experiment, terms=terms)
    if redraw:
        experiment = redrawn(experiment, rules.seed)
    policies = settings.policies(default=[rules.policy])
    look = figures.look(policies)
    runs = [rules._replace(policy=policy) for policy in policies]
    warn(
        more := list(
            doubts(
                experiment,
                given.keys() - {"seed"} if redraw else given,
                [(each, terms) for each in runs],
            )
        )
    )
    loaded.warnings.extend(more)
    if out:
        out.mkdir(parents=True, exist_ok=True)
    results, details = _run_each(experiment, runs, detailed=bool(out))
    warn(more := list(wrong_accounts(rules, results)))
    loaded.warnings.extend(more)
    report = simulated("simulate", loaded._replace(experiment=experiment), runs[0], results)
    report["look"] = look
    if bound:
        report["bound"] = _bound(experiment, rules, results, time_limit)
    if out:
        write_sheets(out, experiment.topology, details)
    present(report, json, out)


def _run_each(
    experiment: "Experiment", runs: list["Rules"], detailed: bool
) -> tuple[dict[str, Any], dict[str, "Details"]]:
    """Each policy's result and, if `detailed`, what became of each request and link."""
    from densecast.simulation import simulator
    from densecast.simulation.outcomes import OutcomeLog
    from densecast.simulation.results import stop_if_failed

    results, details = {}, {}
    # What a policy prints must not get into the results.
    with progress_bar() as bar, redirect_stdout(sys.stderr):
        requests = None if bar.disable else sum(1 for _ in experiment.rows)
        for rules in runs:
            advance = partial(bar.advance, bar.add_task(rules.policy, total=requests))
            log = OutcomeLog(keeps_decisions=True) if detailed else None
            results[rules.policy] = simulator.simulate(experiment, rules, advance, log=log)
            stop_if_failed(rules.policy, results[rules.policy])
            if log:
                details[rules.policy] = log.details(experiment)
    return results, details


def _bound(
    experiment: "Experiment", rules: "Rules", results: dict[str, Any], seconds: Optional[float]
) -> dict[str, Any]:
    from densecast.simulation.bound import SECONDS, bounds

    with step_progress() as progress:
        seconds = SECONDS if seconds is None else seconds
        found = bounds(experiment, rules, results.values(), seconds, progress)
    if not found["solved"]:
        warn(["the LP was too large or ran out of time, so the bound holds but is loose"])
    return found


@with_flag_groups
def report(
    folder: Annotated[Path, Argument(help="A folder that simulate, sweep or lab has written.")],
    figures: FigureFlags,
) -> None:
    """Draw a report's figures again, at another width or with other labels."""
    from densecast.report.contents import read_report
    from densecast.report.page import write_report

    contents = read_report(folder)
    before, look = contents.get("look", {}), figures.look(contents["policies"])
    labels = before.get("labels", {}) | look.get("labels", {})
    contents["look"] = before | look | {"labels": labels}
    warn([f"report: {write_report(contents, folder)}"])


def example(
    name: Annotated[Optional[str], Argument(help="With none, list the examples.")] = None,
) -> None:
    """Print a scenario that comes with densecast, to start your own from."""
    from densecast.simulation import examples

    if name is not None:
        print(examples.file_of(name).read_text("utf-8"), end="")
        return
    for each, file in examples.files().items():
        summary = file.read_text("utf-8").partition("\n")[0].removeprefix("# ")
        print(f"{examples.PREFIX + each:<18}{summary}")
