"""Lets a script build a Mininet network that exists only as Python objects, and records it.

Mininet's own classes do the bookkeeping, so names, datapath ids and ports are those of a real run.
Only what would touch the machine is replaced.
"""

from __future__ import annotations

import subprocess
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from densecast.formats.graphs.drawing import BadGraph, Drawing
from densecast.formats.graphs.emulators import MininetLink, mininet_drawing

FORMAT = "Mininet script"
MOST_COMMANDS = 1000
"""A script that gives more is waiting for one of them to have an effect."""

_SKIPPED = {
    "mininet.link.Link.makeIntfPair": None,
    "mininet.log.setLogLevel": None,
    "mininet.net.Mininet.configHosts": None,
    "mininet.net.Mininet.init": None,
    "mininet.net.Mininet.startTerms": None,
    "mininet.net.numCores": 1,
    "mininet.node.Controller.checkListening": None,
    "mininet.node.Controller.isAvailable": True,
    "mininet.node.Controller.start": None,
    "mininet.node.Node.checkSetup": None,
    "mininet.node.Node.cmd": "",
    "mininet.node.Node.configDefault": None,
    "mininet.node.Node.sendCmd": None,
    "mininet.node.RemoteController.checkListening": None,
    "mininet.node.pathCheck": None,
    "mininet.nodelib.NAT.config": None,
    "mininet.util.fixLimits": None,
    "os.geteuid": 0,
    "os.getuid": 0,
}
"""The functions that do nothing, each with what it returns."""
_STOPPING = (
    "mininet.cli.CLI.__init__",
    "mininet.net.Mininet.start",
    "mininet.net.Mininet.stop",
    "mininet.node.IVSSwitch.start",
    "mininet.node.OVSSwitch.start",
    "mininet.node.UserSwitch.start",
    "mininet.nodelib.LinuxBridge.start",
)


class _Stopped(BaseException):
    """Ends a script. It is no Exception, so that the script's own handlers let it pass."""


class StandIn:
    """`network` is what a script had built when it stopped. `commands` counts those not run."""

    def __init__(self) -> None:
        self.network: Drawing | None = None
        self.commands = 0
        self._nodes: dict[str, Any] = {}

    @contextmanager
    def in_place(self, runs_commands: bool) -> Iterator[None]:
        """Replace all that would need root or start the network, and perhaps shell commands."""
        from unittest.mock import patch  # It is slow to import, and seldom needed.

        from mininet.node import Host

        popen: Any = subprocess.Popen.__init__

        def run_nothing(process: Any, args: Any, *rest: Any, **options: Any) -> None:
            self._skip_command()
            popen(process, ["true"], *rest[:1], **options | {"executable": None})

        def skip_sleep(seconds: float) -> None:
            if time.sleep is not skip_sleep:  # A module that the script imported has kept this.
                time.sleep(seconds)

        replacements: dict[str, Callable[..., Any]] = {
            **{name: _returning(value) for name, value in _SKIPPED.items()},
            **dict.fromkeys(_STOPPING, self._stop),
            "mininet.link.Intf.config": _note_options,
            "mininet.link.TCIntf.config": _note_options,
            "mininet.node.CPULimitedHost.__init__": Host.__init__,
            "mininet.node.Node.startShell": lambda node: self._nodes.update({node.name: node}),
            "mininet.node.Node.terminate": lambda node: self._nodes.pop(node.name, None),
        }
        if not runs_commands:
            replacements["os.system"] = self._skip_command
            replacements["subprocess.Popen.__init__"] = run_nothing
            replacements["time.sleep"] = skip_sleep
        with ExitStack() as patches:
            for name, replacement in replacements.items():
                patches.enter_context(patch(name, replacement))
            yield

    @contextmanager
    def recording(self) -> Iterator[None]:
        """Run a script until it ends or would start its network, and set `network`."""
        with suppress(_Stopped):
            yield
            self._stop()

    def _skip_command(self, command: object = None) -> int:
        self.commands += 1
        if self.commands > MOST_COMMANDS:
            raise BadGraph(f"gives more than {MOST_COMMANDS:,} commands, which are not run")
        return 0

    def _stop(self, *arguments: Any, **options: Any) -> None:
        self.network = self.network or drawing_of(self._nodes.values())
        raise _Stopped


def drawing_of(built: Iterable[Any]) -> Drawing | None:
    """The network that some of Mininet's nodes make, or None if it has no switch."""
    from mininet.node import Controller, Switch

    nodes = [node for node in built if not isinstance(node, Controller)]
    switches = {node.name: {"dpid": node.dpid} for node in nodes if isinstance(node, Switch)}
    if not switches:
        return None
    links = dict.fromkeys(end.link for node in nodes for end in node.intfList())
    return mininet_drawing(
        FORMAT,
        switches=switches,
        hosts=[node.name for node in nodes if node.name not in switches],
        links=[_stated(k.intf1, k.intf2) for k in links if k and k.intf1.link is k.intf2.link],
    )


def _returning(value: object) -> Callable[..., Any]:
    return lambda *arguments, **options: value


def _note_options(interface: Any, **options: Any) -> None:
    interface.params = interface.params | options


def _stated(a: Any, b: Any) -> MininetLink:
    """The link between two interfaces."""
    options = {"params1": a.params, "params2": b.params}
    return MininetLink(a.node.name, b.node.name, options, (a.node.ports[a], b.node.ports[b]))
