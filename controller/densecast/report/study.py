"""Carries out a study: makes the runs that its folder lacks, and gathers its report."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from densecast.inputs.errors import counted
from densecast.report.contents import swept
from densecast.simulation.bound import Progress
from densecast.simulation.means import paired, summary
from densecast.simulation.results import Result, stop_if_failed, wrong_accounts
from densecast.simulation.study import Study
from densecast.simulation.sweep import Point, bound_point, distinct, run_point
from densecast.simulation.sweep_folder import SweepFolder
from densecast.simulation.workers import Finished, Work, Workers


class Findings(NamedTuple):
    """A study's report, with a row for each of its `runs`, and the rows of paired.csv."""

    report: Result
    runs: list[Result]
    paired: list[Result]


def carry_out(
    study: Study,
    out: Path,
    workers: Workers,
    say: Callable[[Iterable[str]], None],
    progress: Progress = lambda step, share: None,
) -> Findings:
    """Write runs.csv, summary.csv and paired.csv. `say` is told what the folder already holds."""
    cases = {case: loaded.experiment for case, loaded in study.cases.items()}
    points, warnings = distinct(study.points), list[str]()

    def each_of(step: str, work: Work, due: list[Point]) -> Finished:
        for done, finished in enumerate(workers(work, cases, due) if due else (), 1):
            yield finished
            progress(step, done / len(due))

    out.mkdir(parents=True, exist_ok=True)
    folder = SweepFolder(out, cases, study.policies)
    say(_what_is_there(folder, points))
    for point, result in each_of("runs", run_point, [p for p in points if p not in folder]):
        stop_if_failed(point.rules.policy, result)
        folder.add(point, result)
    if study.time_limit is not None:
        solve = partial(each_of, "bounds", partial(bound_point, time_limit=study.time_limit))
        warnings += _add_bounds(folder, points, solve)

    means = list(summary(points, folder.measures))
    folder.write_means("summary.csv", means)
    pairs = list(paired(study.points, folder.measures, study.baseline)) if study.baseline else []
    if pairs:
        folder.write_means("paired.csv", pairs)
    else:
        (out / "paired.csv").unlink(missing_ok=True)

    shown = _most_telling(study, folder)
    again = [shown.under(policy=policy) for policy in study.policies]
    results = dict(each_of("figures", run_point, again))
    by_policy = {point.rules.policy: results[point] for point in again}
    warnings += wrong_accounts(shown.rules, by_policy)
    report = swept(study, shown, by_policy, means, pairs)
    report["warnings"] += warnings
    return Findings(report, [point.settings | folder.measures(point) for point in points], pairs)


def _what_is_there(folder: SweepFolder, points: list[Point]) -> Iterator[str]:
    if folder.stale:
        yield f"dropped {folder.stale} runs, since the code of their policy has changed"
    if folder.earlier:
        yield f"{len(folder.earlier)} runs from an earlier release are kept, but not used"
    done = sum(point in folder for point in points)
    yield f"{len(points)} runs, of which {done} are already in {folder.path}"


def _add_bounds(
    folder: SweepFolder, points: list[Point], solve: Callable[[list[Point]], Finished]
) -> Iterator[str]:
    """Give each run its bound, solving only for the traces that have none. Warns of loose ones."""
    traces: dict[object, list[Point]] = {}
    for point in points:
        traces.setdefault(point.trace, []).append(point)
    unsolved, loose = [], 0
    for runs in traces.values():
        bounds = [folder.measures(point).get("bound") for point in runs]
        if not (known := [bound for bound in bounds if bound is not None]):
            unsolved.append(runs[0])
        elif len(known) < len(runs):
            folder.add_bound(runs, known[0])
    for point, found in solve(unsolved):
        folder.add_bound(traces[point.trace], found["bound"])
        loose += not found["solved"]
    if loose:
        yield f"the bound of {counted(loose, 'trace')} holds, but is not exact and may be loose"


def _most_telling(study: Study, folder: SweepFolder) -> Point:
    """Of the points that `show` allows, that at which the policies differ most, or earn least."""
    policies = study.policies

    def contrast(point: Point) -> tuple[float, float]:
        runs = [folder.measures(point.under(policy=policy)) for policy in policies]
        offered = runs[0]["offered_revenue"] or 1.0
        shares = [(run[point.aim] or 0.0) / offered for run in runs]
        return max(shares) - min(shares), -max(shares)

    allowed = [point.under(policy=policies[0]) for point in study.points if point.is_at(study.show)]
    return max(dict.fromkeys(allowed), key=contrast)
