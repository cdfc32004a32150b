"""The command `trace`, which generates a trace, or makes one from a capture or a recorded run."""

import sys
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Optional

from typer import Argument, Option

from densecast.cli import link_options, options
from densecast.cli.display import warn
from densecast.cli.flag_groups import with_flag_groups
from densecast.cli.options import Text, flag_of
from densecast.inputs.errors import InputError
from densecast.inputs.locations import hide_password

if TYPE_CHECKING:
    from densecast.formats.trace import Row
    from densecast.formats.workload import Workload

Number = Optional[int]
_shape = partial(Option, rich_help_panel="What to generate")
_USED_BY_A_CAPTURE = ("topology", "rate", "revenues", "seed")


@dataclass
class WorkloadFlags:
    requests: Annotated[Number, _shape(metavar="N", help="How many; default 2000.")] = None
    channels: Annotated[
        Number, _shape(metavar="N", help="How many to choose from; default 100.")
    ] = None
    span: Annotated[Text, _shape(metavar="TIME", help="Over which they arrive; default 1000s.")] = (
        None
    )
    stay: Annotated[Text, _shape(metavar="TIME", help="Their mean stay; default for ever.")] = None
    load: Annotated[
        Text,
        _shape(metavar="L", help="Set the stay so that serving all needs L times the capacity."),
    ] = None
    spread: Annotated[
        Text, _shape(metavar="SIGMA", help="Make stays lognormal; default exponential.")
    ] = None
    rate: Annotated[Text, _shape(help="Each stream's rate; default 1Mbit.")] = None
    rates: Annotated[
        Text, _shape(metavar="RATE,…", help="Mixed rates; revenue grows as their square root.")
    ] = None
    revenues: Annotated[Text, _shape(metavar="R,…", help="Drawn with equal chance.")] = None
    zipf: Annotated[Text, _shape(metavar="S", help="The skew of popularity; default 0.8.")] = None
    peak: Annotated[Text, _shape(metavar="N", help="A daily peak, N times the quietest pace.")] = (
        None
    )
    flash: Annotated[
        Text, _shape(metavar="SHARE", help="The share of requests that come as one crowd.")
    ] = None
    zapping: Annotated[
        Text, _shape(metavar="SHARE", help="The share of stays that last a few seconds.")
    ] = None
    zap_revenue: Annotated[
        Text, _shape(metavar="SHARE", help="A zap's share of the usual revenue; default 0.1.")
    ] = None
    head_ends: Annotated[
        Number, _shape(metavar="N", help="Put every source at the N best-connected switches.")
    ] = None
    edge: Annotated[
        Optional[bool], _shape("--edge", help="Put hosts only at the switches with fewest links.")
    ] = None
    seed: Annotated[Number, _shape(metavar="N", help="Default 1.")] = None

    def workload(self) -> "Workload":
        from pydantic import ValidationError

        from densecast.formats.workload import Workload
        from densecast.inputs.schema import first_problem

        given = {key: value for key, value in vars(self).items() if value is not None}
        given |= {key: given[key].split(",") for key in ("rates", "revenues") if key in given}
        try:
            return Workload.model_validate(given)
        except ValidationError as error:
            location, cause = first_problem(error)
            raise InputError(f"{flag_of(str(location[0]))}: {cause}") from None


@with_flag_groups
def trace(
    shape: WorkloadFlags,
    file: Annotated[
        Text,
        Argument(help="A pcap, pcapng or state file, or a postgresql:// URL. With none, generate."),
    ] = None,
    topology: options.Topology = None,
    capacity: link_options.Capacity = None,
    default_capacity: link_options.DefaultCapacity = None,
    capacity_unit: link_options.CapacityUnit = None,
    out: Annotated[Optional[Path], Option(metavar="FILE", help="Default: standard output.")] = None,
) -> None:
    """Make a trace: generate one, import a capture's joins, or export a recorded run."""
    from densecast.formats.topologies import LinkOptions
    from densecast.formats.trace import write_trace
    from densecast.store.backends import is_state

    speeds = {
        "capacity": capacity,
        "default_capacity": default_capacity,
        "capacity_unit": capacity_unit,
    }
    if file is not None:
        used = () if is_state(file) else _USED_BY_A_CAPTURE
        _refuse_unused(file, used, vars(shape) | speeds | {"topology": topology})
    for key, value in speeds.items():
        if value is not None and shape.load is None:
            raise InputError(f"{flag_of(key)}: only --load uses it; a trace holds no capacities")
    workload = shape.workload()
    network = LinkOptions.parse(**speeds).load(topology) if topology else None
    warn(network.warnings if network else [])
    if file and out and out.exists() and Path(file).exists() and out.samefile(file):
        raise InputError.at(out, None, "is the file being read; give another --out")

    rows: Iterable[Row]
    label: Callable[[int], str]
    if file is None:
        if network is None:
            raise InputError("give --topology to generate a trace, or a file to import")
        rows, label = workload.rows(network), network.label
    elif not is_state(file):
        from densecast.formats.capture import read_capture

        capture = read_capture(Path(file))
        warn(capture.warnings)
        rows, label = capture.rows(workload, network)
    else:
        from densecast.simulation.replay import recorded_names, recorded_rows

        rows, label = recorded_rows(file), recorded_names(file)
    with out.open("w", encoding="utf-8") if out else nullcontext(sys.stdout) as output:
        write_trace(output, rows, label)


def _refuse_unused(file: str, used: tuple[str, ...], given: dict[str, Any]) -> None:
    """Raise InputError for a flag that has no effect on a trace made from this file."""
    for key, value in given.items():
        if value is not None and key not in used:
            raise InputError(
                f"{flag_of(key)} has no effect on a trace read from {hide_password(file)}"
            )
