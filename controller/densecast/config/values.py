"""The kinds of value that keys take, beyond those that every file has."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any, Literal, Union

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
)

from densecast.admission.catalogue import POLICIES, anchored, policy_class
from densecast.inputs import units
from densecast.inputs.errors import printable, quoted
from densecast.inputs.locations import Location, read_location
from densecast.inputs.schema import Lowercase, Number, OneOrMany, RepeatedEntry, Seconds
from densecast.inputs.units import Endpoint


def policy_name(value: str) -> str:
    name = value.lower() if value.lower() in POLICIES else value
    policy_class(name)
    return name


def _beside_the_file(value: object, info: ValidationInfo) -> object:
    """Take a policy's file as relative to the file that names it."""
    if isinstance(value, str) and info.context:
        return anchored(value, info.context["folder"])
    return value


def density_value(value: object) -> Union[float, Literal["auto"]]:
    if str(value).lower() == "auto":
        return "auto"
    try:
        density = units.number(value)
    except ValueError as error:
        raise ValueError(f"{error}; write auto or a positive number") from None
    if density <= 0:
        raise ValueError(f"{quoted(value)} must be positive, or auto")
    return density


def _vlan_or_untagged(value: object) -> int:
    if not (str(value).isdecimal() and len(str(value)) < 9 and int(str(value)) <= 4094):
        raise ValueError(f"{quoted(value)} is not a VLAN id; write 1 to 4094, or 0 for untagged")
    return int(str(value))


def refuse_repeats(key: str, entries: list[Any]) -> None:
    first: dict[Any, int] = {}
    for index, entry in enumerate(entries):
        if first.setdefault(entry, index) != index:
            raise RepeatedEntry(key, index, first[entry])


Address = Annotated[str, BeforeValidator(units.host_address)]
VlanOrUntagged = Annotated[int, BeforeValidator(_vlan_or_untagged)]
Share = Annotated[Number, Field(ge=0, le=1)]
Cost = Annotated[Number, Field(ge=0, le=1e15)]
Delay = Annotated[Seconds, Field(ge=0, le=60)]
Name = Annotated[str, Field(min_length=1), AfterValidator(printable)]
Files = Annotated[list[Path], OneOrMany]
Listen = Annotated[Endpoint, PlainValidator(Endpoint.parse)]
PolicyName = Annotated[str, BeforeValidator(_beside_the_file), AfterValidator(policy_name)]
State = Annotated[Location, PlainValidator(read_location), WithJsonSchema({"type": "string"})]
DensitySetting = Annotated[Union[float, Literal["auto"]], BeforeValidator(density_value)]
Accounts = Annotated[Literal["once", "hourly"], Lowercase]
Pricing = Annotated[Literal["exponential", "linear", "hops", "cost", "delay"], Lowercase]


def prices_by_scarcity(density: DensitySetting, pricing: str) -> bool:
    """Whether the density follows demand. It does not if it is fixed, or if links cost money."""
    return density == "auto" and pricing != "cost"
