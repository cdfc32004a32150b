"""Declares the options that say how to read a topology's links, for each command that takes one."""

from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Annotated, Optional

from typer import Option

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


@dataclass
class LinkFlags:
    capacity: Capacity = None
    default_capacity: DefaultCapacity = None
    capacity_unit: CapacityUnit = None
    cost_from: CostFrom = None
    delay_from: DelayFrom = None

    def parse(self) -> "LinkOptions":
        from densecast.formats.topologies import LinkOptions

        return LinkOptions.parse(**vars(self))
