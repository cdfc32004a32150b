"""Keeps a sweep's runs in a folder as they finish, so that it can resume or be widened.

`runs.csv` has a row for each run, and `sweep.json` a fingerprint of the inputs. Format 1 had no
columns for the settings that could not be swept, and held them in the fingerprint instead.
"""

from __future__ import annotations

import csv
import hashlib
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path

from densecast.inputs.errors import InputError
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.simulation.results import Result
from densecast.simulation.simulator import Experiment
from densecast.simulation.sweep import AXES, EARNINGS, MEASURES, Point

FORMAT_VERSION = 2
_COLUMNS = (*AXES[:5], *EARNINGS, *AXES[5:], *MEASURES[len(EARNINGS) :], "rules_version")
_FIXED_IN_FORMAT_1 = {
    "late_admission": True,
    "seed": 0,
    "pricing": "exponential",
    "budget": 200000,
    "reoffers_per_poll": 20,
    "horizon": 900.0,
}
"""With the defaults of the release that wrote it."""

Run = dict[str, str]


class SweepFolder:
    """Opens a folder, or refuses one that holds the runs of other inputs."""

    def __init__(self, folder: Path, experiment: Experiment, rules: Rules) -> None:
        self.path = folder / "runs.csv"
        self._runs: dict[tuple[str, ...], Run] = {}
        manifest = folder / "sweep.json"
        ours = {"format": FORMAT_VERSION, "fingerprint": _fingerprint(experiment)}
        if manifest.exists() or self.path.exists():
            try:
                theirs = json.loads(manifest.read_bytes())
            except (OSError, ValueError):
                theirs = None
            if theirs != ours and theirs != _format_1_manifest(experiment, rules):
                cause = "holds a sweep of other inputs, or of a later version; give another --out"
                raise InputError.at(folder, None, cause)
            self._read(rules)
        _write(self.path, _COLUMNS, self._runs.values())
        manifest.write_text(json.dumps(ours))

    def __contains__(self, point: Point) -> bool:
        return point.cells in self._runs

    def add(self, point: Point, result: Result) -> None:
        run = dict(zip(AXES, point.cells), rules_version=str(RULES_VERSION))
        run |= {name: "" if result[name] is None else str(result[name]) for name in MEASURES}
        self._runs[point.cells] = run
        with self.path.open("a", encoding="utf-8") as file:
            csv.DictWriter(file, _COLUMNS, lineterminator="\n").writerow(run)

    def measures(self, point: Point) -> dict[str, float | None]:
        """What a run measured, with None for what its release did not."""
        return _measures(self._runs[point.cells])

    def is_outdated(self, point: Point) -> bool:
        """Whether a run was made by a release that decides otherwise."""
        return self._runs[point.cells]["rules_version"] != str(RULES_VERSION)

    def write_summary(self, rows: list[Result]) -> None:
        _write(self.path.with_name("summary.csv"), list(rows[0]), rows)

    def _read(self, rules: Rules) -> None:
        """Take up every whole line. A setting with no column has the value in `rules`."""
        text = self.path.read_text("utf-8-sig", "replace") if self.path.exists() else ""
        try:
            for row in csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1])):
                implied = Point(rules._replace(policy=row["policy"]), 1.0).cells
                run = dict(zip(AXES, implied), rules_version="1") | dict.fromkeys(MEASURES, "")
                run |= {name: row[name] for name in (*AXES[:5], *EARNINGS)}
                run |= {name: row[name] for name in _COLUMNS if name in row}
                if None in (run[_COLUMNS[-1]], *(_measures(run)[name] for name in EARNINGS)):
                    raise ValueError
                self._runs[tuple(run[axis] for axis in AXES)] = run
        except (KeyError, TypeError, ValueError, csv.Error):
            cause = "has been changed, so the sweep cannot resume; give another --out"
            raise InputError.at(self.path, len(self._runs) + 2, cause) from None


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


def _fingerprint(experiment: Experiment) -> str:
    events = list(experiment.link_events())
    links = [(*link.tail, *link.head, link.capacity_bps) for link in events]
    shares = sorted((*link.tail, link.stream_share) for link in events if link.stream_share)
    loads = [tuple(load) for load in experiment.background]
    inputs = links, shares, loads, experiment.end, experiment.poll_interval
    return _digest(repr(inputs), (row[:9] for row in experiment.rows))


def _format_1_manifest(experiment: Experiment, rules: Rules) -> dict[str, object]:
    """The manifest that format 1 gave these inputs, if it could hold them."""
    topology = experiment.topology
    if topology.return_bps or experiment.links.stream_share or rules.replan is not None:
        return {"format": None}
    if any(row.priority or row.vlan for row in experiment.rows):
        return {"format": None}
    fixed = dict(_FIXED_IN_FORMAT_1)
    for name in fixed.keys() - {"seed"}:
        if getattr(rules, name) != Rules._field_defaults[name]:
            fixed[name] = getattr(rules, name)
    settings = ", ".join(f"{name}={value!r}" for name, value in fixed.items())
    inputs = topology.cables, experiment.background, experiment.end, experiment.poll_interval
    head = f"{repr(inputs)[:-1]}, Rules(policy='', density='auto', gamma=0, {settings}))"
    return {"format": 1, "fingerprint": _digest(head, (row[:7] for row in experiment.rows))}


def _digest(head: str, rows: Iterable[tuple[object, ...]]) -> str:
    digest = hashlib.sha256(head.encode())
    for row in rows:
        digest.update(repr(row).encode())
    return digest.hexdigest()
