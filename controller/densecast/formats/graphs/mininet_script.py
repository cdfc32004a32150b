"""Runs a Mininet script as `mn --custom` does, and reads the topology that it defines."""

from __future__ import annotations

import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Any

from densecast.formats.graphs.drawing import BadGraph, Drawing
from densecast.formats.graphs.emulators import MininetLink, mininet_drawing
from densecast.inputs.errors import quoted
from densecast.inputs.text import MIB, read_text

MAX_BYTES = 2 * MIB
_MODULE = "mininet_script"


def read(path: Path, choice: str) -> Drawing:
    """Run a script and build the topology that `choice` names, as `mn --topo ring,6` would."""
    from mininet.topo import Topo
    from mininet.util import splitArgs

    name, arguments, keywords = splitArgs(choice)
    text = read_text(path, MAX_BYTES)
    defined: dict[str, Any] = {"__name__": _MODULE, "__file__": str(path)}
    with _running(path):
        exec(compile(text, str(path), "exec"), defined)
        topo = _chosen(defined, name, path)(*arguments, **keywords)
        if not isinstance(topo, Topo):
            raise BadGraph(f"gives a {type(topo).__name__}, and not a mininet.topo.Topo")
        return mininet_drawing(
            "Mininet script",
            switches={switch: topo.nodeInfo(switch) for switch in topo.switches()},
            hosts=topo.hosts(),
            links=[
                MininetLink(a, b, options, (options["port1"], options["port2"]))
                for a, b, options in topo.links(sort=True, withInfo=True)
            ],
        )


def _chosen(defined: dict[str, Any], name: str, path: Path) -> Callable[..., Any]:
    """The entry of `topos` with this name. A script with no `topos` offers its own classes."""
    from mininet.topo import Topo

    topos: dict[str, Callable[..., Any]] = defined.get("topos") or {
        key: value
        for key, value in defined.items()
        if isinstance(value, type) and issubclass(value, Topo) and value.__module__ == _MODULE
    }
    if not topos:
        raise BadGraph(
            "defines no topology; as for mn --custom, it needs a subclass of mininet.topo.Topo,"
            ' and a line such as topos = {"mine": MyTopo}'
        )
    if name in topos or (not name and len(topos) == 1):
        return topos[name or next(iter(topos))]
    problem = f"has no topology {quoted(name)}" if name else "has several topologies"
    example = f"{path.name}:{next(iter(topos))}"
    raise BadGraph(f"{problem}; choose from {', '.join(topos)}, as in {example}")


@contextmanager
def _running(path: Path) -> Iterator[None]:
    """Let a script print and import its neighbours, but not start a network. Word its errors."""
    starts = BadGraph('starts a network when it is run; put that under if __name__ == "__main__":')
    from unittest.mock import patch  # It is slow to import, and seldom needed.

    try:
        with (
            redirect_stdout(sys.stderr),
            patch.object(sys, "path", [str(path.parent.absolute()), *sys.path]),
            patch.object(sys, "argv", [str(path)]),
            patch("mininet.net.Mininet.__init__", side_effect=starts),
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
