"""Keeps a sweep's runs in a folder as they finish, so that it can resume or be widened.

`sweep.json` has a digest of the inputs. `runs.csv` has a row for each run, with a digest of the
code that made it, and a run is used again only by the same code. Formats 1 and 2 had no digest of
the code, so their runs are kept but never used, and their inputs need not be compared.
"""

from __future__ import annotations

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path

from densecast.inputs.errors import InputError
from densecast.ledger.rules import RULES_VERSION
from densecast.simulation import fingerprints
from densecast.simulation.experiment import Experiment
from densecast.simulation.results import Result
from densecast.simulation.sweep import AXES, EARNINGS, MEASURES, Point

FORMAT_VERSION = 3
_FIRST_COLUMNS = ("policy", "density", "gamma", "load", "seed", *EARNINGS)
_COLUMNS = tuple(dict.fromkeys((*_FIRST_COLUMNS, *AXES, *MEASURES, "rules_version", "code")))

Run = dict[str, str]


class SweepFolder:
    """Opens a folder for these policies, or refuses one that holds the runs of other inputs.

    `earlier` has the runs of earlier releases. `stale` counts those that were dropped because the
    code of their policy has changed.
    """

    def __init__(self, folder: Path, experiment: Experiment, policies: Iterable[str]) -> None:
        self.path = folder / "runs.csv"
        self.earlier: list[Run] = []
        self.stale = 0
        self._runs: dict[tuple[str, ...], Run] = {}
        self._code = {policy: fingerprints.of_code(policy) for policy in policies}
        manifest = folder / "sweep.json"
        ours = {"format": FORMAT_VERSION, "fingerprint": fingerprints.of_inputs(experiment)}
        if manifest.exists() or self.path.exists():
            theirs = _read_manifest(manifest)
            if theirs != ours and theirs.get("format") not in (1, 2):
                cause = "holds a sweep of other inputs, or of a later version; give another --out"
                raise InputError.at(folder, None, cause)
            for run in self._read():
                self._take_up(run)
        _write(self.path, _COLUMNS, [*self.earlier, *self._runs.values()])
        manifest.write_text(json.dumps(ours))

    def __contains__(self, point: Point) -> bool:
        return point.cells in self._runs

    def add(self, point: Point, result: Result) -> None:
        run = dict(zip(AXES, point.cells))
        run |= {name: "" if result[name] is None else str(result[name]) for name in MEASURES}
        run |= {"rules_version": str(RULES_VERSION), "code": self._code[point.rules.policy]}
        self._runs[point.cells] = run
        with self.path.open("a", encoding="utf-8") as file:
            csv.DictWriter(file, _COLUMNS, lineterminator="\n").writerow(run)

    def measures(self, point: Point) -> dict[str, float | None]:
        return _measures(self._runs[point.cells])

    def write_summary(self, rows: list[Result]) -> None:
        """Write summary.csv, in which each parameter of a policy has a column of its own."""
        cells = [{key: row[key] for key in row if key != "parameters"} for row in rows]
        for own, row in zip(cells, rows):
            own |= {key: value for key, value in row["parameters"].items() if key not in own}
        columns = list(dict.fromkeys(key for own in cells for key in own))
        _write(self.path.with_name("summary.csv"), columns, cells)

    def _take_up(self, run: Run) -> None:
        if not run["code"] or run["rules_version"] != str(RULES_VERSION):
            self.earlier.append(run)
        elif run["code"] != self._code.get(run["policy"], run["code"]):
            self.stale += 1
        else:
            self._runs[tuple(run[axis] for axis in AXES)] = run

    def _read(self) -> Iterator[Run]:
        """Give each whole line. A last line that an interruption cut short is left out."""
        text = self.path.read_text("utf-8-sig", "replace") if self.path.exists() else ""
        rows = csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1]))
        try:
            for row in rows:
                run = {name: row.get(name, "") for name in _COLUMNS}
                run["rules_version"] = row.get("rules_version", "1")
                if None in (*run.values(), *(_measures(run)[name] for name in EARNINGS)):
                    raise ValueError
                yield run
        except (ValueError, csv.Error):
            cause = "has been changed, so the sweep cannot resume; give another --out"
            raise InputError.at(self.path, rows.line_num, cause) from None


def _read_manifest(path: Path) -> dict[str, object]:
    try:
        return dict(json.loads(path.read_bytes()))
    except (OSError, TypeError, ValueError):
        return {}


def _measures(run: Run) -> dict[str, float | None]:
    return {name: float(run[name]) if run[name] else None for name in MEASURES}


def _write(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, object]]) -> None:
    """Replace a file in one step, so that an interruption loses no run."""
    draft = path.with_suffix(".tmp")
    with draft.open("w", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)
    draft.replace(path)
