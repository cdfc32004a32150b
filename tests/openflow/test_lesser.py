"""Switches that can do less than Open vSwitch, or that do it otherwise."""

import pytest

from densecast.openflow.pipeline.tables import CHANNELS
from tests.emulator import meters
from tests.emulator.limits import Limits
from tests.rig import GROUP, GROUP6, ports

FLOW_DUMP, PORT_COUNTS, GROUP_DUMP, METER_DUMP = 1, 4, 7, 10
NO_IPV6 = ("ipv6_src", "ipv6_dst", "icmpv6_type")
UNKNOWN_ERROR = 5, 0
TEN_GBIT = range(1, 10**7 + 1)


def lesser(*switches, **traits):
    """Give some switches, or all, these limits, or attributes of theirs or their pipeline's."""

    def prepare(rig):
        for switch in map(rig.switches.get, switches or rig.switches):
            for name, value in traits.items():
                holders = switch.pipeline.limits, switch.pipeline, switch
                setattr(next(each for each in holders if hasattr(each, name)), name, value)

    return prepare


LESSER = {
    "rounded rates": ({"meter_rate_step": 64}, "reads some entries back otherwise"),
    "no cookies": ({"keeps_cookies": False}, "keeps no cookies"),
    "blurred masks": ({"blurs_masks": True}, "reads some entries back otherwise"),
    "no deletions": ({"refuses_deletions": True}, "refuses to delete entries"),
    "no metadata": ({"lacks": ["metadata"]}, "has no metadata"),
    "no action set": ({"lacks": ["write"]}, "has no metadata"),
    "five tables": ({"tables": 5}, "no sixth table"),
    "five tables, undeclared": ({"tables": 5, "declared_tables": 254}, "no sixth table"),
    "capped rates": ({"meter_rates": TEN_GBIT}, "has no meters above 10Gbit"),
    "capped rates, vague": ({"meter_rates": TEN_GBIT, "error": (12, 0)}, "no meters above 10Gbit"),
    "low cap": ({"meter_rates": range(1, 10**6 + 1)}, "has no meters above 1Gbit"),
    "rates in steps": ({"meter_rates": range(64, 2**32, 64)}, "they are rounded"),
    "no low rates": ({"meter_rates": range(200, 2**32)}, "they are rounded"),
    "plain meters": ({"meter_flags": meters.KBPS}, "take no burst size"),
    "band type as a number": ({"band_types": 1}, None),
    "low ids only": ({"highest_id": 64}, None),
    "one output": ({"most_outputs": 1}, "flooding by a group"),
    "two buckets": ({"most_buckets": 2}, None),
    "no IPv6": ({"lacks": NO_IPV6}, "IPv4 works"),
    "no IPv6, vague": ({"lacks": NO_IPV6, "error": UNKNOWN_ERROR}, "IPv4 works"),
    "no VLANs": ({"lacks": ["vlan_vid", "pop_vlan"]}, "only untagged works"),
    "no rewriting": ({"lacks": ["set_eth_dst"]}, None),
    "garbled flows": ({"garbled_statistics": {FLOW_DUMP}}, "does not list its flows"),
    "refused groups": ({"refused_statistics": {GROUP_DUMP}}, "does not list its groups"),
    "all at once": (
        {
            "lacks": ["metadata", *NO_IPV6],
            "most_outputs": 1,
            "meter_rates": TEN_GBIT,
            "meter_rate_step": 64,
            "meter_flags": meters.KBPS | meters.BURST,
            "band_types": 1,
            "keeps_cookies": False,
        },
        "IPv4 works",
    ),
}


@pytest.mark.parametrize(("traits", "words"), LESSER.values(), ids=LESSER)
def test_a_lesser_switch_forwards_protects_settles_and_is_named_once(
    make_rig, caplog, traits, words
):
    rig = make_rig("linear:2", [1, 2, 2, 2, 1, 2], lesser(**traits), links={"capacity": "4Mbit"})
    source, *viewers, leaver, sender, sink = rig.hosts
    rig.send(source)
    for host in (*viewers, leaver):
        rig.join(host)
    rig.leave(leaver)
    rig.send(sender, "239.1.0.2")
    rig.join(sink, "239.1.0.2")
    rig.leave(sink, "239.1.0.2")
    rig.unicast(sender, sink, 20_000_000)
    rig.wait(10)
    errors, changes = rig.dropped["switch_error"], rig.changes_sent()
    rates = rig.received_bps(6)

    assert rig.reached(source) == ports(*viewers)
    assert rig.reached(sender, "239.1.0.2") == set()
    assert [rates[source, GROUP, host.port] for host in viewers] == pytest.approx([1e6] * 2)
    assert 1_500_000 < rates[sender, sink.address, sink.port] < 3_000_000
    assert sink.port in rig.network.receivers(sender, sender.datagram(sink.address))
    assert rig.network.receivers(sink, sink.broadcast()) == dict.fromkeys(ports(*rig.hosts[:-1]), 1)
    assert rig.changes_sent() == changes
    assert rig.dropped["switch_error"] == errors or "refused_statistics" in traits
    assert rig.service.fabric.protects(rig.cable(1, 2))
    assert "someone else" not in caplog.text
    assert "foreign" not in caplog.text
    limits = rig.service.fabric.conditions[2].limits
    assert [words in clause for clause in limits].count(True) == 1 if words else not limits, limits
    said = [line[3:] for line in caplog.messages if line.startswith("s2 has")]
    assert set(said) <= set(limits)
    assert all(caplog.messages.count(f"s2 {clause}") == 1 for clause in limits)


@pytest.mark.parametrize("name", ["no cookies", "rounded rates", "garbled flows", "all at once"])
def test_a_restart_on_a_lesser_switch_darkens_nobody(make_rig, name):
    rig = make_rig("linear:2", [1, 2, 2], lesser(**LESSER[name][0]))
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    rig.wait(1)

    def check():
        assert rig.reached(source) == ports(*viewers)

    rig.after_each_message = check
    rig.restart()
    rig.wait(6)


def test_a_silent_viewer_expires_on_a_switch_that_reads_entries_back_otherwise(make_rig):
    igmp = {"query_interval": 4, "query_response_interval": 1}
    rig = make_rig("linear:2", [1, 2], lesser(meter_rate_step=64, keeps_cookies=False), igmp=igmp)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.silence(viewer)
    rig.wait(14)
    assert rig.reached(source) == set()


def test_a_source_is_measured_on_a_switch_that_keeps_no_cookies(make_rig):
    rig = make_rig("linear:2", [1, 2], lesser(keeps_cookies=False), source_timeout=4)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(10)
    assert (rig.reached(source), rig.ledger.settled.requests) == (ports(viewer), 1)
    rig.streams.clear()
    rig.wait(10)
    assert not rig.ledger.channels


def test_without_metadata_arp_still_passes_a_flooded_link(make_rig):
    rig = make_rig("linear:2", [1, 2], lesser(lacks=["metadata"]))
    sender, sink = rig.hosts
    rig.unicast(sender, sink, 100_000)
    rig.wait(1)
    reply = sender.datagram(sink.address)[:6] + sender.broadcast()[6:]
    unicast, arp = (
        rig.network.departures(sender.port, frame, punts=False)[0][1].meters
        for frame in (sender.datagram(sink.address), reply)
    )
    assert len(unicast) == 1
    assert unicast[0] not in arp


def test_an_ipv6_channel_goes_round_a_switch_without_ipv6(make_rig):
    rig = make_rig("ring:5", [1, 3], lesser(2, lacks=NO_IPV6))
    source, viewer = rig.hosts
    errors = rig.dropped["switch_error"]
    rig.send(source, GROUP6)
    rig.join(viewer, GROUP6)
    assert rig.route(source, GROUP6) == {(1, 5), (5, 4), (4, 3)}
    assert rig.dropped["switch_error"] == errors


@pytest.mark.parametrize(
    "traits",
    [
        {"tables": 1},
        {"tables": 1, "declared_tables": 254},
        {"lacks": ["goto"]},
        {"most_outputs": 1, "room": {"group": 0}},
    ],
    ids=["one table", "one table, undeclared", "no goto", "no copies"],
)
def test_an_unusable_switch_is_named_once_left_empty_and_routed_around(make_rig, caplog, traits):
    rig = make_rig("ring:5", [1, 3], lesser(2, **traits))
    source, viewer = rig.hosts
    errors = rig.dropped["switch_error"]
    rig.send(source)
    rig.join(viewer)
    rig.wait(7)
    assert rig.route(source) == {(1, 5), (5, 4), (4, 3)}
    assert caplog.text.count("s2 is unusable") == 1
    assert (rig.dropped["switch_error"], rig.switches[2].pipeline.contents()) == (errors, {})
    assert not rig.service.fabric.conditions[2].usable
    assert 2 not in rig.engine.view.switches


@pytest.mark.parametrize("shared", [False, True], ids=["one table full", "all tables full"])
def test_an_admitted_channel_displaces_the_drop_of_an_unwatched_one(make_rig, shared):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    for host in rig.hosts:
        rig.put(host, host.broadcast())
    pipeline = rig.switches[1].pipeline
    if shared:
        pipeline.limits = Limits(most_flows=len(pipeline.flows()) + 3)
    else:
        pipeline.room[CHANNELS] = len(pipeline.tables[CHANNELS]) + 3
    for n in range(2, 8):
        rig.send(source, f"239.1.0.{n}", 10_000)
    rig.send(source)
    rig.join(viewer)
    assert rig.reached(source) == ports(viewer)
    assert rig.received_bps(12)[source, GROUP, viewer.port] == pytest.approx(1e6)


def test_a_refused_change_leaves_a_trees_existing_viewers_served(make_rig):
    rig = make_rig("linear:2", [1, 2, 2])
    source, viewer, newcomer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.switches[2].pipeline.limits = Limits(most_outputs=1, lacks=["group"], error=UNKNOWN_ERROR)

    def check():
        assert rig.reached(source) == ports(viewer)

    rig.after_each_message = check
    rig.join(newcomer)
    rig.wait(1)
    assert rig.refusals()
    assert len([request for request in rig.ledger.requests() if request.status == "admitted"]) == 1


def test_a_switch_that_counts_no_bytes_ends_no_channel_and_says_so(make_rig):
    rig = make_rig("linear:2", [1, 2], lesser(counts_bytes=False), source_timeout=4)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(10)
    assert (rig.reached(source), rig.ledger.settled.requests) == (ports(viewer), 1)
    assert sum("counts no bytes" in limit for limit in rig.service.fabric.conditions[1].limits) == 2


@pytest.mark.parametrize("subject", [FLOW_DUMP, GROUP_DUMP, METER_DUMP])
def test_an_audit_goes_on_after_a_refused_dump(make_rig, caplog, subject):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.switches[2].refused_statistics = {subject}
    rig.wait(6)
    assert caplog.text.count("s2 does not list its") == 1
    rig.switches[2].delete_flows(CHANNELS)
    rig.wait(6)
    assert rig.reached(source) == ports(viewer)
    rig.switches[2].refused_statistics = set()
    rig.wait(6)
    assert rig.service.fabric.conditions[2].limits == ()


def test_a_switch_with_4200_ports_floods_to_all_of_them(make_rig):
    rig = make_rig("linear:2", [1], lesser(room={"meter": 0}))
    (host,) = rig.hosts
    many = [rig.network.add_port(1) for _ in range(4200)]
    rig.put(host, host.broadcast())
    numbers, plan = tuple(port.number for port in many), rig.engine.forwarding.plan(1)
    rig.engine.forwarding.plan = lambda _: plan._replace(edges=numbers)
    rig.service.fabric.installer.renew(1)
    rig.service.fabric.sessions[1].send_frame(numbers, b"a frame".ljust(1500))
    rig.settle()
    assert rig.network.receivers(host, host.broadcast()).keys() == set(many)
    assert {port for port, frame in rig.network.handed_out if b"a frame" in frame} == set(many)


def test_the_largest_packet_in_harms_nothing(make_rig, caplog):
    rig = make_rig("linear:2", [1, 1, 1])
    sender, *others = rig.hosts
    rig.network.punt(sender.port, sender.broadcast().ljust(0xFFFF - 42, b"\0"))
    rig.settle()
    assert rig.copies(sender, sender.broadcast()).keys() == ports(*others)
    assert "Traceback" not in caplog.text
