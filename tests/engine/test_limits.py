"""Other traffic is held to what reservations leave, and what the network needs still passes."""

import logging

import pytest

from densecast.views.explanation import explain
from tests.emulator.meters import KBPS
from tests.emulator.switch import CHANGES, METER_MOD
from tests.rig import GROUP, GROUP6, ports

GROUPS = [f"239.1.0.{n}" for n in range(1, 5)]
SHORTEST = {"policy": "shortest-path"}


@pytest.fixture
def make(make_rig):
    """A source and a downloader's server on s1, and a viewer and the downloader on the last."""

    def make(switches=2, prepare=None, seed=0, channels=None, **links):
        rig = make_rig(
            f"linear:{switches}",
            [1, switches, 1, switches],
            prepare,
            seed,
            admission=SHORTEST,
            links={"capacity": "5Mbit", **links},
            channels=channels or [{"group": g, "rate": "1Mbit"} for g in ("239.1.0.0/16", GROUP6)],
        )
        rig.unicast(*rig.hosts[2:], 0)
        return rig

    return make


def allowed_bps(rig, sender, frame):
    """For each link that a frame crosses, the tightest meter that it meets at that switch."""
    allowed = {}
    for port, exit in rig.network.departures(sender.port, frame, punts=False):
        meters = [rig.switches[port.switch].pipeline.meters[id] for id in exit.meters]
        rates = [1000 * meter.rate for meter in meters if meter.flags & KBPS]
        if port in rig.network.peers:
            allowed[port] = min(rates, default=float("inf"))
    return allowed


def meter_changes(rig):
    return rig.heard(METER_MOD)


def carried_bps(rig, port, seconds):
    before = rig.network.state(port).sent
    rig.wait(seconds)
    return 8 * (rig.network.state(port).sent - before) / seconds


@pytest.mark.parametrize("group", [GROUP, GROUP6])
@pytest.mark.parametrize("family", ["address", "address6"])
def test_a_flood_gets_what_the_stream_leaves(make, group, family):
    rig = make()
    source, viewer, server, client = rig.hosts
    rig.send(source, group)
    rig.join(viewer, group)
    rig.send(server, getattr(client, family), 10_000_000)
    rig.wait(1)
    assert 3_500_000 <= carried_bps(rig, rig.cable(1, 2), 3) <= 5_000_000
    assert rig.received_bps(1)[source, group, viewer.port] == pytest.approx(1_000_000)


@pytest.mark.parametrize("to", ["255.255.255.255", "224.0.0.251", "ff02::fb", "10.0.9.9"])
def test_flooded_traffic_cannot_crowd_a_stream_out_either(make, to):
    rig = make()
    source, viewer, server, _ = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.send(server, to, 10_000_000)
    rig.wait(1)
    assert carried_bps(rig, rig.cable(1, 2), 3) <= 5_000_000


@pytest.mark.parametrize("seed", range(4))
def test_the_meter_is_tight_before_a_graft_and_loose_only_after_a_prune(make, seed):
    rig = make(4, seed=seed)
    source, viewer, server, client = rig.hosts
    for group in GROUPS:
        rig.send(source, group)
    download = server.datagram(client.address)

    def check():
        routes = [rig.route(source, group) for group in GROUPS]
        for port, other_bps in allowed_bps(rig, server, download).items():
            if streams := sum((port.switch, port.switch + 1) in route for route in routes):
                assert streams * 1_000_000 + other_bps <= 5_000_000

    rig.after_each_message = check
    for change in (rig.join, rig.leave):
        for group in GROUPS:
            change(viewer, group)
            assert bool(rig.reached(source, group)) == (change == rig.join)
            rig.wait(0.5)
    rig.after_each_message = lambda: None
    rig.wait(5)
    assert min(allowed_bps(rig, server, download).values()) >= 4_500_000
    assert rig.refusals() == []


def test_joins_on_a_roomy_link_change_no_meter(make):
    rig = make(capacity="10Gbit")
    source, viewer, *_ = rig.hosts
    groups = [f"239.1.1.{n}" for n in range(20)]
    for group in groups:
        rig.send(source, group)
    rig.join(viewer, groups[0])
    rig.wait(1)
    before = [set(switch.pipeline.meters) for switch in rig.switches.values()]
    changes = meter_changes(rig)
    for group in groups[1:]:
        rig.join(viewer, group)
    policers = len(set(rig.switches[1].pipeline.meters) - before[0])
    assert meter_changes(rig) - changes == policers < len(groups)


def test_address_resolution_reports_and_probes_pass_a_full_link(make):
    rig = make(capacity="4Mbit")
    source, viewer, server, client = rig.hosts
    for group in GROUPS:
        rig.send(source, group)
        rig.join(viewer, group)
    rig.send(server, client.address, 50_000_000)
    rig.send(server, "255.255.255.255", 50_000_000)
    for _ in range(8):
        rig.wait(1)
        for frame in (
            server.broadcast(),
            server.arp_reply(client),
            server.solicitation(client),
            server.advertisement(client),
        ):
            assert rig.copies(server, frame)[client.port] == 1
    assert all(rig.reached(source, group) == ports(viewer) for group in GROUPS)
    rig.leave(viewer)
    assert not rig.reached(source)


def test_what_the_meter_drops_is_measured_as_load(make):
    rig = make()
    source, viewer, server, client = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.send(server, client.address, 4_800_000)
    rig.wait(6)
    link = rig.ledger.network.links[rig.cable(1, 2)]
    assert link.other_bps == pytest.approx(4_800_000, rel=0.1)
    rig.send(server, client.address, 0)
    rig.wait(8)
    assert link.other_bps == 0


@pytest.mark.parametrize("share", [0, 0.6])
def test_streams_may_claim_their_share_from_a_download(make, share):
    rig = make(stream_share=share)
    source, viewer, server, client = rig.hosts
    rig.send(server, client.address, 5_000_000)
    for group in GROUPS:
        rig.send(source, group)
    rig.wait(4)
    for group in GROUPS:
        rig.join(viewer, group)
    rig.wait(2)
    assert sum(bool(rig.reached(source, group)) for group in GROUPS) == 5 * share
    assert "stream_share" in " ".join(explain(rig.engine.view, viewer.address, GROUPS[3])["text"])
    assert carried_bps(rig, rig.cable(1, 2), 8) <= 5_050_000
    assert sum(bool(rig.reached(source, group)) for group in GROUPS) == 5 * share


def test_a_limited_host_port_is_metered_too(make):
    rig = make(capacity="100Mbit", ports=[{"switch": 2, "port": 2, "capacity": "2.5Mbit"}])
    source, viewer, server, _ = rig.hosts
    for group in GROUPS:
        rig.send(source, group)
        rig.join(viewer, group)
    assert [bool(rig.reached(source, group)) for group in GROUPS] == [True, True, False, False]
    assert "port 2" in " ".join(explain(rig.engine.view, viewer.address, GROUPS[3])["text"])
    rig.unicast(server, viewer, 10_000_000)
    rig.wait(1)
    assert carried_bps(rig, viewer.port, 3) <= 2_500_000


def test_key_frames_pass_the_policer_whole(make):
    rig = make()
    source, viewer, *_ = rig.hosts
    rig.send(source, rate_bps=300_000)
    rig.join(viewer)
    key_frame = source.datagram(GROUP, b"key frame")
    for _ in range(10):
        rig.network.carry(source.port, key_frame, 40_000)
        rig.wait(0.5)
    assert rig.network.arrived[viewer.port, key_frame] == 10 * 32


@pytest.mark.parametrize(
    "lack", [{"room": {"meter": 0}}, {"max_meter": 0}, {"band_types": 1 << 2}], ids=str
)
def test_a_switch_with_no_meters_that_drop_serves_all_the_same(make, caplog, lack):
    caplog.set_level(logging.INFO, "densecast")
    rig = make(prepare=lambda rig: vars(rig.switches[1].pipeline).update(lack))
    source, viewer, server, client = rig.hosts
    rig.send(source)
    rig.join(viewer)
    assert (rig.reached(source), rig.reached(server, client.address)) == (
        ports(viewer),
        ports(client),
    )
    assert [kind for kind, *_ in rig.refusals() if kind in CHANGES] == []
    assert caplog.text.count("s1 has no meters") == 1


def test_each_switch_numbers_its_own_meters(make_rig):
    def prepare(rig):
        for switch in rig.switches.values():
            switch.pipeline.max_meter = 16

    rig = make_rig("linear:2", [1, 2, 2], prepare, links={"capacity": "100Mbit"})
    busy, source, viewer = rig.hosts
    for n in range(30):
        rig.send(busy, f"239.2.0.{n}")
    rig.send(source, rate_bps=5_000_000)
    rig.join(viewer)
    rig.wait(2)
    assert 1_000_000 <= rig.received_bps(2)[source, GROUP, viewer.port] <= 1_150_000
    assert rig.refusals() == []


def test_broadcasts_are_freed_once_a_full_link_has_failed(make):
    rig = make(capacity="1Mbit")
    source, viewer, server, _ = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.send(server, "224.0.0.251", 5_000_000)
    rig.wait(3)
    assert rig.received_bps(1)[server, "224.0.0.251", source.port] == pytest.approx(5_000_000)


def test_the_room_of_a_silent_source_is_kept_for_its_return(make):
    rig = make()
    source, viewer, server, client = rig.hosts
    rig.send(source, rate_bps=0)
    rig.join(viewer)
    rig.wait(8)
    assert rig.ledger.network.links[rig.cable(1, 2)].reserved_bps == 0
    assert allowed_bps(rig, server, server.datagram(client.address))[rig.cable(1, 2)] <= 4_000_000


def test_a_restart_loosens_no_limit(make):
    rig = make(ports=[{"switch": 2, "port": 2, "capacity": "2.5Mbit"}])
    source, viewer, server, client = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.wait(1)
    changes = meter_changes(rig)
    rig.restart()
    rig.wait(3)
    assert meter_changes(rig) == changes
    assert allowed_bps(rig, server, server.datagram(client.address))[rig.cable(1, 2)] <= 4_000_000


def test_streams_and_nothing_else_go_to_the_stream_queue(make):
    rig = make(stream_queue=3)
    source, viewer, server, client = rig.hosts
    rig.send(source)
    for host in (viewer, client):
        rig.join(host)
    for host, to, queues in ((source, GROUP, [3, 3, 3]), (server, client.address, [0, 0])):
        departures = rig.network.departures(host.port, host.datagram(to), punts=False)
        assert [exit.queue for _, exit in departures] == queues


@pytest.mark.parametrize("zapping", [False, True])
def test_a_busy_link_gives_back_the_room_of_a_stream_that_has_ended(make, zapping):
    rates = {GROUPS[0]: "6Mbit", GROUPS[1]: "100kbit", GROUPS[2]: "100kbit"}
    rig = make(capacity="10Mbit", channels=[{"group": g, "rate": r} for g, r in rates.items()])
    source, viewer, server, downloader = rig.hosts
    for group, rate_bps in zip(rates, (6_000_000, 100_000, 100_000)):
        rig.send(source, group, rate_bps)
        rig.join(viewer, group)
    rig.send(server, downloader.address, 9_000_000)
    rig.wait(5)
    rig.leave(viewer, GROUPS[0])
    for second in range(6):
        rig.send(server, downloader.address, 9_000_000 + second % 2 * 1_000_000)
        if zapping:
            (rig.join if second % 2 else rig.leave)(viewer, GROUPS[2])
        rig.wait(1)
    assert rig.received_bps(2)[server, downloader.address, downloader.port] > 7_500_000


def test_no_join_leaves_a_meter_looser_than_its_link_needs(make):
    """The share for flooded frames halves in steps, and unicast's then rises."""
    rates = {"239.1.0.0/16": "100kbit", GROUP: "4Mbit"}
    rig = make(capacity="10Mbit", channels=[{"group": g, "rate": r} for g, r in rates.items()])
    source, viewer, server, downloader = rig.hosts
    frames = server.datagram(downloader.address), server.datagram("224.0.0.251")
    for small, group in enumerate(GROUPS):
        rig.send(source, group, 0)
        rig.join(viewer, group)
        others_bps = sum(allowed_bps(rig, server, frame)[rig.cable(1, 2)] for frame in frames)
        assert others_bps + 1.15 * (4_000_000 + 100_000 * small) <= 10_001_000


def test_a_calm_link_passes_the_largest_datagram_and_a_congested_one_no_long_burst(make):
    rig = make(capacity="10Mbit")
    source, viewer, server, client = rig.hosts
    rig.send(source)
    rig.join(viewer)
    datagram = server.datagram(client.address, b"large")

    def frames_passed():
        rig.wait(0.5)
        rig.network.arrived.clear()
        rig.network.carry(server.port, datagram, 54 * 1250)
        return rig.network.arrived[client.port, datagram]

    assert frames_passed() == 54
    rig.send(server, client.address, 12_000_000)
    rig.wait(4)
    rig.send(server, client.address, 0)
    assert frames_passed() < 10
    rig.wait(6)
    assert frames_passed() == 54


@pytest.mark.parametrize("to", ["224.0.0.251", "ff02::fb", "255.255.255.255"])
def test_one_host_that_floods_leaves_room_for_the_others(make_rig, to):
    rig = make_rig("linear:3", [1, 1, 2, 3], links={"capacity": "3Mbit"}, admission=SHORTEST)
    loud, quiet, source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.send(loud, to, 2_000_000)
    rig.wait(3)
    rig.send(quiet, "224.0.0.251", 20_000)
    assert rig.received_bps(4)[quiet, "224.0.0.251", viewer.port] == pytest.approx(20_000)


@pytest.mark.parametrize("clock", ["224.0.1.129", "ff0e::181"])
def test_a_flood_leaves_room_for_a_clock_while_anyone_follows_it(make, clock):
    rig = make()
    master, follower, server, client = rig.hosts
    rig.send(master, clock, 6_000)
    rig.send(server, client.address, 10_000_000)
    rig.wait(4)
    rig.join(follower, clock)
    assert rig.reached(master, clock) >= ports(follower)
    rig.wait(1)
    assert 4_500_000 <= carried_bps(rig, rig.cable(1, 2), 3) <= 4_900_000
    rig.leave(follower, clock)
    rig.wait(3)
    assert carried_bps(rig, rig.cable(1, 2), 1) >= 10_000_000
