"""Commands that run Mininet."""

import signal
import time
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import present, progress_bar, warn
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.lab_progress import Terminal
from densecast.cli.link_options import LinkFlags
from densecast.inputs.errors import InputError

if TYPE_CHECKING:
    from densecast.config import Config
    from densecast.formats.topologies import LinkOptions
    from densecast.lab.testbed import Testbed
    from densecast.ledger.rules import Rules
    from densecast.simulation.scenario import Scenario

Stay = Annotated[bool, Option("--stay", help="Keep the network and dashboard up, until Ctrl-C.")]
Prompt = Annotated[bool, Option("--cli", help="Open Mininet's prompt at the end.")]
Verbose = Annotated[bool, Option("--verbose/--quiet", help="Print each decision as it is made.")]


@dataclass
class RunFlags:
    policy: options.Policies = None
    density: options.DensityOption = None
    seed: options.Seed = None
    accounts: options.Accounts = None
    pricing: Annotated[options.Text, Option(metavar="KIND", help=options.PRICING_HELP)] = None
    replan: Annotated[Optional[bool], Option("--replan/--no-replan", help=options.REPLAN_HELP)] = (
        None
    )
    out: options.Out = None
    stay: Stay = False
    cli: Prompt = False
    json: options.Json = False
    verbose: Verbose = True

    def rules(self, config: "Config") -> "list[Rules]":
        keys = "density", "seed", "accounts", "pricing", "replan"
        rules = options.rules_of(config, **{key: getattr(self, key) for key in keys})
        return options.each_policy(rules, self.policy)

    def prepare(self) -> Path:
        """Check the machine, let every signal that ends the lab clean up, and make its folder."""
        from densecast.lab.openvswitch import check_machine

        check_machine()
        for number in (signal.SIGTERM, signal.SIGHUP):
            signal.signal(number, signal.default_int_handler)
        folder = self.out or Path("densecast-lab")
        folder.mkdir(parents=True, exist_ok=True)
        return folder

    def hand_over(self, testbed: "Testbed", policy: str, terminal: Terminal) -> None:
        """Leave the running network to the user, if that was asked for."""
        from densecast.lab.prompt import open_prompt

        if self.cli:
            open_prompt(testbed, terminal)
        elif self.stay:
            warn([f"{policy} stays up for an hour; Ctrl-C ends it"])
            with suppress(KeyboardInterrupt):
                time.sleep(3600)


def demo(
    out: options.Out = None,
    stay: Stay = False,
    cli: Prompt = False,
    json: options.Json = False,
    verbose: Verbose = False,
) -> None:
    """Compare the cascade with shortest-path on GÉANT, with live traffic in Mininet."""
    from densecast.simulation.scenario import load_scenario

    run = RunFlags(
        policy=["cascade", "shortest-path"],
        out=out or Path("densecast-demo"),
        stay=stay,
        cli=cli,
        json=json,
        verbose=verbose,
    )
    _play(load_scenario(Path(__file__).parent.parent / "lab" / "demo.yaml"), run)


@with_flag_groups
def lab(
    scenario: Annotated[
        str, Argument(help="A scenario, a trace, or a topology such as a Mininet script.")
    ],
    run: RunFlags,
    links: LinkFlags,
    topology: Annotated[
        Optional[str], Option(metavar="NAME", help="For a trace, or in place of a scenario's own.")
    ] = None,
    config: Annotated[
        Optional[Path], Option(metavar="FILE", help="The controller's settings, for a topology.")
    ] = None,
    costs: Annotated[Optional[Path], Option(metavar="FILE", help=options.COSTS_HELP)] = None,
) -> None:
    """Run a scenario in Mininet and count what receivers get, or explore a topology at the prompt.

    A file named .py is run, as by mn --custom. Write net.py:ring,6 for mn's --topo ring,6.
    """
    from densecast.simulation import examples
    from densecast.simulation.scenario import is_scenario, load_scenario, scenario_of_trace

    path = examples.resolved(Path(scenario))
    whole = is_scenario(path) or path.is_fifo()
    if not whole and not topology:
        if costs:
            raise InputError(f"--costs needs a scenario or a trace, and {scenario} is a topology")
        _explore(scenario, links.parse(), config, replace(run, cli=run.cli or not run.stay))
    elif config:
        raise InputError("--config is for exploring a topology; put the settings in a scenario")
    elif whole:
        _play(load_scenario(path, links.parse(), topology=topology), run, costs)
    else:
        _play(scenario_of_trace(path, links.parse().load(topology).with_capacity(None)), run, costs)


def _play(scenario: "Scenario", run: RunFlags, costs: Optional[Path] = None) -> None:
    from densecast.lab.play import Play
    from densecast.simulation.sources import Sources, disturbed

    experiment, warnings = disturbed(scenario.experiment, Sources(Path(), costs=costs))
    rules = run.rules(scenario.config)
    play = Play(scenario._replace(experiment=experiment), rules)
    play.warnings += warnings
    warn(said := play.warnings.copy())
    folder = run.prepare()

    def finish(report: dict[str, Any], _: object, testbed: "Testbed") -> None:
        bar.stop()
        warn(play.warnings[len(said) :])
        present(report, run.json, folder)
        run.hand_over(testbed, rules[0].policy, terminal)

    with progress_bar() as bar:
        terminal = Terminal(bar, len(rules) * play.plan.end, run.verbose)
        play.run(folder, terminal, finish)


def _explore(name: str, links: "LinkOptions", file: Optional[Path], run: RunFlags) -> None:
    from densecast.config.file import config_of, read_config
    from densecast.lab.runs import idle_network, unapplied_delays
    from densecast.lab.settings import OWN_SECTIONS, network_settings

    document = read_config(file)
    config, text = config_of(document), document.content
    topology = links.load(name)
    warn(topology.warnings)
    warn(f"{file}: {warning}" for warning in config.cautions)
    warn(f"{file}: {key} is not applied: the lab sets it" for key in OWN_SECTIONS if key in text)
    topology = topology.with_capacity(None, config.links.capacity)
    topology.check_datapath_ids()
    if run.json:
        raise InputError(f"--json needs a scenario or a trace, and {name} is a topology")
    rules, *others = run.rules(config)
    if others:
        raise InputError("--policy: a topology runs under one; to compare several, give a scenario")
    folder = run.prepare()
    warn(unapplied_delays(topology))
    settings = network_settings(topology, rules, config, text)
    with progress_bar() as bar:
        terminal = Terminal(bar, 0, run.verbose)
        with idle_network(topology, settings, folder, terminal) as testbed:
            bar.stop()
            run.hand_over(testbed, rules.policy, terminal)
