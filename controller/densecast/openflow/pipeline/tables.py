"""The six tables as data: every kind of flow that densecast installs, and where it stands.

The flows are made from these rules, `densecast inspect --tables` prints them, and flows that carry
no cookie of ours are recognised by them.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from densecast.network.probes import CONTROLLER_MAC, ECHO_ADDRESS, ETHERTYPE
from densecast.openflow.entries import CONTROLLER, POP, Actions
from densecast.openflow.wire.matches import Fields

ADMIT, CHANNELS, SENDERS, DESTINATIONS, PUNT, LIMIT = 0, 1, 2, 3, 4, 5
TABLES = {
    ADMIT: "admit",
    CHANNELS: "channels",
    SENDERS: "senders",
    DESTINATIONS: "destinations",
    PUNT: "punt",
    LIMIT: "limit",
}

TAGGED = 0x1000
IPV4: Fields = {"eth_type": 0x0800}
IPV6: Fields = {"eth_type": 0x86DD}
LIMITED = 2
"""The bit of metadata that marks a flooded frame which has yet to pass its meters."""

LABEL_PREFIX = 0x07 << 40
"""A frame on a bypass goes to a local group address that starts so. The rest names the bypass."""

_GROUP_ADDRESS = {"eth_dst": ("01:00:00:00:00:00", "01:00:00:00:00:00")}
_HOST_ADDRESS = {"eth_dst": ("00:00:00:00:00:00", "01:00:00:00:00:00")}
_NEIGHBOURS = [{**IPV6, "ip_proto": 58, "icmpv6_type": kind} for kind in (135, 136)]
_RESOLUTION = [{"eth_type": 0x0806}, *_NEIGHBOURS]
_MULTICAST = [
    {**IPV4, "ipv4_dst": ("224.0.0.0", "240.0.0.0")},
    {**IPV6, "ipv6_dst": ("ff00::", "ff00::")},
]
_MULTICAST_MACS = [
    ("01:00:5e:00:00:00", "ff:ff:ff:80:00:00"),
    ("33:33:00:00:00:00", "ff:ff:00:00:00:00"),
]
_LINK_SCOPE = [
    {**IPV4, "ipv4_dst": ("224.0.0.0", "255.255.255.0")},
    {**IPV6, "ipv6_dst": ("ff00::", "ff0e::")},
    {**IPV6, "ipv6_dst": ("ff02::", "ff0f::")},
]
_MEMBERSHIP_AND_PIM = [
    {**IPV4, "ip_proto": 2},
    *[{**IPV6, "ip_proto": 58, "icmpv6_type": kind} for kind in (130, 131, 132, 143)],
    {**IPV4, "ip_proto": 103, "ipv4_dst": "224.0.0.13"},
    {**IPV6, "ip_proto": 103, "ipv6_dst": "ff02::d"},
]
_STREAM = "vlan_vid eth_type ipv4_src ipv4_dst ipv6_src ipv6_dst"
_PREFIX = "eth_type ipv4_dst ipv6_dst"
_CLASSED = "write-metadata meter"
_COPIES = "output pop group"
_TO_CONTROLLER: Actions = (("output", CONTROLLER),)


@dataclass(frozen=True, eq=False)
class Rule:
    """One kind of flow.

    It has a flow for each of its `matches`, to which each use adds values for some of the fields
    named in `by`. Each flow runs the rule's `actions`, then those of the kinds named in `does`.
    """

    table: int
    priority: int
    purpose: str
    matches: Sequence[Fields] = field(default=({},))
    by: str = ""
    actions: Actions = ()
    does: str = ""
    goto: int | None = None


ECHOES = Rule(
    ADMIT,
    20,
    "probes to send back",
    [{"eth_type": ETHERTYPE, "eth_dst": ECHO_ADDRESS.hex(":")}],
    does="address output",
)
PROBES = Rule(ADMIT, 19, "probes", [{"eth_type": ETHERTYPE}], goto=PUNT)
BLOCKED_PORT = Rule(ADMIT, 18, "a blocked port", by="in_port")
BRIDGE_FRAMES = Rule(
    ADMIT, 17, "LACP, STP and 802.1X", [{"eth_dst": ("01:80:c2:00:00:00", "ff:ff:ff:ff:ff:f0")}]
)
OWN_FRAMES = Rule(
    ADMIT, 16, "the controller's own frames", [{"eth_src": CONTROLLER_MAC.hex(":")}], goto=PUNT
)
# Open vSwitch shows a second tag as the frame's type. Other switches show it after a pop.
SECOND_TAG = Rule(ADMIT, 15, "frames with two tags", [{"eth_type": 0x8100}, {"eth_type": 0x88A8}])
LINK_VLANS = Rule(ADMIT, 14, "every VLAN on a link", by="in_port", goto=CHANNELS)
PORT_VLAN = Rule(
    ADMIT, 13, "a listed port's VLAN", by="in_port vlan_vid", does="push tag", goto=CHANNELS
)
OTHER_VLANS = Rule(ADMIT, 12, "a listed port's other frames", by="in_port")
PRIORITY_TAG = Rule(
    ADMIT, 11, "tags with no VLAN", [{"vlan_vid": TAGGED}], actions=(POP,), goto=CHANNELS
)
ALL_ADMITTED = Rule(ADMIT, 10, "the rest, with no vlans configured", goto=CHANNELS)
UNTAGGED = Rule(ADMIT, 9, "untagged frames", [{"vlan_vid": 0}], goto=CHANNELS)
UNKNOWN_VLAN = Rule(ADMIT, 8, "the rest, with vlans configured")

INNER_TAG = Rule(
    CHANNELS, 41, "tags from an unlisted port", [{"vlan_vid": (TAGGED, TAGGED)}], by="in_port"
)
MEMBERSHIP = Rule(CHANNELS, 40, "IGMP, MLD and PIM", _MEMBERSHIP_AND_PIM, goto=PUNT)
LEARNING = Rule(
    CHANNELS,
    32,
    "a host's IPv6 addresses",
    _NEIGHBOURS,
    by="in_port",
    actions=_TO_CONTROLLER,
    does="meter",
    goto=SENDERS,
)
BOND_MEMBER = Rule(
    CHANNELS,
    31,
    "a bonded server's ARP, RARP and neighbour discovery",
    [*_RESOLUTION, {"eth_type": 0x8035}],
    by="in_port",
    actions=_TO_CONTROLLER,
    does="meter",
    goto=SENDERS,
)
RESOLUTION = Rule(
    CHANNELS, 30, "ARP and neighbour discovery", _RESOLUTION, does="meter", goto=SENDERS
)
LINK_SCOPE = Rule(CHANNELS, 28, "groups of link scope", _LINK_SCOPE, does=_CLASSED, goto=SENDERS)
CLOCK = Rule(CHANNELS, 27, "a group of PTP or NTP", by=_PREFIX, does=_CLASSED, goto=SENDERS)
DISCOVERY = Rule(CHANNELS, 26, "a discovery group", by=_PREFIX, does=_CLASSED, goto=SENDERS)
BYPASS = Rule(CHANNELS, 23, "a bypass that passes through", by="in_port eth_dst", does="output")
BYPASS_END = Rule(
    CHANNELS,
    22,
    "a channel that leaves a bypass",
    by=f"in_port eth_dst {_STREAM}",
    does="address queue output pop group",
)
STRAY_LABEL = Rule(
    CHANNELS,
    21,
    "other frames with a bypass's label",
    [{"eth_dst": ("07:00:00:00:00:00", "ff:00:00:00:00:00")}],
)
# The priorities in this table are all above the first release's, so an upgrade overlaps none.
CHANNEL = Rule(
    CHANNELS, 20, "a channel", by=f"in_port {_STREAM}", does="meter queue output pop group"
)
OFF_TREE = Rule(CHANNELS, 14, "streams that come off their tree", _MULTICAST, by="in_port")
# A switch that takes a second tag for the frame's type cannot match the stream, or see a report.
HIDDEN_MULTICAST = Rule(
    CHANNELS,
    13,
    "IP multicast behind two tags",
    [{**tag, "eth_dst": prefix} for tag in SECOND_TAG.matches for prefix in _MULTICAST_MACS],
    goto=PUNT,
)
NEW_SOURCE = Rule(CHANNELS, 12, "new sources", _MULTICAST, goto=PUNT)
FLOODED = Rule(CHANNELS, 11, "broadcast", [_GROUP_ADDRESS], does=_CLASSED, goto=SENDERS)
UNICAST = Rule(CHANNELS, 10, "unicast", goto=SENDERS)

SENDER_LIMIT = Rule(
    SENDERS,
    3,
    "what a host floods",
    [{"metadata": (LIMITED, LIMITED)}],
    by="in_port eth_src vlan_vid",
    does="meter",
    goto=DESTINATIONS,
)
KNOWN_SENDER = Rule(
    SENDERS, 2, "a host of this switch", by="in_port eth_src vlan_vid", goto=DESTINATIONS
)
FROM_LINK = Rule(SENDERS, 1, "a link", by="in_port", goto=DESTINATIONS)
NEW_SENDER = Rule(SENDERS, 0, "new hosts", goto=PUNT)

STAMPED_ON_TREE = Rule(
    DESTINATIONS,
    9,
    "unrouted unicast on the spanning tree",
    [_HOST_ADDRESS],
    by="in_port vlan_vid",
    goto=LIMIT,
)
OFF_FLOODING_TREE = Rule(
    DESTINATIONS, 8, "broadcast off the spanning tree", [_GROUP_ADDRESS], by="in_port"
)
METERED_BOND_FLOOD = Rule(
    DESTINATIONS,
    7,
    "marked broadcast from a bond",
    [_GROUP_ADDRESS],
    by="in_port metadata vlan_vid",
    does=f"meter {_COPIES}",
)
BOND_FLOOD = Rule(
    DESTINATIONS, 6, "broadcast from a bond", [_GROUP_ADDRESS], by="in_port vlan_vid", does=_COPIES
)
METERED_FLOOD = Rule(
    DESTINATIONS,
    5,
    "marked broadcast",
    [_GROUP_ADDRESS],
    by="metadata vlan_vid",
    does=f"meter {_COPIES}",
)
HOST_RESOLUTION = Rule(
    DESTINATIONS,
    4,
    "ARP and neighbour discovery for a host, without table 5",
    _RESOLUTION,
    by="eth_dst vlan_vid",
    does="pop output",
)
HOST = Rule(
    DESTINATIONS,
    3,
    "a host",
    by="eth_dst vlan_vid",
    does="write-actions write-metadata",
    goto=LIMIT,
)
HOST_DIRECT = Rule(
    DESTINATIONS, 3, "a host, without table 5", by="eth_dst vlan_vid", does="meter pop output"
)
UNROUTED_ON_LINK = Rule(
    DESTINATIONS, 2, "other unicast on a link", [_HOST_ADDRESS], "in_port", _TO_CONTROLLER
)
FLOOD = Rule(DESTINATIONS, 1, "broadcast", [_GROUP_ADDRESS], by="vlan_vid", does=_COPIES)
STAMPING = Rule(
    DESTINATIONS, 1, "unrouted unicast", [_HOST_ADDRESS], by="vlan_vid", does="push tag", goto=PUNT
)
NEW_DESTINATION = Rule(DESTINATIONS, 0, "unknown destinations", goto=PUNT)

PORT_COPY = Rule(
    PUNT, 1, "a host port", by="in_port", actions=_TO_CONTROLLER, does="meter", goto=LIMIT
)
PORT_PUNT = replace(PORT_COPY, purpose="a host port, without table 5 or VLANs", goto=None)
OTHER_COPY = Rule(PUNT, 0, "the rest", actions=_TO_CONTROLLER, goto=LIMIT)
OTHER_PUNT = replace(OTHER_COPY, purpose="the rest, without table 5 or VLANs", goto=None)

# Broadcast has its class where a port would be in its metadata. The others may have any tag.
ONLY_PUNTED = Rule(
    LIMIT,
    6,
    "frames for the controller only",
    [_GROUP_ADDRESS, *PROBES.matches, *OWN_FRAMES.matches],
)
STAMPED_FOR_HOST = Rule(
    LIMIT, 5, "unrouted unicast for a host here", by="eth_dst vlan_vid", does="meter tag pop output"
)
STAMPED_RESOLUTION = Rule(
    LIMIT, 4, "unrouted ARP and neighbour discovery", _RESOLUTION, "vlan_vid", does="output group"
)
STAMPED_ONWARD = Rule(LIMIT, 3, "other unrouted unicast", by="vlan_vid", does="meter output group")
UNMETERED = Rule(LIMIT, 2, "ARP and neighbour discovery", _RESOLUTION)
LINK_LIMIT = Rule(LIMIT, 1, "unicast that leaves by a link", by="metadata", does="meter")
NO_LIMIT = Rule(LIMIT, 0, "the rest")

RULES = [value for value in list(globals().values()) if isinstance(value, Rule)]
"""All the rules above, in that order."""
