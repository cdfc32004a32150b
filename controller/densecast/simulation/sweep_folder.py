"""Keeps a sweep's runs in a folder as they finish, so that it can resume or be widened.

`sweep.json` has a digest of each case's inputs. `runs.csv` has a row for each run, with a digest of
the code that made it, and a run is used again only by the same code. So the runs of formats 1 to 3
are kept, but never used.
"""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from densecast.inputs.errors import InputError
from densecast.ledger.rules import RULES_VERSION
from densecast.simulation import fingerprints
from densecast.simulation.experiment import Experiment
from densecast.simulation.results import Result
from densecast.simulation.sweep import AXES, EARNINGS, MEASURES, RUN_AXES, Case, Point, RunKey

FORMAT_VERSION = 4
_FIRST = ("policy", "density", "gamma", "load", "seed", *EARNINGS)
_ALWAYS = (*_FIRST, *RUN_AXES, *MEASURES, "rules_version", "code", "topology")
_OF_BOUND = ("bound", "share_of_bound")
_COLUMNS = tuple(dict.fromkeys((*_ALWAYS, *AXES, *_OF_BOUND)))

Run = dict[str, str]


class SweepFolder:
    """Opens a folder for these cases and policies, or refuses one that holds other inputs' runs.

    `earlier` has the runs of earlier releases. `stale` counts those that were dropped because the
    code of their policy has changed.
    """

    def __init__(
        self, folder: Path, cases: Mapping[Case, Experiment], policies: Iterable[str]
    ) -> None:
        self.path = folder / "runs.csv"
        self.earlier: list[Run] = []
        self.stale = 0
        self._runs: dict[RunKey, Run] = {}
        self._code = {policy: fingerprints.of_code(policy) for policy in policies}
        self._case_axes = {axis for case in cases for axis, _ in case}
        manifest = folder / "sweep.json"
        digests = {_name(case): fingerprints.of_inputs(each) for case, each in cases.items()}
        if manifest.exists() or self.path.exists():
            if not _is_for(theirs := _read_manifest(manifest), digests):
                cause = "holds a sweep of other inputs, or of a later version; give another --out"
                raise InputError.at(folder, None, cause)
            digests = theirs.get("cases", {}) | digests
            for run in self._read():
                self._take_up(run)
        self._rewrite()
        manifest.write_text(json.dumps({"format": FORMAT_VERSION, "cases": digests}, indent=1))

    def __contains__(self, point: Point) -> bool:
        return point.key in self._runs

    def add(self, point: Point, result: Result) -> None:
        run = point.cells
        run |= {name: "" if result[name] is None else str(result[name]) for name in MEASURES}
        run |= {"rules_version": str(RULES_VERSION), "code": self._code[point.rules.policy]}
        self._runs[point.key] = run
        with self.path.open("a", encoding="utf-8") as file:
            csv.DictWriter(file, self._columns, lineterminator="\n").writerow(run)

    def measures(self, point: Point) -> dict[str, float | None]:
        """What a run measured and, if it has been given one, its bound and its share of that."""
        return _measures(self._runs[point.key])

    def add_bound(self, points: Iterable[Point], bound: float) -> None:
        """Give the runs on one trace their offline bound."""
        for point in points:
            run = self._runs[point.key]
            share = str(round(float(run[point.aim]) / bound, 9)) if bound > 0 else ""
            run |= {"bound": str(bound), "share_of_bound": share}
        self._rewrite()

    def write_means(self, name: str, rows: list[Result]) -> None:
        """Write a file in which each parameter of a policy has a column of its own."""
        cells = [{key: row[key] for key in row if key != "parameters"} for row in rows]
        for own, row in zip(cells, rows):
            own |= {key: value for key, value in row["parameters"].items() if key not in own}
        columns = list(dict.fromkeys(key for own in cells for key in own))
        _write(self.path.with_name(name), columns, cells)

    def _take_up(self, run: Run) -> None:
        if not run.get("code") or run["rules_version"] != str(RULES_VERSION):
            self.earlier.append(run)
        elif run["code"] != self._code.get(run["policy"], run["code"]):
            self.stale += 1
        else:
            self._runs[frozenset((axis, run[axis]) for axis in AXES if axis in run)] = run

    def _rewrite(self) -> None:
        runs = [*self.earlier, *self._runs.values()]
        used = self._case_axes.union(_ALWAYS, *runs)
        self._columns = [name for name in _COLUMNS if name in used]
        _write(self.path, self._columns, runs)

    def _read(self) -> Iterator[Run]:
        """Give each whole line. A last line that an interruption cut short is left out."""
        text = self.path.read_text("utf-8-sig", "replace") if self.path.exists() else ""
        rows = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1]))
        try:
            for row in rows:
                run = {name: row[name] for name in _COLUMNS if row.get(name)}
                run.setdefault("rules_version", "1")
                measures = _measures(run)
                if None in (*row.values(), run.get("policy"), *map(measures.get, EARNINGS)):
                    raise ValueError
                yield run
        except (ValueError, csv.Error):
            cause = "has been changed, so the sweep cannot resume; give another --out"
            raise InputError.at(self.path, rows.line_num, cause) from None


def _name(case: Case) -> str:
    return ", ".join(f"{axis} {value}" for axis, value in sorted(case))


def _read_manifest(path: Path) -> dict[str, Any]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _is_for(manifest: Mapping[str, Any], digests: Mapping[str, str]) -> bool:
    """Whether a folder has some of these inputs, and none that has the same name and differs."""
    if manifest.get("format") in (1, 2):  # Their digests can no longer be worked out.
        return True
    if manifest.get("format") == 3:
        return manifest.get("fingerprint") in digests.values()
    theirs = manifest.get("cases")
    if manifest.get("format") != FORMAT_VERSION or not isinstance(theirs, dict):
        return False
    agree = all(theirs.get(name, digest) == digest for name, digest in digests.items())
    return agree and any(digest in theirs.values() for digest in digests.values())


def _measures(run: Run) -> dict[str, float | None]:
    names = (*MEASURES, *_OF_BOUND) if "bound" in run else MEASURES
    return {name: float(run[name]) if run.get(name) else None for name in names}


def _write(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Replace a file in one step, so that an interruption loses no run."""
    draft = path.with_suffix(".tmp")
    with draft.open("w", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    draft.replace(path)
