"""Runs one scenario under each policy in turn, on one Mininet."""

from __future__ import annotations

import socket
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from densecast.inputs.errors import InputError
from densecast.lab.controller import Controller
from densecast.lab.host_plan import HostPlan
from densecast.lab.measurement import measure
from densecast.lab.openvswitch import private_openvswitch
from densecast.lab.testbed import Testbed, connect_switches, running_testbed
from densecast.lab.traffic import Traffic
from densecast.lab.trial import Display, run_trial
from densecast.ledger.rules import Rules
from densecast.simulation.details import Details
from densecast.simulation.results import Result

USUAL_PORT = 8080


def compare(
    plan: HostPlan,
    rules: list[Rules],
    folder: Path,
    display: Display,
    finish: Callable[[dict[str, Result], dict[str, Details], Testbed], None],
) -> None:
    """Run one trial for each policy, and pass the results to `finish`.

    The first policy runs last, and its network is still up during `finish`, to be explored.
    """
    topology, shadows = plan.scenario.experiment.topology, plan.scenario.config.admission.shadow
    measured: dict[str, tuple[Result, Details]] = {}
    with ExitStack() as stack:
        outside = stack.enter_context(_dashboard_socket())
        display.stage(f"starting {len(topology.sites)} switches and {len(plan.switches)} hosts")
        temporary = stack.enter_context(private_openvswitch())
        testbed = stack.enter_context(
            running_testbed(temporary, topology, plan.switches, plan.ipv6)
        )
        display.say(f"dashboard: http://127.0.0.1:{outside.getsockname()[1]}/")
        for each in reversed(rules):
            name = each.policy.replace(":", ".")
            for suffix in ("db", "db-wal", "db-shm", "log"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
            admission = {key: value for key, value in each._asdict().items() if key != "pricing"}
            settings = plan.settings({**admission, "shadow": shadows})
            display.stage(f"{each.policy}: finding switches, links and sources")
            with (
                Controller(folder, settings, name, outside=outside) as controller,
                Traffic() as traffic,
            ):
                connect_switches(topology)
                controller.wait_for_network(topology)
                display.stage(f"{each.policy}: running for {plan.end:g} s")
                trial = run_trial(plan, testbed, controller, traffic, display)
                measured[each.policy] = measure(plan, trial, testbed.hosts, controller.state)
                if len(measured) == len(rules):
                    results = {r.policy: measured[r.policy][0] for r in rules}
                    details = {r.policy: measured[r.policy][1] for r in rules}
                    finish(results, details, testbed)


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
