"""One scenario under each policy in turn, on one Mininet."""

from __future__ import annotations

import socket
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path

from densecast.evaluation.results import Result
from densecast.inputs.errors import InputError
from densecast.lab.cast import Cast
from densecast.lab.controller import Controller
from densecast.lab.measurement import measure
from densecast.lab.performance import Audience, perform
from densecast.lab.testbed import Testbed, connect_switches, running_testbed
from densecast.lab.traffic import Traffic
from densecast.ledger.channel import Rules

USUAL_PORT = 8080


def compare(
    cast: Cast,
    rules: list[Rules],
    folder: Path,
    audience: Audience,
    finish: Callable[[dict[str, Result], Testbed], None],
) -> None:
    """`finish` gets the results while the first policy's network is still up, to be explored.

    So the first policy runs last.
    """
    topology, shadows = cast.scenario.experiment.topology, cast.scenario.config.admission.shadow
    results: dict[str, Result] = {}
    with ExitStack() as stack:
        outside = stack.enter_context(_dashboard_socket())
        audience.stage(f"starting {len(topology.sites)} switches and {len(cast.switches)} hosts")
        testbed = stack.enter_context(running_testbed(topology, cast.switches))
        audience.say(f"dashboard: http://127.0.0.1:{outside.getsockname()[1]}/")
        for each in reversed(rules):
            name = each.policy.replace(":", ".")
            for suffix in ("db", "db-wal", "db-shm", "log"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
            admission = {key: value for key, value in each._asdict().items() if key != "pricing"}
            settings = cast.settings({**admission, "shadow": shadows})
            audience.stage(f"{each.policy}: finding switches, links and sources")
            with (
                Controller(folder, settings, name, outside=outside) as controller,
                Traffic() as traffic,
            ):
                connect_switches(topology)
                controller.wait_for_network(topology)
                audience.stage(each.policy, cast.end)
                performance = perform(cast, testbed, controller, traffic, audience)
                results[each.policy] = measure(cast, performance, controller.state)
                if len(results) == len(rules):
                    finish({each.policy: results[each.policy] for each in rules}, testbed)


def _dashboard_socket() -> socket.socket:
    """Opened before the lab enters its namespace, so that the user's own browser can reach it."""
    for port in (USUAL_PORT, 0):
        try:
            return socket.create_server(("127.0.0.1", port))
        except OSError:
            continue
    raise InputError("cannot listen on 127.0.0.1 for the dashboard")
