"""Gathers a report's contents, which are also what `--json` prints."""

from __future__ import annotations

import json
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

from densecast import __version__
from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError
from densecast.inputs.locations import hide_password
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.report.comparison import findings
from densecast.simulation.experiment import Experiment, Terms
from densecast.simulation.results import Result
from densecast.simulation.settings import in_force
from densecast.simulation.sources import Loaded
from densecast.simulation.study import Study
from densecast.simulation.sweep import Point

FORMAT_VERSION = 1


def contents(
    command: str,
    name: str,
    topology: Topology,
    rules: Rules,
    policies: dict[str, Result],
    warnings: Sequence[str] = (),
) -> Result:
    """The report of one command, with the command line, version and settings that made it."""
    first = next(iter(policies.values()))
    return {
        "format": FORMAT_VERSION,
        "version": __version__,
        "command": command,
        "command_line": shlex.join(["densecast", *map(_without_secrets, sys.argv[1:])]),
        "rules_version": RULES_VERSION,
        "seed": rules.seed,
        "name": name,
        "requests": first["requests"],
        "offered_revenue": first["offered_revenue"],
        "switches": len(topology.sites),
        "links": len(topology.cables),
        "settings": {key: value for key, value in rules._asdict().items() if key != "policy"},
        "in_force": {name: in_force(rules._replace(policy=name)) for name in policies},
        "costed": rules.pricing == "cost" or rules.hourly or bool(topology.costs),
        "warnings": list(warnings),
        "policies": policies,
        "topology": outline(topology),
    }


def simulated(command: str, loaded: Loaded, rules: Rules, policies: dict[str, Result]) -> Result:
    """The report of a simulation, which also says what its links and channels were given."""
    experiment = loaded.experiment
    report = contents(
        command, loaded.name, experiment.topology, rules, policies, warnings=loaded.warnings
    )
    report["settings"] |= experiment.terms._asdict()
    report["costed"] |= experiment.has_costs
    report["failures"] = len(experiment.failures)
    for values in report["in_force"].values():
        values |= _terms_in_force(experiment, experiment.terms)
    return report


def swept(
    study: Study, shown: Point, runs: dict[str, Result], means: list[Result], pairs: list[Result]
) -> Result:
    """A sweep's report. `runs` has each policy's whole result at the point that is `shown`."""
    loaded, points = study.cases[shown.case]._replace(warnings=study.warnings), study.points
    report = simulated("sweep", loaded, shown.rules, runs)
    report["settings"] |= shown.terms._asdict()
    aims = {point.aim for point in points}
    report["costed"] |= "profit" in aims or any(
        c.experiment.has_costs for c in study.cases.values()
    )
    report["in_force"] = {policy: {} for policy in runs}
    for point in points:
        experiment = study.cases[point.case].experiment
        for key, value in (
            in_force(point.rules) | _terms_in_force(experiment, point.terms)
        ).items():
            seen = report["in_force"][point.rules.policy].setdefault(key, [])
            if value is not None and value not in seen:
                seen.append(value)
    aim = "profit" if aims == {"profit"} else "revenue"
    compared = [row for row in pairs if row["measure"] == aim]
    return report | {
        "redrawn": shown.redraws,
        "seeds": study.seeds,
        "sweep": means,
        "paired": compared,
        "findings": list(findings(compared)),
        "shown": _place_of(shown, points),
    }


def _place_of(shown: Point, points: Sequence[Point]) -> Result:
    """A run's load, and its value of each other setting that varies in a sweep."""
    settings = [point.settings for point in points]
    return {
        axis: value
        for axis, value in shown.place.items()
        if axis == "load" or (axis != "policy" and len({s[axis] for s in settings} - {None}) > 1)
    }


def _terms_in_force(experiment: Experiment, terms: Terms) -> Result:
    return {
        term: "by channel" if value is None and experiment.has_term(term) else value
        for term, value in terms._asdict().items()
    }


def read_report(folder: Path) -> Result:
    """Read the report.json in a folder."""
    path = folder / "report.json"
    try:
        report: Result = json.loads(path.read_bytes())
        readable = report["format"] <= FORMAT_VERSION and report["policies"] and report["topology"]
    except (ValueError, KeyError, TypeError):
        readable = False
    if not readable:
        raise InputError.at(path, None, "is damaged, or is the report of a later version")
    return report


def outline(topology: Topology) -> Result:
    """What a map needs of a topology."""
    return {
        "name": topology.name,
        "names": [topology.label(switch) for switch in topology.switches],
        "positions": [site.position for site in topology.sites],
        "cables": [cable[:2] for cable in topology.cables],
    }


def _without_secrets(argument: str) -> str:
    """Hide the password of a database's URL, which may follow its flag after a `=`."""
    flag, equals, value = argument.partition("=") if argument[:2] == "--" else ("", "", argument)
    return flag + equals + hide_password(value)
