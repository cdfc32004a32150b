"""What the operator has drained, blocked and admitted is shown, with how to undo it."""

import pytest

from densecast.cli.status import summary_table
from tests.orders import block, drain, ordering
from tests.rig import GROUP, worth

OTHER = "239.1.0.2"


def watching(make_site, topology, at, **settings):
    site = make_site(topology, at, **settings)
    site.rig.send(site.rig.hosts[0])
    site.rig.join(site.rig.hosts[1])
    return site, site.rig.hosts[1]


def status(site):
    return summary_table(site.get("summary")).rows


@pytest.mark.parametrize(
    ("place", "part", "undo"),
    [(("s2", 1), "The cable from s1:1 to s2:1", "s1:1"), (("s2",), "s2", "s2")],
)
def test_viewers_behind_a_drained_part_are_told_which(make_site, place, part, undo):
    site, viewer = watching(make_site, "linear:3", [1, 3, 3])
    rig, late = site.rig, site.rig.hosts[2]
    drain(rig, *place)
    rig.join(late)
    assert "was drained. It returns" in site.explain(viewer)
    assert "No revenue would admit it while that is drained." in site.explain(late)
    for is_plugged_in in (True, False):
        rig.network.set_up(rig.cable(1, 2), is_plugged_in)
        rig.wait(1)
        for about in (viewer, late, GROUP, "s2", "s2:1", ""):
            text = site.explain(about)
            assert f"{part} has been drained since" in text
            assert f"To undo that: densecast undrain {undo}\n" in f"{text}\n"
            assert not any(words in text for words in ("No working", "is none", "closed", "shed"))


def test_a_drain_is_named_only_if_it_would_be_a_way_to_the_viewer(make_site):
    site = make_site("ring:5", [1, 2], links={"capacity": "1.5Mbit"})
    rig, (source, viewer) = site.rig, site.rig.hosts
    for group in (GROUP, OTHER):
        rig.send(source, group)
    drain(rig, "s4")
    rig.join(viewer, GROUP)
    rig.join(viewer, OTHER)
    assert "drained" not in site.explain(viewer, GROUP)
    assert "s4 has been drained" in site.explain(viewer, OTHER)
    assert "The link from s1 to s2 is full" in site.explain(viewer, OTHER)


def test_a_drained_cable_shows_in_the_summary_the_links_and_the_status(make_site):
    site, _ = watching(make_site, "ring:3", [1, 2])
    site.get("topology", brief=True)
    drain(site.rig, "s1", 1)
    assert site.get("summary")["drains"] == site.get("drains")["drains"] != []
    links = site.get("topology", brief=True)["links"]
    assert {k["from"] for k in links if k["condition"] == "drained"} == {"s1", "s2"}
    assert ["drained", "the cable from s1:1 to s2:1, empty"] in status(site)
    assert "The link from s1 to s2 is drained" in site.explain("s1:1")


@pytest.mark.parametrize(("group", "undo"), [(None, "10.0.0.2"), (GROUP, f"10.0.0.2 {GROUP}")])
def test_a_blocked_host_is_told_so_and_how_to_undo_it(make_site, group, undo):
    site, viewer = watching(make_site, "linear:2", [1, 2])
    block(site.rig, viewer.address, group)
    for about in ([viewer], [viewer, GROUP], [GROUP], []):
        assert f"To undo that: densecast unblock {undo}\n" in f"{site.explain(*about)}\n"
    assert site.explain(viewer).startswith(f"10.0.0.2 has been blocked from {group or 'every'}")
    assert site.explain(viewer).endswith("but it is blocked.")
    assert ("blocked" in site.explain(viewer, OTHER)) == (group is None)
    assert ["blocked", f"10.0.0.2 from {group or 'every group'}"] in status(site)


def test_a_blocked_host_that_was_never_heard_is_told_so_too(make_site):
    site = make_site("linear:1")
    block(site.rig, "10.0.0.9")
    assert site.explain("10.0.0.9").startswith("10.0.0.9 has been blocked from every group")


def test_a_viewer_that_the_operator_admitted_is_told_so(make_site):
    links = {"pricing": "cost", "cost": 400}
    site, viewer = watching(make_site, "linear:2", [1, 2], links=links, subscribers=worth(1, 1))
    with ordering(site.rig) as engine:
        engine.viewers.admit(viewer.address, GROUP)
    assert "from 10.0.0.1 by the operator's order." in site.explain(viewer)
