"""Trying densecast on switches that are in use: a look beforehand, and the way back."""

import os
import warnings
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Callable, Optional, TypeVar

from typer import Exit, Option

from densecast.cli.display import print_json, print_table, warn
from densecast.cli.options import Json
from densecast.inputs.errors import InputError, printable

if TYPE_CHECKING:
    from densecast.config import Config
    from densecast.inputs.units import Endpoint
    from densecast.openflow.guest.inspection import Inspection
    from densecast.openflow.guest.visit import Visit

Result = TypeVar("Result")

ConfigFile = Annotated[
    Optional[Path], Option(metavar="FILE", envvar="DENSECAST_CONFIG", help="The controller's file.")
]
Wait = Annotated[float, Option(metavar="SECONDS", help="How long to listen for switches.")]

WAIT_SECONDS = 10.0
"""Open vSwitch tries a controller that it has lost every 8 s."""

LONGEST_WAIT_SECONDS = 86_400

CAUTIONS = (
    "warning: a standalone Open vSwitch bridge stops forwarding as soon as it is given a "
    "controller, even this one; ovs-vsctl del-controller brings it back",
    "warning: under densecast, a port's tag= or trunks= no longer isolates it; "
    "list the port under vlans",
    "warning: another controller that is still listed on a switch will duplicate frames; "
    "take it off before densecast run",
)
"""What can go wrong in a trial, and cannot be seen through OpenFlow."""


def inspect(
    config: ConfigFile = None,
    wait: Wait = WAIT_SECONDS,
    tables: Annotated[
        bool, Option("--tables", help="Print what each of densecast's tables matches and does.")
    ] = False,
    json: Json = False,
) -> None:
    """Listen for switches, and say what densecast would make of each. Changes nothing."""
    settings = _prepare(config, wait)
    from densecast.openflow.guest import inspection

    if tables:
        return _print_tables(json)
    work = partial(inspection.inspect, config=settings)
    found, all_answered = _visit(settings, wait, work, CAUTIONS)
    if json:
        print_json(
            {"switches": [_about(settings, id) | each._asdict() for id, each in found.items()]}
        )
    else:
        for id, each in found.items():
            _print_lines(_name(settings, id), *_verdict(each))
    if not all_answered:
        raise Exit(1)
    return None


def detach(
    config: ConfigFile = None,
    wait: Wait = WAIT_SECONDS,
    json: Json = False,
    force: Annotated[
        bool, Option("--force", help="Also empty switches of which the state knows nothing.")
    ] = False,
) -> None:
    """Take densecast's entries out of switches, and put back those that it removed."""
    settings = _prepare(config, wait)
    from densecast.openflow.guest import detachment
    from densecast.service.removed import removed_entries

    with removed_entries(settings) as state:
        if not (state.exists or force):
            cause = (
                "no state is there, so nothing could be put back; run detach in the controller's "
                "folder or with its --config, or give --force to leave the switches empty"
            )
            raise InputError.at(settings.state, None, cause)
        work = partial(
            detachment.detach,
            saved=state.entries,
            known=None if force else state.switches,
            patience=settings.openflow.barrier_timeout,
        )
        done, all_answered = _visit(settings, wait, work)
        state.forget([entry for each in done.values() for entry in each.put_back])
    absent = sorted({entry.switch for entry in state.entries} - done.keys())
    if json:
        switches = [
            _about(settings, id) | each._asdict() | {"put_back": [e.text for e in each.put_back]}
            for id, each in done.items()
        ]
        print_json({"switches": switches, "absent": [_about(settings, id) for id in absent]})
    else:
        for id, each in done.items():
            summary = f"took out {each.taken_out} entries, and put back {len(each.put_back)}"
            put_back = [f"put back: {entry.text}" for entry in each.put_back]
            _print_lines(_name(settings, id), summary, [*put_back, *each.problems])
    warn(
        f"{_name(settings, id)} did not connect, and its removed entries are still saved; "
        "run detach again, perhaps with a longer --wait"
        for id in absent
    )
    if absent or not all_answered or any(each.problems for each in done.values()):
        raise Exit(1)


def _prepare(path: Optional[Path], wait: float) -> "Config":
    """Check the arguments, and load os-ken without its deprecation warnings."""
    from densecast.config.file import config_of, read_config

    if not 0 < wait <= LONGEST_WAIT_SECONDS:
        raise InputError(f"--wait: {wait:g} is not a time above 0 and up to a day, in seconds")
    config = config_of(read_config(path))
    os.environ["OSKEN_HUB_TYPE"] = "eventlet"
    os.environ.setdefault("EVENTLET_NO_GREENDNS", "yes")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import densecast.openflow.guest.visit  # noqa: F401
    return config


def _visit(
    config: "Config", wait: float, work: Callable[["Visit"], Result], cautions: Iterable[str] = ()
) -> tuple[dict[int, Result], bool]:
    """The results by switch, and whether there were some and no connection failed."""
    from densecast.openflow.guest.visit import visit_switches

    def announce(endpoints: list["Endpoint"]) -> None:
        places = " and ".join(map(str, endpoints))
        warn([f"listening for switches on {places} for {wait:g} s", *cautions])

    results, failures = visit_switches(config.openflow, wait, work, announce)
    warn(f"could not talk to the switch at {address}: {reason}" for address, reason in failures)
    if not (results or failures):
        warn(["no switch connected; check their controller's address, or give a longer --wait"])
    return results, bool(results) and not failures


def _verdict(found: "Inspection") -> tuple[str, list[str]]:
    if not found.usable:
        return "cannot be used", found.limits
    lines = [f"already holds {found.own_entries} of densecast's entries"] * bool(found.own_entries)
    for fate, texts in (("removed", found.removed), ("kept", found.kept)):
        for text in texts:
            flaw = found.irreplaceable.get(text)
            lines.append(f"would be {fate}: {text}" + f" (cannot be put back: {flaw})" * bool(flaw))
    verdict = "can be used, with limits" if found.limits else "can be used"
    return verdict, [*found.limits, *lines, *found.interference]


def _print_lines(name: str, summary: str, lines: list[str]) -> None:
    print(printable(f"{name}: {summary}"), *map(printable, lines), sep="\n  ")


def _print_tables(as_json: bool) -> None:
    from densecast.openflow.guest.inspection import table_rows
    from densecast.report.tables import Table

    if as_json:
        return print_json({"tables": [row._asdict() for row in table_rows()]})
    rows = [
        [f"{row.table} {row.name}", str(row.priority), row.purpose, match, row.does]
        for row in table_rows()
        for match in row.matches
    ]
    header = ["table", "priority", "for", "matches", "may do"]
    return print_table(Table("", header, rows, labels=len(header)))


def _about(config: "Config", id: int) -> dict[str, Any]:
    return {"switch": _name(config, id), "datapath_id": id}


def _name(config: "Config", id: int) -> str:
    from densecast.engine.settings import Settings

    return Settings(config).name(id)
