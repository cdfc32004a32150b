"""Runs a Mininet script, and reads the topology that it defines or the network that it builds."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import Path
from types import CodeType
from typing import Any

from densecast.formats.graphs.drawing import BadGraph, Drawing
from densecast.formats.graphs.emulators import MininetLink, mininet_drawing
from densecast.formats.graphs.mininet_stand_in import FORMAT, StandIn
from densecast.inputs.errors import counted, quoted
from densecast.inputs.text import MIB, read_text

MAX_BYTES = 2 * MIB
_MODULE = "mininet_script"


def read(path: Path, choice: str) -> Drawing:
    """Run a script. `choice` is as for `mn --topo ring,6`, or else the script's own arguments."""
    text, stand_in = read_text(path, MAX_BYTES), StandIn()
    with _running(path, choice.split(",") if choice else []):
        code = compile(text, str(path), "exec")
        # A script for mn --custom does no more than describe a network, so its commands may run.
        with stand_in.in_place(runs_commands="topos" in code.co_names):
            drawing = _network(code, choice, stand_in)
    if stand_in.commands:
        drawing.warnings.append(
            f"did not run {counted(stand_in.commands, 'command')} of the script"
        )
    return drawing


def _network(code: CodeType, choice: str, stand_in: StandIn) -> Drawing:
    """Import a script as `mn --custom` does. If that gives no network, run it as a program."""
    from mininet.topo import Topo

    def run(name: str) -> dict[str, Any]:
        defined: dict[str, Any] = {"__name__": name, "__file__": code.co_filename}
        with stand_in.recording():
            exec(code, defined)
        return defined

    defined, path = run(_MODULE), Path(code.co_filename)
    classes = {
        key: value
        for key, value in defined.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == _MODULE
    }
    if defined.get("topos") or (classes and choice):
        return _built(defined.get("topos") or classes, choice, path)
    if not stand_in.network and len(classes) == 1:
        with suppress(TypeError):  # The program may give it arguments, or fill it.
            if (drawing := _built(classes, choice, path)).edges:
                return drawing
    if not stand_in.network:
        defined = run("__main__")
    objects = {key: lambda t=topo: t for key, topo in defined.items() if isinstance(topo, Topo)}
    return stand_in.network or _built(objects or classes, choice, path)


def _built(topos: dict[str, Any], choice: str, path: Path) -> Drawing:
    """Build the entry of `topos` that `choice` names, with its arguments."""
    from mininet.topo import Topo
    from mininet.util import splitArgs

    name, arguments, keywords = splitArgs(choice)
    topo = _chosen(topos, name, path)(*arguments, **keywords)
    if not isinstance(topo, Topo):
        raise BadGraph(f"gives a {type(topo).__name__}, and not a mininet.topo.Topo")
    return mininet_drawing(
        FORMAT,
        switches={switch: topo.nodeInfo(switch) for switch in topo.switches()},
        hosts=topo.hosts(),
        links=[
            MininetLink(a, b, options, (options["port1"], options["port2"]))
            for a, b, options in topo.links(sort=True, withInfo=True)
        ],
    )


def _chosen(topos: dict[str, Callable[..., Any]], name: str, path: Path) -> Callable[..., Any]:
    if not topos:
        raise BadGraph(
            "defines no topology; it must add switches to a Mininet or a Topo when it is run, or"
            ' have a line such as topos = {"mine": MyTopo}'
        )
    if name in topos or (not name and len(topos) == 1):
        return topos[name or next(iter(topos))]
    problem = f"has no topology {quoted(name)}" if name else "has several topologies"
    example = f"{path.name}:{next(iter(topos))}"
    raise BadGraph(f"{problem}; choose from {', '.join(topos)}, as in {example}")


@contextmanager
def _running(path: Path, arguments: list[str]) -> Iterator[None]:
    """Let a script print and import its neighbours, and word its errors."""
    from unittest.mock import patch  # It is slow to import, and seldom needed.

    try:
        with (
            redirect_stdout(sys.stderr),
            patch.object(sys, "path", [str(path.parent.absolute()), *sys.path]),
            patch.object(sys, "argv", [str(path), *arguments]),
        ):
            yield
    except SyntaxError as error:
        raise BadGraph(f"not valid Python 3: {error.msg}", error.lineno) from None
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        line = next((f.lineno for f in reversed(frames) if f.filename == str(path)), None)
        cause = error if isinstance(error, BadGraph) else f"{type(error).__name__}: {error}"
        hint = f"; arguments are given as in {path.name}:NAME,3,bw=10"
        raise BadGraph(
            f"{cause}{hint * (isinstance(error, TypeError) and not line)}", line
        ) from None
