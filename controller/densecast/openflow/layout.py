"""The five tables. docs/switches.md draws them."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from densecast.engine.forwarding import Hop, SwitchPlan
from densecast.network.ports import LOCAL
from densecast.network.probes import ETHERTYPE
from densecast.openflow.entries import FIRST_HOP, Entry, Flow, Group, Meter, match

CLASSIFY, CHANNELS, SENDERS, DESTINATIONS, PUNT = TABLES = range(5)
CONTROLLER = 0xFFFFFFFD
BACKSTOP = 5
"""A port's meter passes this many times its limit. The controller, which can tell hosts apart,
enforces the limit itself."""

_IPV4 = 0x0800
_GROUP_BIT = ("01:00:00:00:00:00", "01:00:00:00:00:00")
_FIXED = (
    Flow(CLASSIFY, 3, match(eth_type=ETHERTYPE), goto=PUNT),
    Flow(CLASSIFY, 3, match(eth_type=_IPV4, ip_proto=2), goto=PUNT),
    Flow(CLASSIFY, 2, match(eth_type=_IPV4, ipv4_dst=("224.0.0.0", "255.255.255.0")), goto=SENDERS),
    Flow(CLASSIFY, 1, match(eth_type=_IPV4, ipv4_dst=("224.0.0.0", "240.0.0.0")), goto=CHANNELS),
    Flow(CLASSIFY, 0, (), goto=SENDERS),
    Flow(CHANNELS, 0, (), goto=PUNT),
    Flow(SENDERS, 0, (), goto=PUNT),
    Flow(DESTINATIONS, 0, (), goto=PUNT),
    Flow(PUNT, 0, (), outputs=(CONTROLLER,)),
)

Supports = Callable[[Entry], bool]


def base_entries(plan: SwitchPlan, supports: Supports) -> Iterator[Entry]:
    yield from _FIXED
    for port in plan.blocked:
        yield Flow(CHANNELS, 1, match(in_port=port))
        yield Flow(SENDERS, 1, match(in_port=port))
    for port in plan.trunks:
        yield Flow(CHANNELS, 1, match(in_port=port))
        yield Flow(SENDERS, 1, match(in_port=port), goto=DESTINATIONS)
        if port not in plan.flooding_trunks:
            yield Flow(DESTINATIONS, 2, match(in_port=port, eth_dst=_GROUP_BIT))
    # OpenFlow sends nothing back out of the port it came in by, so one flow serves for all.
    flood = tuple(sorted(plan.edges + plan.flooding_trunks))
    yield Flow(DESTINATIONS, 1, match(eth_dst=_GROUP_BIT), outputs=flood)
    for mac, port in plan.senders.items():
        yield Flow(SENDERS, 1, match(in_port=port, eth_src=mac), goto=DESTINATIONS)
    for mac, port in plan.next_hops.items():
        yield Flow(DESTINATIONS, 1, match(eth_dst=mac), outputs=(port,))
    rate = min(BACKSTOP * plan.packet_ins_per_port, 10**6)
    for port in plan.edges:
        if supports(meter := Meter(1 if port == LOCAL else 2 * port + 1, rate, rate)):
            yield meter
            yield Flow(PUNT, 1, match(in_port=port), outputs=(CONTROLLER,), meter=meter.id)


def hop_entries(number: int, hop: Hop, supports: Supports) -> Iterator[Entry]:
    """Groups are scarce in hardware, so only a fork uses one."""
    outputs, group_id, meter_id = hop.outputs, None, None
    if len(outputs) > 1 and supports(group := Group(number, outputs)):
        yield group
        outputs, group_id = (), group.id
    kbps = min(-(-hop.policed_bps // 1000), 2**32 - 1)
    if kbps and hop.outputs and supports(meter := Meter(2 * number, kbps, max(64, kbps // 4))):
        yield meter
        meter_id = meter.id
    source, address, _ = hop.channel
    fields = match(in_port=hop.in_port, eth_type=_IPV4, ipv4_src=source, ipv4_dst=address)
    yield Flow(CHANNELS, 2, fields, number | FIRST_HOP * hop.first, outputs, group_id, meter_id)
