"""Other people's entries in the switches."""

import pytest

from densecast.openflow.pipeline.tables import ADMIT
from tests.openflow.others import Other
from tests.rig import ofp, parser, ports
from tests.store.test_upgrade import as_released, each_release

KEEP = {"foreign_entries": "keep"}


def watching(make_rig, prepare=None, **settings):
    rig = make_rig("linear:2", [1, 2, 2], prepare, **settings)
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    rig.wait(2)  # What one host may flood follows a poll later.
    return rig


def is_served(rig):
    return rig.reached(rig.hosts[0]) == ports(*rig.hosts[1:])


def test_kept_entries_outlast_audits_a_reconnection_and_a_restart(make_rig):
    ours = watching(make_rig).switches[2].pipeline
    theirs = {}

    def prepare(rig):
        other = Other(rig.switches[2])
        other.furnish()
        other.group(*ours.groups)  # The very ids that we would have chosen.
        for id in ours.meters:
            other.meter(id)
        theirs.update(rig.switches[2].pipeline.contents())

    rig = watching(make_rig, prepare, openflow=KEEP)
    rig.wait(6)
    rig.disconnect(2)
    rig.connect(2)
    rig.wait(1)
    changes = rig.changes_sent()
    rig.restart()
    rig.wait(6)
    assert theirs.items() <= rig.switches[2].pipeline.contents().items()
    assert (is_served(rig), rig.changes_sent(), rig.refusals()) == (True, changes, [])


def test_beside_other_apps_entries_are_kept_by_default(make_rig):
    rig = watching(make_rig)
    rig.service.fabric.shares_manager = True
    rig.disconnect(2)
    Other(rig.switches[2]).furnish()
    before = rig.switches[2].pipeline.contents()
    rig.connect(2)
    rig.wait(6)
    assert rig.switches[2].pipeline.contents() == before


def test_an_id_that_another_takes_between_audits_is_stepped_around(make_rig):
    (id,) = watching(make_rig).switches[2].pipeline.groups
    rig = make_rig("linear:2", [1, 2, 2], openflow=KEEP)
    Other(rig.switches[2]).group(id)
    theirs = rig.switches[2].pipeline.groups[id]
    rig.send(rig.hosts[0])
    for viewer in rig.hosts[1:]:
        rig.join(viewer)
    rig.wait(6)
    assert (is_served(rig), rig.switches[2].pipeline.groups[id]) == (True, theirs)


def test_a_flow_that_can_take_traffic_is_named_while_it_is_there(make_rig, caplog):
    rig = watching(make_rig, openflow=KEEP)
    Other(rig.switches[2]).furnish()
    Other(rig.switches[2]).flow(priority=1)
    rig.wait(6)
    taking, hidden = rig.service.fabric.conditions[2].foreign
    assert "table=0,priority=100,eth_type=0x0800,ipv4_src=10.0.0.1,ipv4_dst=10.0.0.2" in taking
    assert "in table 0 that no frame reaches" in hidden
    assert "someone else" not in caplog.text
    rig.switches[2].delete_flows(ADMIT)
    rig.wait(6)
    assert (rig.service.fabric.conditions[2].foreign, is_served(rig)) == ((), True)


def test_a_kept_flow_in_the_place_of_ours_is_not_overwritten(make_rig):
    rig = watching(
        make_rig, lambda rig: Other(rig.switches[2]).flow(match={}, priority=10), openflow=KEEP
    )
    rig.wait(6)
    (flow,) = [flow for flow in rig.switches[2].pipeline.flows(ADMIT) if flow.priority == 10]
    assert (flow.cookie, flow.instructions) == (0, b"")
    assert "table=0,priority=10" in rig.service.fabric.conditions[2].foreign[0]
    del rig.switches[2].pipeline.tables[ADMIT][10, flow.match]
    rig.wait(6)
    assert is_served(rig)


@pytest.mark.parametrize("when", ["before it connects", "later"])
def test_alone_each_foreign_entry_is_logged_once_and_removed(make_rig, caplog, when):
    wanted = watching(make_rig).switches[2].pipeline.contents()

    def furnish(rig):
        Other(rig.switches[2]).furnish()

    rig = watching(make_rig, None if when == "later" else furnish)
    if when == "later":
        furnish(rig)
    rig.wait(11)
    assert rig.switches[2].pipeline.contents() == wanted
    logged = sorted(line.partition("saved: ")[2] for line in caplog.messages if "foreign" in line)
    addresses = "eth_type=0x0800,ipv4_src=10.0.0.1,ipv4_dst=10.0.0.2"
    assert logged == [
        f"flow table=0,priority=100,{addresses} cookie=0x7 actions=drop",
        f"flow table=9,priority=1,{addresses} cookie=0x0 actions=meter:1,group:1",
        "group 1 bucket=output:1",
        "meter 1 at 500 kbit/s",
    ]


@pytest.mark.parametrize("policy", [{}, {"foreign_entries": "remove"}])
def test_what_could_not_be_put_back_goes_only_if_the_user_says_so(make_rig, policy):
    def prepare(rig):
        """Add `mod_vlan_vid:5,group:1`, as Open vSwitch lists it."""
        other, tag = Other(rig.switches[2]), parser.OFPActionSetField(vlan_vid=0x1005)
        other.group(1)
        actions = [parser.OFPActionPushVlan(), tag, parser.OFPActionGroup(1)]
        applied = parser.OFPInstructionActions(ofp.OFPIT_APPLY_ACTIONS, actions)
        other.flow(applied, priority=200, cookie=9, flags=ofp.OFPFF_RESET_COUNTS)
        other.flow(priority=100, cookie=7)

    rig = watching(make_rig, prepare, openflow=policy)
    rig.wait(6)
    cookies = [flow.cookie for flow in rig.switches[2].pipeline.flows() if flow.cookie < 10]
    told = "could not be put back" in str(rig.service.fabric.conditions[2].foreign)
    assert (cookies, told, is_served(rig)) == (([], False, True) if policy else ([9], True, True))


def test_a_foreign_entry_that_cannot_be_deleted_is_said_once_and_left(make_rig, caplog):
    def prepare(rig):
        Other(rig.switches[2]).flow(priority=100)
        rig.switches[2].pipeline.limits.refuses_deletions = True

    rig = watching(make_rig, prepare)
    rig.wait(6)
    changes = rig.changes_sent()
    rig.wait(11)
    assert rig.changes_sent() == changes
    assert caplog.text.count("does not delete") == caplog.text.count("now removed") == 1


@pytest.mark.parametrize("declared", [1, 254])
def test_an_unusable_switch_keeps_its_own_flows(make_rig, declared):
    def prepare(rig):
        Other(rig.switches[2]).flow(priority=100)
        vars(rig.switches[2].pipeline.limits).update(tables=1, declared_tables=declared)

    rig = make_rig("linear:2", [], prepare)
    rig.wait(6)
    assert [flow.priority for flow in rig.switches[2].pipeline.flows()] == [100]


@each_release
@pytest.mark.parametrize("policy", ["keep", "remove"])
def test_an_earlier_releases_entries_are_known_as_ours(make_rig, caplog, release, policy):
    def prepare(rig):
        as_released(release, rig)  # It checks after every message that nobody is dark.
        Other(rig.switches[4]).flow(match={"eth_type": 0x0801}, priority=15)

    settings = release.facts["settings"] | {"openflow": {"foreign_entries": policy}}
    rig = make_rig("ring:4", [1, 2, 3, 4, 2, 3, 4], prepare, **settings)
    rig.after_each_message = lambda: None
    rig.wait(6)
    for id, switch in rig.switches.items():
        flows = switch.pipeline.flows()
        unmarked = [flow.match.fields for flow in flows if flow.cookie >> 48 != 0xDC57]
        assert unmarked == [{"eth_type": 0x0801}] * (id == 4 and policy == "keep")
        assert switch.pipeline.meters.keys() == {flow.effects.meter for flow in flows} - {None}
    assert caplog.text.count("now removed") == (policy == "remove")
