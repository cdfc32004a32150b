"""The lab's two kinds of run: a scenario under each policy in turn, and a network to explore."""

from __future__ import annotations

import re
import socket
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from densecast.formats.topology import StatedHost, Topology
from densecast.inputs.errors import InputError
from densecast.lab.controller import ControllerProcess
from densecast.lab.host_plan import ScenarioHosts
from densecast.lab.measurement import measure
from densecast.lab.openvswitch import private_openvswitch
from densecast.lab.settings import Settings, scenario_settings
from densecast.lab.shaping import has_netem
from densecast.lab.testbed import Testbed, connect_switches, running_testbed
from densecast.lab.traffic import Traffic
from densecast.lab.trial import Display, run_trial
from densecast.ledger.rules import Rules
from densecast.simulation.details import Details
from densecast.simulation.results import Result
from densecast.store.recording import Run, mark_run

USUAL_PORT = 8080


class _Lab(NamedTuple):
    """A running network. `outside` is the dashboard's socket, which the user's browser reaches."""

    testbed: Testbed
    outside: socket.socket

    @contextmanager
    def controlled(self, folder: Path, settings: Settings) -> Iterator[ControllerProcess]:
        """Start a controller with no state, and wait until it has found the network."""
        name = re.sub(r"[^\w.-]", ".", settings["admission"]["policy"].rpartition("/")[2])
        with ControllerProcess(
            folder, settings, name, outside=self.outside, fresh=True
        ) as controller:
            connect_switches(self.testbed.topology)
            controller.wait_for_network(self.testbed.topology)
            yield controller


def compare(
    plan: ScenarioHosts,
    rules: list[Rules],
    *,
    folder: Path,
    display: Display,
    finish: Callable[[dict[str, Result], dict[str, Details], Testbed], None],
) -> None:
    """Run one trial for each policy, and pass the results to `finish`.

    The first policy runs last, and its network is still up during `finish`, to be explored.
    """
    measured: dict[str, tuple[Result, Details]] = {}
    with _running_lab(plan.topology, plan.hosts, ipv6=plan.ipv6, display=display) as lab:
        for each in reversed(rules):
            display.stage(f"{each.policy}: finding switches, links and sources")
            with (
                ExitStack() as once_stopped,
                lab.controlled(folder, scenario_settings(plan, each)) as controller,
                Traffic() as traffic,
            ):
                display.stage(f"{each.policy}: running for {plan.end:g} s")
                trial = run_trial(plan, lab.testbed, controller, traffic, display)
                once_stopped.callback(mark_run, controller.state, Run(trial.start, trial.end))
                measured[each.policy] = measure(plan, trial, lab.testbed.hosts, controller.state)
                if len(measured) == len(rules):
                    results = {r.policy: measured[r.policy][0] for r in rules}
                    details = {r.policy: measured[r.policy][1] for r in rules}
                    finish(results, details, lab.testbed)


@contextmanager
def idle_network(
    topology: Topology, settings: Settings, folder: Path, display: Display
) -> Iterator[Testbed]:
    """Run a network and its controller, with the topology's hosts or else one at each switch."""
    hosts = topology.hosts or topology.switches
    ipv6 = Path("/proc/sys/net/ipv6").exists()
    with (
        _running_lab(topology, hosts, ipv6=ipv6, display=display) as lab,
        lab.controlled(folder, settings) as controller,
    ):
        display.say(f"log: {controller.log}")
        yield lab.testbed


def unapplied_delays(topology: Topology) -> list[str]:
    """A warning if the topology has delays, and this kernel cannot hold packets back."""
    delays = [*topology.delays.values(), *(host.delay for host in topology.hosts)]
    if not any(delays) or has_netem():
        return []
    return [
        "this kernel has no netem, so packets are not delayed; the controller is still told the"
        " links' delays, and decides by them"
    ]


@contextmanager
def _running_lab(
    topology: Topology, hosts: Sequence[int | StatedHost], *, ipv6: bool, display: Display
) -> Iterator[_Lab]:
    display.stage(f"starting {len(topology.sites)} switches and {len(hosts)} hosts")
    with (
        _dashboard_socket() as outside,
        private_openvswitch() as temporary,
        running_testbed(temporary, topology, hosts, ipv6) as testbed,
    ):
        display.say(f"dashboard: http://127.0.0.1:{outside.getsockname()[1]}/")
        yield _Lab(testbed, outside)


def _dashboard_socket() -> socket.socket:
    """Listen on loopback for the dashboard, on the usual port or else on a free one.

    Call it before entering the lab's namespace, so that the user's own browser can reach it.
    """
    for port in (USUAL_PORT, 0):
        try:
            return socket.create_server(("127.0.0.1", port))
        except OSError:
            continue
    raise InputError("cannot listen on 127.0.0.1 for the dashboard")
