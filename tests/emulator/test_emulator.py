"""The emulated switch is as strict as OpenFlow 1.3, judged by Ryu's messages and dpkt's frames."""

import random

import dpkt
import pytest

from densecast.formats.topologies import load_topology
from tests.emulator.frames import tagged
from tests.emulator.hosts import ALLOW, V2
from tests.emulator.network import Network
from tests.rig import GROUP, GROUP6, Datapath, ofp, parser

IP, IP6, TAGGED = {"eth_type": 0x0800}, {"eth_type": 0x86DD}, {"vlan_vid": (0x1000, 0x1000)}


class Bench:
    """One switch, with hosts on ports 2 to 4."""

    def __init__(self):
        self.now = 0.0
        self.network = Network(load_topology("linear:2"), lambda: self.now)
        self.hosts = [self.network.add_host(self.network.add_port(1)) for _ in range(3)]
        self.host, self.switch = self.hosts[0], self.network.switches[1]
        self.datapath = Datapath(self.switch)

    def tell(self, *messages):
        for message in messages:
            self.datapath.set_xid(message)
            message.serialize()
            self.datapath.send(message.buf)
        while self.switch.step() is not None:
            pass
        return list(self.datapath.messages())

    def flow(self, *instructions, match=None, **fields):
        fields = {"out_port": ofp.OFPP_ANY, "out_group": ofp.OFPG_ANY, **fields}
        match = parser.OFPMatch(**match or {})
        return parser.OFPFlowMod(self.datapath, match=match, instructions=instructions, **fields)

    def group(self, *buckets):
        buckets = [parser.OFPBucket(actions=actions) for actions in buckets]
        return parser.OFPGroupMod(self.datapath, group_id=1, buckets=buckets)

    def meter(self, unit, rate, burst, id=1):
        bands = [parser.OFPMeterBandDrop(rate, burst)]
        return parser.OFPMeterMod(self.datapath, 0, unit | ofp.OFPMF_BURST, id, bands)

    def out(self, frame):
        return [(port.number, out) for port, out in self.network.deliveries(self.host, frame)]


@pytest.fixture
def bench():
    return Bench()


def apply(*actions):
    return parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)


def write(*actions):
    return parser.OFPInstructionActions(ofp.OFPIT_WRITE_ACTIONS, actions)


to, goto, metered = (
    parser.OFPActionOutput,
    parser.OFPInstructionGotoTable,
    parser.OFPInstructionMeter,
)


@pytest.mark.parametrize(
    ("instructions", "match", "error"),
    [
        ([apply(parser.OFPActionGroup(1))], {}, "OFPBAC_BAD_OUT_GROUP"),
        ([metered(1)], {}, "OFPMMFC_UNKNOWN_METER"),
        ([goto(0)], {}, "OFPBIC_BAD_TABLE_ID"),
        ([], {"ipv4_dst": GROUP}, "OFPBMC_BAD_PREREQ"),
        ([], {**IP6, "icmpv6_type": 130}, "OFPBMC_BAD_PREREQ"),
        ([apply(parser.OFPActionPopVlan())], {}, "OFPBAC_MATCH_INCONSISTENT"),
        ([apply(parser.OFPActionSetField(vlan_vid=10))], TAGGED, "OFPBAC_BAD_SET_ARGUMENT"),
    ],
)
def test_a_flow_that_cannot_work_is_refused(bench, instructions, match, error):
    (reply,) = bench.tell(bench.flow(*instructions, match=match))
    assert error in ofp.ofp_error_code_to_str(reply.type, reply.code)
    assert not bench.switch.pipeline.contents()


@pytest.mark.parametrize("barrier", [False, True])
def test_only_a_barrier_keeps_a_flow_behind_its_group(barrier):
    refused = set()
    for seed in range(10):
        bench = Bench()
        bench.switch.shuffle = random.Random(seed)
        between = [parser.OFPBarrierRequest(bench.datapath)] * barrier
        bench.tell(bench.group([to(3)]), *between, bench.flow(apply(parser.OFPActionGroup(1))))
        refused.add(bool(bench.switch.refusals))
    assert refused == ({False} if barrier else {False, True})


def test_a_loose_delete_takes_narrower_flows_with_its_cookie_and_reports_them(bench):
    for cookie, match in enumerate([{}, IP, {**IP, "ip_proto": 2}, {**IP, "ip_proto": 6}]):
        bench.tell(bench.flow(match=match, cookie=cookie, flags=ofp.OFPFF_SEND_FLOW_REM))
    (removed,) = bench.tell(bench.flow(match=IP, command=ofp.OFPFC_DELETE, cookie_mask=1))
    assert (removed.cookie, removed.reason, removed.match["ip_proto"]) == (2, ofp.OFPRR_DELETE, 2)
    (reply,) = bench.tell(parser.OFPTableStatsRequest(bench.datapath))[:1]
    assert reply.body[0].active_count == 3


@pytest.mark.parametrize(("unit", "rate", "burst"), [("KBPS", 1000, 100), ("PKTPS", 100, 10)])
def test_a_meter_passes_its_rate_and_burst_and_counts_the_rest(bench, unit, rate, burst):
    bench.tell(bench.meter(getattr(ofp, f"OFPMF_{unit}"), rate, burst))
    bench.tell(bench.flow(metered(1), apply(to(3))))
    for _ in range(10):
        bench.now += 0.1
        bench.network.carry(bench.host.port, bench.host.datagram(GROUP), 37_500, seconds=0.1)
    (reply,) = bench.tell(parser.OFPMeterStatsRequest(bench.datapath))
    (stats,) = reply.body
    assert sum(bench.network.arrived.values()) == 110
    assert (stats.packet_in_count, stats.band_stats[0].byte_band_count) == (300, 190 * 1250)


def test_the_action_set_runs_last_and_each_bucket_tags_its_own_copy(bench):
    push = [parser.OFPActionPushVlan(), parser.OFPActionSetField(vlan_vid=0x1000 | 20)]
    bench.tell(bench.group([*push, to(3)], [to(4)]))
    mark = parser.OFPInstructionWriteMetadata(5, 7)
    first = apply(parser.OFPActionPopVlan()), write(parser.OFPActionGroup(1)), mark, goto(1)
    bench.tell(bench.flow(*first, match=TAGGED))
    frame = bench.host.datagram(GROUP)
    bench.tell(bench.flow(parser.OFPInstructionActions(ofp.OFPIT_CLEAR_ACTIONS, []), table_id=1))
    assert bench.out(tagged(frame, 10)) == []
    bench.tell(
        bench.flow(table_id=1, priority=2**16 - 1, match={"metadata": 5, "vlan_vid": 0, **IP})
    )
    assert bench.out(tagged(frame, 10)) == [(3, tagged(frame, 20)), (4, frame)]
    assert bench.out(frame) == bench.out(tagged(tagged(frame, 30), 10)) == []


def test_mld_is_matched_behind_its_hop_by_hop_header(bench):
    match = {**IP6, "ip_proto": 58, "icmpv6_type": 143, "ipv6_dst": ("ff02::", "ffff::")}
    bench.tell(bench.flow(apply(to(3)), match=match))
    assert bench.out(bench.host.join(GROUP6))
    assert not bench.out(bench.host.join(GROUP6, V2))


def test_hosts_frames_have_the_checksums_that_dpkt_computes(bench):
    host, other, _ = bench.hosts
    for frame in (
        *(host.join(group, version) for group in (GROUP, GROUP6) for version in (2, 3)),
        host.on(10).report((ALLOW, GROUP6, other.address6)),
        host.datagram(GROUP6),
        host.solicitation(other),
    ):
        packet = dpkt.ethernet.Ethernet(frame).data
        sent, packet.sum, packet.data.sum = bytes(packet), 0, 0
        assert bytes(packet) == sent
