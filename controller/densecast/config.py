"""The configuration file: every key, its default, and its checks."""

from __future__ import annotations

from ipaddress import IPv4Address, IPv4Network
from pathlib import Path
from typing import Annotated, Any, Literal, Optional, Union

from pydantic import AfterValidator, BeforeValidator, Field, PlainValidator, model_validator

from densecast.admission.catalogue import POLICIES, policy_class
from densecast.admission.search.fragment import DEFAULT_BUDGET
from densecast.inputs import units
from densecast.inputs.document import read_document
from densecast.inputs.errors import printable, quoted
from densecast.inputs.schema import (
    BadKey,
    Count,
    Interval,
    Lowercase,
    Number,
    OneOrMany,
    Rate,
    Revenue,
    Section,
    validate,
)
from densecast.inputs.units import Endpoint


def policy_name(value: str) -> str:
    name = value.lower() if value.lower() in POLICIES else value
    policy_class(name)
    return name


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


def _prefix(value: object) -> IPv4Network:
    try:
        return IPv4Network(str(value))
    except ValueError as error:
        raise ValueError(f"{quoted(value)} is not a prefix such as 10.0.1.0/24: {error}") from None


def _refuse_repeats(key: str, entries: list[Any]) -> None:
    first: dict[Any, int] = {}
    for index, entry in enumerate(entries):
        if first.setdefault(entry, index) != index:
            raise BadKey(f"repeats {key}[{first[entry]}]; keep one", key, index)


def _datapath_id(value: Any) -> Any:
    return int(value, 16) if str(value).lower().startswith("0x") else value


Prefix = Annotated[IPv4Network, PlainValidator(_prefix)]
Listen = Annotated[Endpoint, PlainValidator(Endpoint.parse)]
PolicyName = Annotated[str, AfterValidator(policy_name)]
Density = Annotated[Union[float, Literal["auto"]], BeforeValidator(density_value)]
Pricing = Annotated[Literal["exponential", "linear", "hops"], Lowercase]
SwitchId = Annotated[int, BeforeValidator(_datapath_id), Field(ge=0, lt=2**64)]
PortNumber = Annotated[int, Field(ge=1, le=0xFFFFFF00)]
EVERYONE = IPv4Network("0.0.0.0/0")


class Tls(Section):
    certificate: Path
    key: Path
    ca: Path


class OpenFlow(Section):
    listen: Listen = Endpoint("127.0.0.1", 6653)
    tls: Optional[Tls] = None
    barrier_timeout: Interval = 5.0


class Http(Section):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    token: Optional[str] = Field(default=None, repr=False)
    names: Annotated[list[str], OneOrMany] = []

    @model_validator(mode="after")
    def _guarded(self) -> Http:
        if self.token is None and not self.listen.is_loopback:
            raise BadKey("an address beyond loopback needs http.token", "listen")
        if self.token is not None and not (self.token.isascii() and self.token.isprintable()):
            raise BadKey("must be printable ASCII", "token")
        if self.token == "":
            raise BadKey("is empty; remove it, or write a long random text", "token")
        return self


class Admission(Section):
    policy: PolicyName = "cascade"
    density: Density = "auto"
    horizon: Interval = 900.0
    gamma: Annotated[Number, Field(ge=1e-6, lt=1)] = 0.1
    late_admission: bool = True
    seed: Optional[int] = None
    shadow: Annotated[list[PolicyName], OneOrMany] = []
    budget: Annotated[int, Field(ge=0)] = DEFAULT_BUDGET
    reoffers_per_poll: Count = 20


class PortCapacity(Section):
    switch: SwitchId
    port: PortNumber
    capacity: Rate


class Links(Section):
    capacity: Optional[Rate] = None
    pricing: Pricing = "exponential"
    poll_interval: Annotated[Interval, Field(ge=0.1)] = 1.0
    probe_interval: Annotated[Interval, Field(ge=0.1)] = 1.0
    ports: list[PortCapacity] = []

    @model_validator(mode="after")
    def _each_port_once(self) -> Links:
        _refuse_repeats("ports", [(entry.switch, entry.port) for entry in self.ports])
        return self


class Channel(Section):
    group: Prefix
    source: Prefix = EVERYONE
    rate: Optional[Rate] = None
    revenue: Revenue = 1.0
    senders: Annotated[list[Prefix], OneOrMany] = [EVERYONE]
    receivers: Annotated[list[Prefix], OneOrMany] = [EVERYONE]

    @model_validator(mode="after")
    def _multicast(self) -> Channel:
        if not self.group.is_multicast:
            raise BadKey(f"{self.group} is not multicast (224.0.0.0/4)", "group")
        return self


class Subscriber(Section):
    hosts: Prefix
    multiplier: Revenue = 1.0
    switch: Optional[SwitchId] = None
    port: Optional[PortNumber] = None

    @model_validator(mode="after")
    def _port_of_a_switch(self) -> Subscriber:
        if self.port is not None and self.switch is None:
            raise BadKey("needs a switch beside it", "port")
        return self


class Switch(Section):
    switch: SwitchId
    name: Annotated[str, Field(min_length=1), AfterValidator(printable)]
    position: Optional[tuple[Number, Number]] = None


class Igmp(Section):
    """The defaults are those of RFC 3376, section 8."""

    version: Annotated[int, Field(ge=1, le=3)] = 3
    address: IPv4Address = IPv4Address("0.0.0.0")
    robustness: Annotated[int, Field(ge=1, le=7)] = 2
    query_interval: Annotated[Interval, Field(ge=1, le=31744)] = 125.0
    query_response_interval: Annotated[Interval, Field(ge=0.1, le=3174)] = 10.0
    last_member_query_interval: Annotated[Interval, Field(ge=0.1, le=3174)] = 1.0
    immediate_leave: bool = True

    @model_validator(mode="after")
    def _answers_fit(self) -> Igmp:
        if self.query_response_interval >= self.query_interval:
            response = self.query_response_interval
            raise BadKey(f"must exceed query_response_interval ({response:g} s)", "query_interval")
        return self


class Limits(Section):
    packet_ins_per_port: Count = 1000
    groups_per_host: Count = 256
    hosts_per_port: Count = 256
    sources_per_record: Count = 64
    channels: Count = 4096
    channels_per_port: Count = 1024
    history: Annotated[Count, Field(ge=100)] = 500_000


class Config(Section):
    openflow: OpenFlow = OpenFlow()
    http: Http = Http()
    state: Path = Path("densecast.db")
    admission: Admission = Admission()
    links: Links = Links()
    channels: list[Channel] = []
    subscribers: list[Subscriber] = []
    switches: list[Switch] = []
    source_timeout: Interval = 60.0
    igmp: Igmp = Igmp()
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _unambiguous(self) -> Config:
        _refuse_repeats("channels", [(entry.group, entry.source) for entry in self.channels])
        _refuse_repeats("subscribers", [entry.hosts for entry in self.subscribers])
        _refuse_repeats("switches", [entry.switch for entry in self.switches])
        _refuse_repeats("switches", [entry.name for entry in self.switches])
        return self


def load_config(path: Path | None) -> Config:
    """Read a file, or give the defaults. Paths in a file are relative to its folder."""
    if path is None:
        return Config()
    document = read_document(path)
    config = validate(Config, document)
    changes: dict[str, Any] = {}
    if "state" in config.model_fields_set:
        changes["state"] = path.parent / config.state
    if config.openflow.tls:
        files = {key: path.parent / file for key, file in config.openflow.tls}
        for key, file in files.items():
            if not file.is_file():
                raise document.error(("openflow", "tls", key), f"{quoted(file)} is not a file")
        changes["openflow"] = config.openflow.model_copy(update={"tls": Tls(**files)})
    return config.model_copy(update=changes)
