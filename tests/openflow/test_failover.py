"""Protected channels outlast the failure of a link, with the controller stopped."""

import pytest

from tests.emulator.pipeline import ALL
from tests.rig import GROUP, GROUP6, ports

OTHER = "239.2.0.1"
CHANNELS = [
    {"group": "239.1.0.0/16", "rate": "1Mbit", "protect": True},
    {"group": "ff05::/16", "rate": "1Mbit", "protect": True},
    {"group": OTHER, "rate": "1Mbit"},
]
SETTINGS = {"channels": CHANNELS, "links": {"capacity": "10Mbit"}}


def watch(rig, group=GROUP):
    source, *viewers = rig.hosts
    rig.send(source, group)
    for viewer in viewers:
        rig.join(viewer, group)


def assert_served(rig, group=GROUP):
    """Each viewer gets the very frame that was sent, once."""
    source, *viewers = rig.hosts
    frame = source.datagram(group)
    assert sorted(rig.network.deliveries(source, frame)) == sorted((v.port, frame) for v in viewers)


def assert_outlasts_each_failure(rig, group=GROUP):
    for port, peer in rig.network.peers.items():
        rig.network.state(port).live = rig.network.state(peer).live = False
        rig.network.severed = {port, peer}
        assert_served(rig, group)
        rig.network.state(port).live = rig.network.state(peer).live = True
    rig.network.severed = set()


@pytest.mark.parametrize("group", [GROUP, GROUP6])
@pytest.mark.parametrize(
    ("topology", "at"), [("ring:5", [1, 2, 3, 3, 4, 5]), ("fattree:4", [7, 8, 12, 15, 20])]
)
def test_any_one_link_may_fail(make_rig, topology, at, group):
    rig = make_rig(topology, at, **SETTINGS)
    watch(rig, group)
    assert_outlasts_each_failure(rig, group)
    assert rig.refusals() == []


def test_a_channel_in_a_vlan_is_protected_on_switches_that_allow_one_output(make_rig):
    def prepare(rig):
        for switch in rig.switches.values():
            switch.pipeline.limits.most_outputs = 1

    members = [{"switch": switch, "port": 3} for switch in (1, 2, 3)]
    vlans = [{"id": 10, "untagged": members}]
    rig = make_rig("ring:4", [1, 2, 3], prepare, vlans=vlans, **SETTINGS)
    watch(rig)
    assert_outlasts_each_failure(rig)


@pytest.mark.parametrize("seed", range(4))
def test_the_controller_repairs_and_protects_again_with_no_gap(make_rig, seed):
    rig = make_rig("fattree:4", [7, 8, 12, 15], seed=seed, **SETTINGS)
    watch(rig)
    source, *viewers = rig.hosts
    route = sorted(rig.route(source))
    failed = route[seed % len(route)]

    def check():  # A switch that turns takes both ways for a moment, so a copy may come twice.
        assert rig.network.receivers(source, source.datagram(GROUP)).keys() == ports(*viewers)

    rig.after_each_message = check
    rig.network.set_up(rig.cable(*failed), False)
    check()
    rig.wait(1)
    rig.network.set_up(rig.cable(*failed), True)
    rig.wait(3)
    assert_outlasts_each_failure(rig)


def test_a_frame_still_on_a_bypass_that_has_been_taken_up_reaches_no_viewer(make_rig):
    rig = make_rig("ring:4", [1, 2, 4], **SETTINGS)
    watch(rig)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.wait(1)
    assert not rig.ledger.bypasses()
    labelled = bytes.fromhex("070102030405") + rig.hosts[0].datagram(GROUP)[6:]
    assert not rig.network.carry(rig.cable(4, 1), labelled)


def test_a_restart_changes_no_entry(make_rig):
    rig = make_rig("ring:4", [1, 2, 3, 4], **SETTINGS)
    watch(rig)
    rig.wait(3)
    before = [switch.pipeline.contents() for switch in rig.switches.values()]
    rig.after_each_message = lambda: assert_outlasts_each_failure(rig)
    rig.restart()
    rig.wait(3)
    assert [switch.pipeline.contents() for switch in rig.switches.values()] == before


def test_channels_share_a_bypass_and_an_unprotected_one_adds_only_its_own_flows(make_rig):
    rig = make_rig("ring:4", [1, 2], **SETTINGS)
    for host in rig.hosts:
        rig.put(host, host.broadcast())

    def held():
        pipelines = [switch.pipeline for switch in rig.switches.values()]
        return sum(len(p.flows()) for p in pipelines), sum(len(p.groups) for p in pipelines)

    flows, groups = held()
    watch(rig, OTHER)
    assert held() == (flows + 2, groups)
    watch(rig)
    with_one = held()
    watch(rig, "239.1.0.2")
    assert held() == (with_one[0] + 3, 1)
    for group in (GROUP, "239.1.0.2"):
        rig.leave(rig.hosts[1], group)
    rig.wait(3)
    assert held() == (flows + 4, groups)


def test_a_switch_without_such_groups_still_serves_its_viewers(make_rig):
    def prepare(rig):
        rig.switches[1].pipeline.group_types = {ALL}

    rig = make_rig("ring:4", [1, 2], prepare, **SETTINGS)
    watch(rig)
    assert_served(rig)
    (channel,) = rig.ledger.channels.values()
    assert list(rig.ledger.unprotected(channel).values()) == ["no failover"]
