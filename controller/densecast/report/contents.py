"""Gathers a report's contents, which are also what `--json` prints."""

from __future__ import annotations

import shlex
import sys
from collections.abc import Sequence

from densecast import __version__
from densecast.formats.topology import Topology
from densecast.ledger.rules import RULES_VERSION, Rules
from densecast.simulation.results import Result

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
        "command_line": shlex.join(["densecast", *sys.argv[1:]]),
        "rules_version": RULES_VERSION,
        "seed": rules.seed,
        "name": name,
        "requests": first["requests"],
        "offered_revenue": first["offered_revenue"],
        "switches": len(topology.sites),
        "links": len(topology.cables),
        "settings": {key: value for key, value in rules._asdict().items() if key != "policy"},
        "warnings": list(warnings),
        "policies": policies,
        "topology": outline(topology),
    }


def outline(topology: Topology) -> Result:
    """What a map needs of a topology."""
    return {
        "name": topology.name,
        "names": [topology.label(switch) for switch in topology.switches],
        "positions": [site.position for site in topology.sites],
        "cables": [cable[:2] for cable in topology.cables],
    }
