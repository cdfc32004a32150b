"""The configuration file: every key, its default, and its checks."""

from __future__ import annotations

from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network
from pathlib import Path
from typing import Annotated, Any, Literal, Optional, Union

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainValidator,
    ValidationInfo,
    WithJsonSchema,
    model_validator,
)

from densecast.admission.catalogue import POLICIES, anchored, policy_class
from densecast.admission.search.fragment import DEFAULT_BUDGET
from densecast.inputs import units
from densecast.inputs.document import read_document
from densecast.inputs.errors import printable, quoted
from densecast.inputs.identifiers import GroupPrefix, PortNumber, Prefix, SwitchId, VlanId
from densecast.inputs.locations import Location, read_location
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
    Seconds,
    Section,
    validate,
)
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


def host_address(value: object) -> str:
    """Give the canonical spelling of an IPv4 or IPv6 address.

    >>> host_address("[FE80:0::0001%eth0]"), host_address("::ffff:10.0.0.1")
    ('fe80::1', '10.0.0.1')
    """
    bare = str(value).strip()
    if bare.startswith("[") and bare.endswith("]"):
        bare = bare[1:-1]
    try:
        address = ip_address(bare.partition("%")[0] if ":" in bare else bare)
    except ValueError:
        cause = "is not an address such as 10.0.0.2 or 2001:db8::2"
        raise ValueError(f"{quoted(value)} {cause}") from None
    return str(getattr(address, "ipv4_mapped", None) or address)


def _vlan_or_untagged(value: object) -> int:
    if not (str(value).isdecimal() and len(str(value)) < 9 and int(str(value)) <= 4094):
        raise ValueError(f"{quoted(value)} is not a VLAN id; write 1 to 4094, or 0 for untagged")
    return int(str(value))


def _refuse_repeats(key: str, entries: list[Any]) -> None:
    first: dict[Any, int] = {}
    for index, entry in enumerate(entries):
        if first.setdefault(entry, index) != index:
            raise BadKey(f"repeats {key}[{first[entry]}]; keep one", key, index)


Address = Annotated[str, BeforeValidator(host_address)]
VlanOrUntagged = Annotated[int, BeforeValidator(_vlan_or_untagged)]
Share = Annotated[Number, Field(ge=0, le=1)]
Cost = Annotated[Number, Field(ge=0, le=1e15)]
Delay = Annotated[Seconds, Field(ge=0, le=60)]
Name = Annotated[str, Field(min_length=1), AfterValidator(printable)]
Listen = Annotated[Endpoint, PlainValidator(Endpoint.parse)]
PolicyName = Annotated[str, BeforeValidator(_beside_the_file), AfterValidator(policy_name)]
State = Annotated[Location, PlainValidator(read_location), WithJsonSchema({"type": "string"})]
DensitySetting = Annotated[Union[float, Literal["auto"]], BeforeValidator(density_value)]
Pricing = Annotated[Literal["exponential", "linear", "hops", "cost", "delay"], Lowercase]
_NAME_OR_ID = {"type": ["string", "integer"]}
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
    token_for_reads: bool = False
    names: Annotated[list[str], OneOrMany] = []

    @model_validator(mode="after")
    def _guarded(self) -> Http:
        if self.token is None and not self.listen.is_loopback:
            raise BadKey("an address beyond loopback needs http.token", "listen")
        if self.token is None and self.token_for_reads:
            raise BadKey("needs http.token", "token_for_reads")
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
        _refuse_repeats("ports", [(entry.switch, entry.port) for entry in self.ports])
        return self


class Tariff(Section):
    """An entry of `channels`: the terms for every channel that it matches."""

    group: GroupPrefix
    name: Optional[Name] = None
    source: Optional[Prefix] = None
    vlan: Optional[VlanId] = None
    rate: Optional[Rate] = None
    burst: Annotated[Interval, Field(le=60)] = 1.0
    revenue: Revenue = 1.0
    priority: Annotated[int, Field(ge=-(10**9), le=10**9)] = 0
    max_hops: Optional[Count] = None
    max_delay: Optional[Interval] = None
    protect: bool = False
    senders: Optional[Annotated[list[Prefix], OneOrMany]] = None
    receivers: Optional[Annotated[list[Prefix], OneOrMany]] = None

    @model_validator(mode="after")
    def _consistent(self) -> Tariff:
        if self.source and self.source.version != self.group.version:
            raise BadKey(f"must be IPv{self.group.version}, as the group is", "source")
        if "burst" in self.model_fields_set and self.rate is None:
            raise BadKey("needs a rate beside it, since only a declared rate is policed", "burst")
        return self


class Subscriber(Section):
    hosts: Prefix
    vlan: Optional[VlanId] = None
    multiplier: Revenue = 1.0
    switch: Optional[SwitchId] = None
    port: Optional[PortNumber] = None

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


class Igmp(Section):
    """The defaults are those of RFC 3376, section 8."""

    version: Annotated[int, Field(ge=1, le=3)] = 3
    address: IPv4Address = IPv4Address("223.255.255.254")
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


class Config(Section):
    openflow: OpenFlow = OpenFlow()
    http: Http = Http()
    state: State = Path("densecast.db")
    admission: Admission = Admission()
    links: Links = Links()
    channels: list[Tariff] = []
    subscribers: list[Subscriber] = []
    members: list[Member] = []
    switches: list[Switch] = []
    vlans: list[Vlan] = []
    bonds: list[Bond] = []
    routers: RouterSettings = RouterSettings()
    discovery: DiscoveryGroups = DiscoveryGroups()
    source_timeout: Interval = 60.0
    igmp: Igmp = Igmp()
    mld: Mld = Mld()
    limits: Limits = Limits()

    @model_validator(mode="after")
    def _unambiguous(self) -> Config:
        _refuse_repeats("channels", [(e.group, e.source, e.vlan) for e in self.channels])
        _refuse_repeats("subscribers", [(entry.hosts, entry.vlan) for entry in self.subscribers])
        _refuse_repeats("switches", [entry.switch for entry in self.switches])
        _refuse_repeats("switches", [entry.name for entry in self.switches])
        _refuse_repeats("members", [e.model_copy(update={"revenue": None}) for e in self.members])
        _refuse_repeats("vlans", [entry.id for entry in self.vlans])
        return self

    @model_validator(mode="after")
    def _bonds_apart(self) -> Config:
        bonded = set()
        for index, bond in enumerate(self.bonds):
            for place, port in enumerate(bond.ports):
                if (bond.switch, port) in bonded:
                    cause = f"port {port} is listed twice; a port is in one bond at most"
                    raise BadKey(cause, "bonds", index, "ports", place)
                bonded.add((bond.switch, port))
        return self

    @model_validator(mode="after")
    def _bonds_named_by_their_lowest_port(self) -> Config:
        """Refuse an entry for another port of a bond, unless its lowest has the same entry."""
        lowest = {(str(b.switch), port): min(b.ports) for b in self.bonds for port in b.ports}
        lists: dict[tuple[Any, ...], list[Any]] = {
            ("links", "ports"): self.links.ports,
            ("routers", "ports"): self.routers.ports,
            ("subscribers",): self.subscribers,
            ("members",): self.members,
        }
        for index, vlan in enumerate(self.vlans):
            lists["vlans", index, "tagged"] = vlan.tagged
            lists["vlans", index, "untagged"] = vlan.untagged
        for location, entries in lists.items():
            for index, entry in enumerate(entries):
                port = lowest.get((str(entry.switch), entry.port), entry.port)
                if port != entry.port and entry.model_copy(update={"port": port}) not in entries:
                    cause = f"port {entry.port} is in a bond; name that by its lowest port, {port}"
                    raise BadKey(cause, *location, index, "port")
        return self

    @model_validator(mode="after")
    def _vlans_agree(self) -> Config:
        native: dict[SwitchPort, int] = {}
        for index, vlan in enumerate(self.vlans):
            for place, port in enumerate(vlan.untagged):
                first = native.setdefault(port, vlan.id)
                if first != vlan.id or port in vlan.tagged:
                    also = "tagged in it" if first == vlan.id else f"in VLAN {first}"
                    where = f"switch {port.switch} port {port.port}"
                    cause = f"{where} is untagged in VLAN {vlan.id} and also {also}; keep one"
                    raise BadKey(cause, "vlans", index, "untagged", place)
        known = {None, 0, *(vlan.id for vlan in self.vlans)}
        naming: dict[str, list[Any]] = {
            "channels": self.channels,
            "subscribers": self.subscribers,
            "members": self.members,
            "routers.ports": self.routers.ports,
        }
        for key, entries in naming.items() if self.vlans else ():
            for index, entry in enumerate(entries):
                if entry.vlan not in known:
                    cause = f"VLAN {entry.vlan} is not listed under vlans"
                    raise BadKey(cause, *key.split("."), index, "vlan")
        return self


def load_config(path: Path | None) -> Config:
    """Read a file, or give the defaults. Paths in a file are relative to its folder."""
    if path is None:
        return Config()
    document = read_document(path)
    config = validate(Config, document)
    changes: dict[str, Any] = {}
    if "state" in config.model_fields_set and isinstance(config.state, Path):
        changes["state"] = path.parent / config.state
    if config.openflow.tls:
        files = {key: path.parent / file for key, file in config.openflow.tls}
        for key, file in files.items():
            if not file.is_file():
                raise document.error(("openflow", "tls", key), f"{quoted(file)} is not a file")
        changes["openflow"] = config.openflow.model_copy(update={"tls": Tls(**files)})
    return config.model_copy(update=changes)
