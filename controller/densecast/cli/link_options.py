"""Declares the options that say how to read a topology's links, for each command that takes one."""

from functools import partial
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Option

from densecast.cli.options import parsed
from densecast.inputs.errors import InputError
from densecast.inputs.units import rate_bps, rate_unit

if TYPE_CHECKING:
    from densecast.formats.topologies import LinkOptions

Text = Optional[str]
_option = partial(Option, rich_help_panel="Topology")

Capacity = Annotated[Text, _option(metavar="RATE", help="The speed of every link, as in 10Mbit.")]
DefaultCapacity = Annotated[
    Text, _option(metavar="RATE", help="The speed of the links that have none.")
]
CapacityUnit = Annotated[
    Text, _option(metavar="UNIT", help="For a file whose capacities have no unit, as in Mbit.")
]
CostFrom = Annotated[
    Text,
    _option(metavar="NAME", help="Take each link's cost from its length, metric or a column."),
]
DelayFrom = Annotated[
    Text, _option(metavar="NAME", help="Take each link's delay from its length or a column.")
]


def read(
    *,
    capacity: Text = None,
    default_capacity: Text = None,
    capacity_unit: Text = None,
    cost_from: Text = None,
    delay_from: Text = None,
) -> "LinkOptions":
    """Check the options' text, and refuse one that another leaves without effect."""
    from densecast.formats.topologies import LinkOptions

    for flag, text in (("default-capacity", default_capacity), ("capacity-unit", capacity_unit)):
        if capacity is not None and text is not None:
            raise InputError(f"--{flag} has no effect beside --capacity, which sets every link")
    if capacity_unit is not None:
        parsed("--capacity-unit", rate_unit, capacity_unit)
    return LinkOptions(
        capacity_bps=_rate("--capacity", capacity),
        default_capacity_bps=_rate("--default-capacity", default_capacity),
        capacity_unit=capacity_unit or "",
        cost_from=cost_from or "",
        delay_from=delay_from or "",
    )


def _rate(flag: str, text: Text) -> Optional[int]:
    return None if text is None else parsed(flag, rate_bps, text)
