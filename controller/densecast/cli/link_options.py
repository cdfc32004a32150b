"""Declares the options that say how to read a topology's links, for each command that takes one."""

from functools import partial
from typing import Annotated, Optional

from typer import Option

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
