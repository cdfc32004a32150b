"""Prefixes, switches, ports and VLANs as people write them, as types for pydantic."""

from __future__ import annotations

from ipaddress import IPv4Network, IPv6Network
from typing import Annotated, Any, Union

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator

from densecast.inputs.errors import quoted

LOCAL = 0xFFFFFFFE
"""OpenFlow's number for the port that leads to the switch's own network stack."""


def _prefix(value: object) -> Union[IPv4Network, IPv6Network]:
    text = str(value).strip()
    try:
        return IPv6Network(text) if ":" in text else IPv4Network(text)
    except ValueError as error:
        example = "2001:db8::/32" if ":" in text else "10.0.1.0/24"
        raise ValueError(f"{quoted(value)} is not a prefix such as {example}: {error}") from None


def _multicast(prefix: Union[IPv4Network, IPv6Network]) -> Union[IPv4Network, IPv6Network]:
    if not prefix.is_multicast:
        raise ValueError(f"{prefix} is not multicast (224.0.0.0/4 or ff00::/8)")
    return prefix


def _port_number(value: Any) -> int:
    if str(value).lower() in ("local", str(LOCAL)):
        return LOCAL
    if not (str(value).isdecimal() and 1 <= int(value) <= 0xFFFFFF00):
        raise ValueError(f"{quoted(value)} is not a port; write a number from 1, or local")
    return int(value)


def _vlan_id(value: Any) -> int:
    if not (str(value).isdecimal() and 1 <= int(value) <= 4094):
        raise ValueError(f"{quoted(value)} is not a VLAN id, which runs from 1 to 4094")
    return int(value)


def _datapath_id(value: Any) -> Any:
    return int(value, 16) if str(value).lower().startswith("0x") else value


Prefix = Annotated[Union[IPv4Network, IPv6Network], PlainValidator(_prefix)]
GroupPrefix = Annotated[Prefix, AfterValidator(_multicast)]
VlanId = Annotated[int, BeforeValidator(_vlan_id)]
SwitchId = Annotated[int, BeforeValidator(_datapath_id), Field(ge=0, lt=2**64)]
PortNumber = Annotated[int, BeforeValidator(_port_number)]
