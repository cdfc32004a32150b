"""Plays a scenario in the lab under each policy, and gathers its report."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path

from densecast.lab.host_plan import ScenarioHosts
from densecast.lab.runs import compare, unapplied_delays
from densecast.lab.testbed import Testbed
from densecast.lab.trial import Display
from densecast.ledger.rules import Rules
from densecast.report.contents import contents
from densecast.report.sheets import write_sheets
from densecast.simulation.configured import unapplied_channels
from densecast.simulation.details import Details
from densecast.simulation.results import Result, wrong_accounts
from densecast.simulation.scenario import Scenario
from densecast.simulation.settings import doubts


class Play:
    """A scenario that has been checked. `warnings` grows as it is run."""

    def __init__(self, scenario: Scenario, rules: list[Rules]) -> None:
        experiment = scenario.experiment
        notes = *scenario.config.cautions, *unapplied_channels(scenario.config.channels, experiment)
        self.plan, self._rules = ScenarioHosts(scenario), rules
        self.warnings = [*experiment.warnings(), *[f"{scenario.name}: {note}" for note in notes]]
        self.warnings += doubts(experiment, (), [(each, experiment.terms) for each in rules])

    def run(
        self,
        folder: Path,
        display: Display,
        finish: Callable[[Result, dict[str, Details], Testbed], None],
    ) -> None:
        """Write the CSV files, and give `finish` the report while the network is still up."""
        name, experiment, _ = self.plan.scenario
        topology, first = experiment.topology, self._rules[0]

        def report(results: dict[str, Result], details: dict[str, Details], net: Testbed) -> None:
            write_sheets(folder, topology, details)
            self.warnings += [*unapplied_delays(topology), *wrong_accounts(first, results)]
            found = contents("lab", name, topology, first, results, self.warnings)
            found["costed"] |= experiment.has_costs
            found["failures"] = len(experiment.failures)
            found["failure_times"] = sorted({failure.time for failure in experiment.failures})
            finish(found, details, net)

        compare(self.plan, self._rules, folder=folder, display=display, finish=report)
