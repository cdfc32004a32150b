"""Each section of the configuration: its keys, their defaults, and the checks within it."""

from __future__ import annotations

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import Path
from typing import Annotated, Literal, Optional, Union

from pydantic import BeforeValidator, Field, TypeAdapter, WithJsonSchema, model_validator

from densecast.admission.search.fragment import DEFAULT_BUDGET
from densecast.config.values import (
    Accounts,
    Address,
    Cost,
    Delay,
    DensitySetting,
    Listen,
    Name,
    PolicyName,
    Pricing,
    Share,
    VlanOrUntagged,
    refuse_repeats,
)
from densecast.inputs.errors import quoted
from densecast.inputs.identifiers import GroupPrefix, PortNumber, Prefix, SwitchId, VlanId
from densecast.inputs.schema import (
    BadKey,
    Count,
    GroupAddress,
    Interval,
    Lowercase,
    Number,
    OneOrMany,
    Rate,
    Revenue,
    Section,
)
from densecast.inputs.units import Endpoint

_NAME_OR_ID = {"type": ["string", "integer"]}
TOKEN_KEYS = ("token", "token_file", "token_env")
DISCOVERY_GROUPS = (
    *("239.255.255.250", "ff05::c", "ff08::c"),  # SSDP and WS-Discovery
    *("239.255.255.253", "224.0.1.22", "224.0.1.35"),  # SLP
    *("224.2.127.254", "239.195.255.255", "239.255.255.255", "ff05::2:7ffe"),  # SAP
    *("224.0.1.187", "ff05::fd"),  # CoAP
    "ff05::1:3",  # DHCPv6 servers
)
CLOCK_GROUPS = (
    *("224.0.1.129", "224.0.1.130", "224.0.1.131", "224.0.1.132", "ff05::181", "ff0e::181"),  # PTP
    *("224.0.1.1", "ff05::101"),  # NTP
)


class Tls(Section):
    certificate: Path
    key: Path
    ca: Path


class OpenFlow(Section):
    listen: Listen = Endpoint("127.0.0.1", 6653)
    tls: Optional[Tls] = None
    barrier_timeout: Interval = 5.0
    foreign_entries: Optional[Annotated[Literal["keep", "remove"], Lowercase]] = None


class Http(Section):
    listen: Listen = Endpoint("127.0.0.1", 8080)
    token: Optional[str] = Field(default=None, repr=False)
    token_file: Optional[Path] = None
    token_env: Optional[str] = None
    token_for_reads: bool = False
    names: Annotated[list[str], OneOrMany] = []

    @model_validator(mode="after")
    def _guarded(self) -> Http:
        given = [key for key in TOKEN_KEYS if getattr(self, key) is not None]
        if len(given) > 1:
            raise BadKey(f"http.{given[0]} gives the token already; keep one", given[1])
        needs = "needs http.token, token_file or token_env"
        if not given and not self.listen.is_loopback:
            raise BadKey(f"an address beyond loopback {needs}", "listen")
        if not given and self.token_for_reads:
            raise BadKey(needs, "token_for_reads")
        if self.token_env is not None and not self.token_env.isidentifier():
            raise BadKey("should be only a variable's name, such as DENSECAST_TOKEN", "token_env")
        if self.token is not None and not (self.token.isascii() and self.token.isprintable()):
            raise BadKey("must be printable ASCII", "token")
        if self.token == "":
            raise BadKey("is empty; remove it, or write a long random text", "token")
        return self


class Admission(Section):
    policy: PolicyName = "cascade"
    density: DensitySetting = "auto"
    horizon: Optional[Interval] = None
    gamma: Annotated[Number, Field(ge=1e-6, lt=1)] = 0.1
    late_admission: bool = True
    replan: Optional[bool] = None
    seed: Optional[int] = None
    shadow: Annotated[list[PolicyName], OneOrMany] = []
    budget: Annotated[int, Field(ge=0)] = DEFAULT_BUDGET
    reoffers_per_poll: Count = 20
    accounts: Accounts = "once"


class SwitchPort(Section):
    switch: SwitchId
    port: PortNumber


class PortCapacity(SwitchPort):
    capacity: Optional[Rate] = None
    stream_share: Optional[Share] = None
    cost: Optional[Cost] = None
    delay: Optional[Delay] = None

    @model_validator(mode="after")
    def _sets_something(self) -> PortCapacity:
        if (self.capacity, self.stream_share, self.cost, self.delay) == (None,) * 4:
            raise BadKey("is required, unless stream_share, cost or delay is given", "capacity")
        return self


class Links(Section):
    capacity: Optional[Rate] = None
    stream_share: Share = 0.0
    stream_queue: Optional[Annotated[int, Field(ge=0, lt=2**32 - 1)]] = None
    pricing: Pricing = "exponential"
    cost: Cost = 1.0
    poll_interval: Annotated[Interval, Field(ge=0.1)] = 1.0
    probe_interval: Annotated[Interval, Field(ge=0.1)] = 1.0
    ports: list[PortCapacity] = []

    @model_validator(mode="after")
    def _each_port_once(self) -> Links:
        refuse_repeats("ports", [(entry.switch, entry.port) for entry in self.ports])
        return self


Priority = Annotated[int, Field(ge=-(10**9), le=10**9)]


class Tariff(Section):
    """An entry of `channels`: the terms for every channel that it matches."""

    group: GroupPrefix
    name: Optional[Name] = None
    source: Optional[Prefix] = None
    vlan: Optional[VlanId] = None
    rate: Optional[Rate] = None
    burst: Annotated[Interval, Field(le=60)] = 1.0
    revenue: Revenue = 1.0
    priority: Priority = 0
    max_hops: Optional[Count] = None
    max_delay: Optional[Interval] = None
    protect: bool = False
    senders: Optional[Annotated[list[Prefix], OneOrMany]] = None
    receivers: Optional[Annotated[list[Prefix], OneOrMany]] = None
    inherit: bool = False

    @model_validator(mode="after")
    def _consistent(self) -> Tariff:
        if self.source and self.source.version != self.group.version:
            raise BadKey(f"must be IPv{self.group.version}, as the group is", "source")
        if "burst" in self.model_fields_set and self.rate is None and not self.inherit:
            raise BadKey("needs a rate beside it, since only a declared rate is policed", "burst")
        return self


class Subscriber(Section):
    hosts: Prefix
    vlan: Optional[VlanId] = None
    multiplier: Revenue = 1.0
    priority: Priority = 0
    switch: Optional[SwitchId] = None
    port: Optional[PortNumber] = None
    inherit: bool = False

    @model_validator(mode="after")
    def _port_of_a_switch(self) -> Subscriber:
        if self.port is not None and self.switch is None:
            raise BadKey("needs a switch beside it", "port")
        return self


class Member(Section):
    """A join made on a host's behalf. `switch` is a name or a datapath id."""

    host: Address
    group: GroupAddress
    source: Optional[Address] = None
    vlan: Optional[VlanOrUntagged] = None
    revenue: Optional[Revenue] = None
    switch: Optional[Annotated[str, BeforeValidator(str), WithJsonSchema(_NAME_OR_ID)]] = None
    port: Optional[PortNumber] = None

    @model_validator(mode="after")
    def _consistent(self) -> Member:
        version = ip_address(self.group).version
        for key, address in (("host", self.host), ("source", self.source)):
            if address and ip_address(address).version != version:
                raise BadKey(f"must be IPv{version}, as the group is", key)
            if address and ip_address(address).is_multicast:
                raise BadKey(f"{address} is a group; write a host's own address", key)
        if (self.switch is None) != (self.port is None):
            raise BadKey("give switch and port together", "port" if self.port else "switch")
        return self


class Vlan(Section):
    id: VlanId
    tagged: list[SwitchPort] = []
    untagged: list[SwitchPort] = []


class RouterPort(SwitchPort):
    vlan: Optional[VlanId] = None


class RouterSettings(Section):
    detect: bool = True
    ports: list[RouterPort] = []
    revenue: Optional[Revenue] = None


class DiscoveryGroups(Section):
    groups: Annotated[list[GroupPrefix], OneOrMany] = list(map(ip_network, DISCOVERY_GROUPS))
    rate: Rate = 256_000
    clocks: Annotated[list[GroupPrefix], OneOrMany] = list(map(ip_network, CLOCK_GROUPS))


class Bond(Section):
    """Ports of one switch that lead to one server, as a link aggregation group does."""

    switch: SwitchId
    ports: Annotated[list[PortNumber], Field(min_length=2)]


class Switch(Section):
    switch: SwitchId
    name: Name
    position: Optional[tuple[Number, Number]] = None


def _leave_mode(value: object) -> Union[bool, str]:
    if str(value).lower() == "always":
        return "always"
    try:
        return TypeAdapter(bool).validate_python(value)
    except ValueError:
        raise ValueError(f"{quoted(value)} must be true, false or always") from None


class Igmp(Section):
    """The defaults are those of RFC 3376, section 8."""

    version: Annotated[int, Field(ge=1, le=3)] = 3
    address: IPv4Address = IPv4Address("223.255.255.254")
    robustness: Annotated[int, Field(ge=1, le=7)] = 2
    query_interval: Annotated[Interval, Field(ge=1, le=31744)] = 125.0
    query_response_interval: Annotated[Interval, Field(ge=0.1, le=3174)] = 10.0
    last_member_query_interval: Annotated[Interval, Field(ge=0.1, le=3174)] = 1.0
    immediate_leave: Annotated[Union[bool, Literal["always"]], BeforeValidator(_leave_mode)] = True

    @model_validator(mode="after")
    def _answers_fit(self) -> Igmp:
        if self.query_response_interval >= self.query_interval:
            response = self.query_response_interval
            raise BadKey(f"must exceed query_response_interval ({response:g} s)", "query_interval")
        return self


class Mld(Section):
    """MLD shares its timers with IGMP."""

    version: Annotated[int, Field(ge=1, le=2)] = 2
    address: IPv6Address = IPv6Address("fe80::ffff:ffff:ffff:ffff")

    @model_validator(mode="after")
    def _link_local(self) -> Mld:
        if not self.address.is_link_local:
            raise BadKey("must be link-local (fe80::/10), or hosts ignore the queries", "address")
        return self


class Limits(Section):
    packet_ins_per_port: Count = 1000
    groups_per_host: Count = 256
    hosts_per_port: Count = 256
    sources_per_record: Count = 64
    channels: Count = 4096
    channels_per_port: Count = 1024
    history: Annotated[Count, Field(ge=100)] = 500_000
