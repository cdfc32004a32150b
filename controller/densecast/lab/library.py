"""Real packets from Python: `densecast.run_lab`, and `densecast.attach` for your own Mininet."""

from __future__ import annotations

import inspect
import socket
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from densecast.admission.catalogue import recipe, with_parameters
from densecast.config import Config
from densecast.config.includes import with_includes
from densecast.formats.graphs.assembly import assemble
from densecast.formats.graphs.mininet_stand_in import drawing_of
from densecast.inputs.document import document_of
from densecast.inputs.errors import InputError
from densecast.inputs.schema import validate
from densecast.lab.controller import ControllerProcess
from densecast.lab.openvswitch import check_machine
from densecast.lab.play import Play
from densecast.lab.settings import OWN_SECTIONS, network_settings
from densecast.lab.testbed import Testbed
from densecast.ledger.rules import Rules
from densecast.simulation.details import Details
from densecast.simulation.library import File, Results, named_policies, parsed_settings, sources_of
from densecast.simulation.results import Result
from densecast.simulation.scenario import load_scenario
from densecast.simulation.sources import scenario_document


class _Unwatched:
    """A display that shows nothing."""

    def stage(self, text: str) -> None: ...
    def elapsed(self, seconds: float) -> None: ...
    def say(self, text: str) -> None: ...
    def log(self, line: str) -> None: ...


def run_lab(
    scenario: Any, policies: Any = None, *, out: File = "densecast-lab", **settings: Any
) -> Results:
    """Play a scenario in Mininet under each policy, as the command `densecast lab` does.

    It needs root. `scenario` is a file, `example:NAME` or a dictionary, and `settings` are those of
    `admission`, or `pricing`. A policy's class must be in a file of its own, since the controller
    is another process. `out` gets the report, and each policy's recording.
    """
    from densecast.report.page import write_report

    with sources_of(scenario) as sources:
        played = load_scenario(scenario_document(sources) or sources.trace)
    rules = Rules.of(played.config)._replace(**parsed_settings(settings, Rules._fields))
    named = named_policies(rules.policy if policies is None else policies)
    runs = {key: rules._replace(policy=_importable(name)) for key, name in named.items()}
    play, results, folder = Play(played, list(runs.values())), Results(), Path(out)

    def finish(report: Result, details: dict[str, Details], _: Testbed) -> None:
        write_report(report, folder)
        for key, each in runs.items():
            result = report["policies"][each.policy]
            results.add(key, each, result, details[each.policy], played.experiment.topology)

    check_machine()
    folder.mkdir(parents=True, exist_ok=True)
    play.run(folder, _Unwatched(), finish)
    for warning in play.warnings:
        warnings.warn(warning, stacklevel=2)
    return results


@contextmanager
def attach(net: Any, *, out: File | None = None, **config: Any) -> Iterator[ControllerProcess]:
    """Run a controller for a `Mininet` that you have built, for the length of a `with` block.

    Each link's `bw`, `delay` and `cost` become the controller's settings, and `config` has further
    sections of its configuration. The network is started, with this controller in place of its
    own, and each host gets a route for multicast. The block begins once every link is known.

    It gives the controller: `api.get("summary")` asks it, `api.url` is its dashboard, and `log`
    and `state` are its files. Those are kept only if `out` is given. Stop the network yourself.
    """
    from mininet.node import RemoteController

    document = with_includes(document_of(config, "attach"))
    valid = validate(Config, document)
    if own := [key for key in OWN_SECTIONS if key in document.content]:
        raise InputError(f"{own[0]}: is set by attach")
    if not net.built:
        net.build()
    if (drawing := drawing_of([*net.switches, *net.hosts])) is None:
        raise InputError("the network has no switch")
    topology = assemble("the network", drawing, bare_unit="", cost_from="", delay_from="")
    topology.check_datapath_ids()
    for warning in topology.warnings:
        warnings.warn(warning, stacklevel=3)
    settings = network_settings(topology, Rules.of(valid), valid, document.content)
    openflow, http = _free_ports(2)
    settings |= {"openflow": {"listen": f"127.0.0.1:{openflow}"}}
    settings |= {"http": {"listen": f"127.0.0.1:{http}"}}
    with ExitStack() as stack:
        folder = Path(out or stack.enter_context(tempfile.TemporaryDirectory())).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        controller = stack.enter_context(ControllerProcess(folder, settings, fresh=True))
        remote = RemoteController("densecast", ip="127.0.0.1", port=openflow)
        stack.callback(remote.terminate)
        theirs, net.controllers = net.controllers, [remote]
        try:
            net.start()
        finally:
            net.controllers = theirs
        for host in net.hosts:
            host.cmd(["ip", "route", "add", "224.0.0.0/4", "dev", host.defaultIntf()])
        controller.wait_for_network(topology)
        yield controller


def _importable(name: str) -> str:
    """A policy's name as another process can load it."""
    made = recipe(name)
    kind, parameters = made.kind, made.parameters
    if not made.is_registered:
        return name
    file = None if kind.__module__ == "__main__" else inspect.getsourcefile(kind)
    if file is None or "<locals>" in kind.__qualname__:
        raise InputError(f"policies: put {kind.__name__} in a file of its own, and import it")
    if made.plain_parameters != parameters:
        raise InputError(f"policies: in the lab, {kind.__name__} takes only numbers and words")
    return with_parameters(f"{file}:{kind.__qualname__}", parameters)


def _free_ports(count: int) -> list[int]:
    with ExitStack() as stack:
        held = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in held]
