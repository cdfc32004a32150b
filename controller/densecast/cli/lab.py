"""Commands that run Mininet."""

import signal
import time
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from rich.progress import Progress
from typer import Argument, Option

from densecast.cli import options
from densecast.cli.display import present, progress_bar, warn
from densecast.inputs.errors import printable

if TYPE_CHECKING:
    from densecast.lab.testbed import Testbed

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
        scenario,
        ["cascade", "shortest-path"],
        out=out,
        stay=stay,
        cli=cli,
        json=json,
        verbose=verbose,
    )


def lab(
    scenario: Annotated[Path, Argument(help="A scenario file.")],
    policy: options.Policies = None,
    density: options.DensityOption = None,
    seed: options.Seed = None,
    out: options.Out = None,
    stay: Stay = False,
    cli: Prompt = False,
    json: options.Json = False,
    verbose: Verbose = True,
) -> None:
    """Run a scenario in Mininet under each policy, and count what receivers get."""
    from densecast.lab.comparison import compare
    from densecast.lab.host_plan import HostPlan
    from densecast.lab.openvswitch import check_machine
    from densecast.lab.testbed import pace_links
    from densecast.report.contents import contents
    from densecast.report.sheets import write_sheets
    from densecast.simulation.scenario import load_scenario

    loaded = load_scenario(scenario)
    topology = loaded.experiment.topology
    warn(warnings := loaded.experiment.warnings())
    rules = options.each_policy(options.rules_of(loaded.config, density=density, seed=seed), policy)
    plan = HostPlan(loaded)
    check_machine()
    folder = out or Path("densecast-lab")
    folder.mkdir(parents=True, exist_ok=True)
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)

    def finish(results: dict[str, Any], details: dict[str, Any], testbed: "Testbed") -> None:
        bar.stop()
        write_sheets(folder, topology, details)
        present(contents("lab", loaded.name, topology, rules[0], results, warnings), json, folder)
        if cli:
            from mininet.cli import CLI
            from mininet.log import setLogLevel

            pace_links(topology)
            setLogLevel("output")
            CLI(testbed.mininet)
        elif stay:
            warn([f"{rules[0].policy} stays up for an hour; Ctrl-C ends it"])
            with suppress(KeyboardInterrupt):
                time.sleep(3600)

    with progress_bar() as bar:
        compare(plan, rules, folder, _Terminal(bar, len(rules) * plan.end, verbose), finish)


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
