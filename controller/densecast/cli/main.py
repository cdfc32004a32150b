"""Assembles the `densecast` command, and turns bad input into a message and exit code 2."""

import gc
import io
import os
import sys
from collections import Counter
from collections.abc import Callable
from typing import Annotated, Any

import typer
from typer.core import TyperCommand, TyperGroup

from densecast import __version__
from densecast.cli import (
    asking,
    controller,
    guest,
    history,
    lab,
    orders,
    playlist,
    replay,
    simulation,
    state,
    sweep,
    topology,
    traces,
)
from densecast.cli.display import warn
from densecast.inputs.errors import InputError, PolicyFailed, printable


class _PlainHelp:
    """Keeps Python's names for types, such as <bool> and <str>, out of the options' help."""

    def get_params(self, ctx: Any) -> list[Any]:
        params: list[Any] = super().get_params(ctx)  # type: ignore[misc]
        for param in params:
            if param.param_type_name == "option" and param.metavar is None:
                param.metavar = "" if param.is_flag else param.name.upper()
        return params


class _Group(_PlainHelp, TyperGroup):
    pass


class _Command(_PlainHelp, TyperCommand):
    """Warns of an option that takes one value and was given several."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        *_, given = self.make_parser(ctx).parse_args(list(args))
        warn(
            f"{option.opts[0]} is given {times} times; only the last counts"
            for option, times in Counter(given).items()
            if times > 1 and not option.multiple
        )
        return super().parse_args(ctx, args)


app = typer.Typer(
    cls=_Group,
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)

_PANELS: dict[str, tuple[Callable[..., None], ...]] = {
    "Run": (controller.run, controller.check, playlist.playlist, guest.inspect, guest.detach),
    "Ask": (
        asking.status,
        asking.explain,
        asking.channels,
        asking.members,
        history.log,
        history.usage,
    ),
    "Operate": (
        orders.drain,
        orders.undrain,
        orders.block,
        orders.unblock,
        orders.admit,
        state.backup,
        state.restore,
        state.move_state,
    ),
    "Evaluate": (
        lab.demo,
        lab.lab,
        simulation.simulate,
        sweep.sweep,
        simulation.report,
        simulation.example,
        topology.topology,
        traces.trace,
        replay.replay,
    ),
}
for panel, commands in _PANELS.items():
    for command in commands:
        app.command(cls=_Command, rich_help_panel=panel)(command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"densecast {__version__}")
        raise typer.Exit


@app.callback()
def _densecast(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """An OpenFlow multicast controller that decides which receivers are worth connecting."""


def main() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # A name need not fit the locale.
        sys.stdout.reconfigure(errors="backslashreplace")
    gc.set_threshold(20_000)  # Searches make many short-lived tuples, and no cycles.
    try:
        app(prog_name="densecast")
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
    except InputError as error:
        _refuse(str(error))
    except PolicyFailed as error:
        _refuse(str(error), status=1)
    except OSError as error:
        _refuse(f"{error.filename}: {error.strerror}" if error.filename else str(error))


def _refuse(message: str, status: int = 2) -> None:
    print(printable(message), file=sys.stderr)
    sys.exit(status)
