"""Commands that run Mininet."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, Optional

from rich.progress import Progress
from typer import Argument, Option

from densecast.cli import link_options, options
from densecast.cli.display import present, progress_bar, warn
from densecast.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from densecast.config import Config
    from densecast.formats.topologies import LinkOptions
    from densecast.lab.testbed import Testbed
    from densecast.ledger.rules import Rules
    from densecast.simulation.scenario import Scenario

Stay = Annotated[bool, Option("--stay", help="Keep the network and dashboard up, until Ctrl-C.")]
Prompt = Annotated[bool, Option("--cli", help="Open Mininet's prompt at the end.")]
Verbose = Annotated[bool, Option("--verbose/--quiet", help="Print each decision as it is made.")]


def demo(
    out: options.Out = None,
    stay: Stay = False,
    cli: Prompt = False,
    json: options.Json = False,
    verbose: Verbose = False,
) -> None:
    """Compare the cascade with shortest-path on GÉANT, with live traffic in Mininet."""
    scenario = Path(__file__).parent.parent / "lab" / "demo.yaml"
    out = out or Path("densecast-demo")
    lab(
        str(scenario),
        ["cascade", "shortest-path"],
        out=out,
        stay=stay,
        cli=cli,
        json=json,
        verbose=verbose,
    )


def lab(
    scenario: Annotated[
        str, Argument(help="A scenario, a trace, or a topology such as a Mininet script.")
    ],
    policy: options.Policies = None,
    density: options.DensityOption = None,
    seed: options.Seed = None,
    topology: Annotated[
        Optional[str], Option(metavar="NAME", help="For a trace, or in place of a scenario's own.")
    ] = None,
    config: Annotated[
        Optional[Path], Option(metavar="FILE", help="The controller's settings, for a topology.")
    ] = None,
    capacity: link_options.Capacity = None,
    default_capacity: link_options.DefaultCapacity = None,
    capacity_unit: link_options.CapacityUnit = None,
    cost_from: link_options.CostFrom = None,
    delay_from: link_options.DelayFrom = None,
    out: options.Out = None,
    stay: Stay = False,
    cli: Prompt = False,
    json: options.Json = False,
    verbose: Verbose = True,
) -> None:
    """Run a scenario in Mininet and count what receivers get, or explore a topology at the prompt.

    A file named .py is run, as by mn --custom. Write net.py:ring,6 for mn's --topo ring,6.
    """
    from densecast.formats.topologies import LinkOptions
    from densecast.simulation import examples
    from densecast.simulation.scenario import is_scenario, load_scenario, scenario_of_trace

    links = LinkOptions.parse(
        capacity=capacity,
        default_capacity=default_capacity,
        capacity_unit=capacity_unit,
        cost_from=cost_from,
        delay_from=delay_from,
    )
    run = _Run(
        policies=policy,
        flags={"density": density, "seed": seed},
        folder=out or Path("densecast-lab"),
        stay=stay,
        cli=cli,
        verbose=verbose,
    )
    path = examples.resolved(Path(scenario))
    if is_scenario(path) or path.is_fifo():
        loaded = load_scenario(path, links, topology=topology)
    elif topology:
        loaded = scenario_of_trace(path, links.load(topology).with_capacity(None))
    elif json:
        raise InputError(
            f"--json needs a scenario or a trace, and {scenario} is read as a topology"
        )
    else:
        _explore(scenario, links, config, run._replace(cli=cli or not stay))
        return
    if config:
        raise InputError("--config is for exploring a topology; put the settings in a scenario")
    _play(loaded, run, json)


class _Run(NamedTuple):
    """The options that a scenario and a bare topology share."""

    policies: Optional[list[str]]
    flags: dict[str, Any]
    folder: Path
    stay: bool
    cli: bool
    verbose: bool

    def rules(self, config: "Config") -> "list[Rules]":
        return options.each_policy(options.rules_of(config, **self.flags), self.policies)

    def prepare(self) -> None:
        """Check the machine, make the folder, and let every signal that ends the lab clean up."""
        from densecast.lab.openvswitch import check_machine

        check_machine()
        self.folder.mkdir(parents=True, exist_ok=True)
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.default_int_handler)

    def hand_over(self, testbed: "Testbed", policy: str, terminal: "_Terminal") -> None:
        """Leave the running network to the user, if that was asked for."""
        from densecast.lab.prompt import open_prompt

        if self.cli:
            open_prompt(testbed, terminal)
        elif self.stay:
            warn([f"{policy} stays up for an hour; Ctrl-C ends it"])
            with suppress(KeyboardInterrupt):
                time.sleep(3600)


def _play(scenario: "Scenario", run: _Run, as_json: bool) -> None:
    from densecast.lab.host_plan import HostPlan
    from densecast.lab.runs import compare, unapplied_delays
    from densecast.report.contents import contents
    from densecast.report.sheets import write_sheets
    from densecast.simulation.configured import unapplied

    topology = scenario.experiment.topology
    notes = unapplied(scenario.config, scenario.experiment)
    warnings = scenario.experiment.warnings()
    warnings += [f"{scenario.name}: {note}" for note in notes if note.startswith("channels")]
    warn(warnings)
    rules, plan = run.rules(scenario.config), HostPlan(scenario)
    run.prepare()
    warn(undelayed := unapplied_delays(topology))

    def finish(results: dict[str, Any], details: dict[str, Any], testbed: "Testbed") -> None:
        bar.stop()
        write_sheets(run.folder, topology, details)
        report = contents("lab", scenario.name, topology, rules[0], results, warnings + undelayed)
        present(report, as_json, run.folder)
        run.hand_over(testbed, rules[0].policy, terminal)

    with progress_bar() as bar:
        terminal = _Terminal(bar, len(rules) * plan.end, run.verbose)
        compare(plan, rules, folder=run.folder, display=terminal, finish=finish)


def _explore(name: str, links: "LinkOptions", file: Optional[Path], run: _Run) -> None:
    from densecast.config import load_config
    from densecast.inputs.document import read_document
    from densecast.lab.runs import idle_network, unapplied_delays
    from densecast.lab.settings import OWN_SECTIONS, network_settings

    config, text = load_config(file), read_document(file).content if file else {}
    topology = links.load(name)
    warn(topology.warnings)
    warn(f"{file}: {key} is not applied: the lab sets it" for key in OWN_SECTIONS if key in text)
    topology = topology.with_capacity(None, config.links.capacity)
    topology.check_datapath_ids()
    rules, *others = run.rules(config)
    if others:
        raise InputError("--policy: a topology runs under one; to compare several, give a scenario")
    run.prepare()
    warn(unapplied_delays(topology))
    settings = network_settings(topology, rules, config, text)
    with progress_bar() as bar:
        terminal = _Terminal(bar, 0, run.verbose)
        with idle_network(topology, settings, run.folder, terminal) as testbed:
            bar.stop()
            run.hand_over(testbed, rules.policy, terminal)


class _Terminal:
    """Shows all the trials on one progress bar. Off a terminal, each stage gets a line instead."""

    def __init__(self, bar: Progress, seconds: float, verbose: bool) -> None:
        self._bar, self._verbose = bar, verbose
        self._task = bar.add_task("", total=seconds)
        self._before = self._done = 0.0

    def stage(self, text: str) -> None:
        self._before = self._done
        self._bar.update(self._task, description=printable(text))
        if self._verbose or self._bar.disable:
            self.say(f"== {text}")

    def elapsed(self, seconds: float) -> None:
        self._done = self._before + seconds
        self._bar.update(self._task, completed=self._done)

    def say(self, text: str) -> None:
        self._bar.console.print(printable(text), soft_wrap=True)

    def log(self, line: str) -> None:
        if self._verbose:
            self.say(line)
