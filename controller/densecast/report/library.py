"""Runs a study from Python: `densecast.sweep`, and the results that it returns."""

from __future__ import annotations

import multiprocessing
import tempfile
import warnings
from collections.abc import Mapping
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from densecast.inputs.errors import InputError
from densecast.report.look import look_of
from densecast.report.study import Findings, carry_out
from densecast.simulation import workers
from densecast.simulation.library import File, Row, named_policies, sources_of
from densecast.simulation.sources import Sources
from densecast.simulation.study import Choices, load_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_INPUTS = set(Sources._fields) - {"topology", "capacity", "costs", "workload"} | {"columns"}


class SweepResults:
    """What a sweep found. `runs`, `summary` and `paired` have the rows of the CSV files.

    Each is a list of dictionaries, which suits `pandas.DataFrame`. `findings` has the sentences
    with which the report opens.
    """

    def __init__(self, found: Findings, keys: Mapping[str, str]) -> None:
        def keyed(rows: list[Row]) -> list[Row]:
            return [row | {"policy": keys.get(row["policy"], row["policy"])} for row in rows]

        self.runs, self.paired = keyed(found.runs), keyed(found.paired)
        self.summary = keyed(found.report["sweep"])
        self.findings: list[str] = found.report["findings"]
        self._report = found.report

    @cached_property
    def figures(self) -> dict[str, Figure]:
        """The matplotlib figures, by the names of their files."""
        from densecast.report.page import drawn

        return {name: figure for name, _, figure in drawn(self._report)}


def sweep(
    scenario: Any,
    topology: Any = None,
    policies: Any = None,
    *,
    seeds: int | None = None,
    baseline: Any = None,
    bound: bool | None = None,
    out: File | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    **options: Any,
) -> SweepResults:
    """Simulate a grid, as the command `densecast sweep` does.

    `scenario`, a topology and a policy are given as for `simulate`. `options` are the other keys of
    a scenario's `sweep` section, and the other arguments of `simulate`. Whatever can be swept takes
    a list, as in `load=[1, 2]` or `workload={"requests": [100, 200]}`.

    The runs are made in this process, unless `jobs` or `scheduler` is given. With `out`, they are
    kept there with the report, and a second call resumes.
    """
    if jobs and scheduler:
        raise InputError("jobs has no effect beside scheduler, whose workers do the runs")
    named = {} if policies is None else named_policies(policies)
    base = {} if baseline is None else named_policies([baseline])
    inputs = {key: options.pop(key) for key in _OF_INPUTS & options.keys()}
    given = {"topology": topology, "seeds": seeds, "bound": bound, **options}
    given |= {"policy": [*named.values()] or None, "baseline": next(iter(base.values()), None)}
    with sources_of(scenario, **inputs) as sources, tempfile.TemporaryDirectory() as scratch:
        study = load_study(choices := Choices(sources, given))
        look = look_of(choices, study.policies, aliases=named | base)
        found = carry_out(study, Path(out or scratch), _workers(jobs, scheduler), lambda _: None)
    found.report["look"] = look
    for warning in found.report["warnings"]:
        warnings.warn(warning, stacklevel=2)
    if out:
        from densecast.report.page import write_report

        write_report(found.report, Path(out))
    return SweepResults(found, keys={name: key for key, name in (named | base).items()})


def _workers(jobs: int | None, scheduler: str | None) -> workers.Workers:
    if scheduler:
        return partial(workers.on_dask, address=scheduler)
    if jobs in (None, 1):
        return workers.in_this_process
    # Only a forked process knows the classes that a notebook has defined.
    start = "fork" if "fork" in multiprocessing.get_all_start_methods() else "spawn"
    return partial(workers.in_processes, jobs=jobs, start=start)
