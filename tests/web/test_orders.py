"""Draining, blocking and admitting, judged by the packets that the switches' tables deliver."""

import pytest

from densecast.engine.membership.subscriptions import Wish
from densecast.simulation import replay
from densecast.web.server import create_app
from tests.restoring import assert_restores_alike
from tests.rig import GROUP, ports, worth

OTHER = "239.1.0.2"


@pytest.fixture
def start(make_rig):
    def start(*arguments, **settings):
        return make_rig(*arguments, http={"token": "secret"}, **settings)

    return start


def call(rig, method, route, **body):
    client, headers = create_app(rig.service).test_client(), {"Authorization": "Bearer secret"}
    answer = client.open(f"/api/v1/{route}", method=method, json=body or None, headers=headers)
    rig.settle()
    return answer


def end(rig, a, b):
    return {"switch": f"s{a}", "port": rig.cable(a, b).number}


def log(rig):
    return [each["text"] for each in call(rig, "GET", "decisions").json["decisions"]]


def revenue(rig):
    return rig.ledger.totals(rig.now).revenue


def crossed(rig, sender, frame):
    """The cables that a frame crosses, each as its two switches."""
    peers, copies = rig.network.peers, rig.network.carry(sender.port, frame, punts=False)
    return {frozenset((port.switch, peers[port].switch)) for port in copies if port in peers}


def assert_is_kept(rig):
    assert_restores_alike(rig)
    assert replay.verify(rig.service.store.path).different == 0


@pytest.mark.parametrize("seed", range(4))
def test_a_drained_cable_is_emptied_of_streams_unicast_and_broadcast_with_no_loss(start, seed):
    rig = start("ring:5", [1, 2, 5], seed=seed)
    source, viewer, sender = rig.hosts
    rig.send(source)
    rig.join(viewer)
    rig.unicast(sender, viewer, 0)
    frames = [
        (source, source.datagram(GROUP)),
        (sender, sender.datagram(viewer.address)),
        (source, source.broadcast()),
    ]
    assert all({1, 2} in crossed(rig, *each) for each in frames)

    def check():
        for host, frame in frames[:2]:
            assert viewer.port in rig.network.receivers(host, frame)

    rig.after_each_message = check
    assert call(rig, "PUT", "drains", **end(rig, 2, 1)).json["moved"][0]["group"] == GROUP
    assert not call(rig, "GET", "drains").json["drains"][0]["empty"]
    rig.wait(1)
    assert call(rig, "GET", "drains").json["drains"][0]["empty"]
    assert not any({1, 2} in crossed(rig, *each) for each in frames)
    assert rig.copies(source, source.broadcast()) == dict.fromkeys(ports(viewer, sender), 1)
    assert_is_kept(rig)


def test_a_drain_outlasts_a_restart_and_its_cable_being_unplugged_until_it_is_ended(start):
    rig = start("ring:4", [1, 2], links={"capacity": "10Mbit"})
    (source, viewer), cable = rig.hosts, rig.cable(1, 2)
    rig.send(source)
    call(rig, "PUT", "drains", **end(rig, 1, 2))
    rig.network.set_up(cable, False)
    rig.wait(1)
    assert call(rig, "GET", "summary").json["alarms"] == []
    rig.restart()
    rig.network.set_up(cable, True)
    rig.wait(2)
    rig.join(viewer)
    assert rig.route(source) == {(1, 4), (4, 3), (3, 2)}
    assert {1, 2} not in crossed(rig, source, source.broadcast())
    assert call(rig, "DELETE", "drains", **end(rig, 2, 1)).status_code == 200
    rig.leave(viewer)
    rig.join(viewer)
    assert rig.route(source) == {(1, 2)}
    assert "the cable from s1:1 to s2:1: undrained by the operator" in log(rig)
    assert_is_kept(rig)


def test_a_drained_switch_loses_its_streams_and_bypasses_and_raises_no_alarm(start):
    channels = [{"group": GROUP, "rate": "1Mbit", "protect": True}]
    rig = start("ring:5", [1, 3], channels=channels, links={"capacity": "10Mbit"})
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    answer = call(rig, "PUT", "drains", switch="s2").json
    assert (answer["cut_off"], answer["unprotected"][0]["group"]) == ([], GROUP)
    rig.wait(1)
    assert not any(2 in each for each in rig.route(source))
    assert not any(port.switch == 2 for each in rig.ledger.bypasses() for port in each.path)
    rig.disconnect(2)
    for neighbour in (1, 3):
        rig.network.set_up(rig.cable(2, neighbour), False)
    rig.wait(1)
    assert rig.reached(source) == ports(viewer)
    assert {each["severity"] for each in call(rig, "GET", "summary").json["alarms"]} == {"warning"}


@pytest.mark.parametrize("part", [{"switch": "s2", "port": 2}, {"switch": "s3"}])
def test_a_drain_that_would_cut_a_viewer_off_changes_nothing_unless_it_is_forced(start, part):
    rig = start("linear:3", [1, 2, 3])
    source, near, far = rig.hosts
    rig.send(source)
    rig.join(near)
    rig.join(far)
    before = log(rig), rig.changes_sent()
    tried, refused = [call(rig, "PUT", "drains", **part, dry_run=dry) for dry in (True, False)]
    assert (tried.status_code, refused.status_code) == (200, 409)
    assert [each["host"] for each in refused.json["cut_off"]] == [far.address]
    assert tried.json["stranded"] == [far.address]
    assert (log(rig), rig.changes_sent()) == before
    call(rig, "PUT", "drains", **part, force=True)
    rig.wait(1)
    assert rig.reached(source) == ports(near)
    rig.unicast(source, far, 0)
    assert rig.network.receivers(source, source.datagram(far.address)) == {far.port: 1}
    call(rig, "DELETE", "drains", **part)
    assert rig.reached(source) == ports(near, far)
    assert_is_kept(rig)


def test_a_drain_is_refused_if_the_other_way_has_no_room(start):
    rig = start("ring:3", [1, 2, 3], links={"capacity": "1Mbit"}, admission={"policy": "greedy"})
    source, one, other = rig.hosts
    for group, viewer in ((GROUP, one), (OTHER, other)):
        rig.send(source, group)
        rig.join(viewer, group)
    assert call(rig, "PUT", "drains", **end(rig, 1, 2)).json["cut_off"][0]["host"] == one.address
    assert rig.reached(source) == ports(one)


@pytest.mark.parametrize("way", ["report", "api", "configuration"])
def test_a_block_holds_however_the_host_joined_and_earns_nothing_twice(start, way):
    members = [{"host": "10.0.0.2", "group": GROUP}] * (way == "configuration")
    rig = start("linear:2", [1, 2], members=members)
    source, viewer = rig.hosts
    rig.send(source)
    rig.put(viewer, viewer.join(GROUP) if way == "report" else viewer.broadcast())
    if way == "api":
        rig.engine.subscriptions.subscribe(Wish(viewer.address, GROUP, 1))
    rig.wait(1)
    assert (rig.reached(source), revenue(rig)) == (ports(viewer), 1)
    assert call(rig, "PUT", "blocks", host=viewer.address).json["ended"][0]["group"] == GROUP
    assert log(rig)[-1].endswith("removed by a block")
    rig.restart()
    rig.wait(3)
    assert (rig.reached(source), revenue(rig)) == (set(), 1)
    call(rig, "DELETE", "blocks", host=viewer.address)
    rig.wait(1)
    assert (rig.reached(source), revenue(rig)) == (ports(viewer), 1)
    assert_is_kept(rig)


def test_a_block_from_one_group_leaves_the_others_and_a_denied_join_is_logged(start):
    rig = start("linear:2", [1, 2], channels=[{"group": GROUP, "name": "News"}])
    source, viewer = rig.hosts
    call(rig, "PUT", "blocks", host=viewer.address, group="news")
    for group in (GROUP, OTHER):
        rig.send(source, group)
        rig.join(viewer, group)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (set(), ports(viewer))
    assert "10.0.0.2 at s2, News (239.1.0.1) from 10.0.0.1: denied, since it is blocked" in log(rig)
    assert call(rig, "POST", "requests", host="10.0.0.2", group=GROUP, revenue=1).status_code == 403


def test_an_order_that_cannot_be_saved_says_so(start):
    rig = start("linear:2", [1, 2])
    assert "cannot be saved" not in call(rig, "PUT", "blocks", host="10.0.0.2").text
    rig.service.store.failure = "database or disk is full"
    assert "cannot be saved" in call(rig, "DELETE", "blocks", host="10.0.0.2").text


def test_a_viewer_that_a_reload_removes_has_not_left(start):
    rig = start("linear:2", [1, 2])
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.reload(channels=[{"group": GROUP, "receivers": ["10.9.0.0/16"]}])
    last = call(rig, "GET", "decisions").json["decisions"][-1]
    assert (last["verdict"], last["cause"]) == ("removed", "reload")


@pytest.mark.parametrize("priority", [0, 2])
def test_the_operator_admits_a_viewer_at_its_own_revenue_and_is_told_who_made_way(start, priority):
    rig = start(
        "linear:2",
        [1, 2, 2],
        links={"capacity": "1Mbit"},
        admission={"policy": "greedy"},
        channels=[{"group": GROUP, "priority": priority}],
        subscribers=worth(1, 10, 0.5),
    )
    source, rich, poor = rig.hosts
    for group, viewer in ((GROUP, rich), (OTHER, poor)):
        rig.send(source, group)
        rig.join(viewer, group)
    answer = call(rig, "POST", "admissions", host=poor.address, group=OTHER).json
    assert [each["host"] for each in answer["displaced"]] == [rich.address]
    rig.restart()
    rig.reload(source_timeout=99)
    rig.wait(3)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (set(), ports(poor))
    assert rig.ledger.totals(rig.now).offered_revenue == 10.5
    rig.leave(poor, OTHER)
    rig.wait(3)
    assert rig.reached(source) == ports(rich)
    assert_is_kept(rig)


def test_a_higher_tier_takes_the_room_of_a_lower_one_at_a_join_and_at_a_reload(start):
    tiers = [{"hosts": "10.0.0.3", "priority": 1}]
    rig = start("linear:2", [1, 2, 2], links={"capacity": "1Mbit"}, subscribers=tiers)
    source, basic, gold = rig.hosts
    for group, viewer in ((GROUP, basic), (OTHER, gold)):
        rig.send(source, group)
        rig.join(viewer, group)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (set(), ports(gold))
    rig.reload(subscribers=[{"hosts": "10.0.0.2", "priority": 1}])
    rig.wait(2)
    assert (rig.reached(source), rig.reached(source, OTHER)) == (ports(basic), set())


@pytest.mark.parametrize(
    ("method", "route", "body", "status", "cause"),
    [
        ("PUT", "drains", {"switch": "s9"}, 422, 'no switch is called "s9"'),
        ("PUT", "drains", {"switch": 1, "port": 2}, 422, "s1 port 2 has no link to another switch"),
        ("DELETE", "drains", {"switch": "s1"}, 422, "s1 is not drained"),
        ("PUT", "blocks", {"host": "10.0.0.2", "group": "224.0.1.129"}, 409, "224.0.1.129 is list"),
        ("DELETE", "blocks", {"host": "10.0.0.2"}, 422, "10.0.0.2 is not blocked"),
        (
            "POST",
            "admissions",
            {"host": "10.0.0.2", "group": GROUP},
            422,
            "10.0.0.2 has no request",
        ),
    ],
)
def test_an_order_that_cannot_be_carried_out_names_the_cause(
    start, method, route, body, status, cause
):
    answer = call(start("linear:2", [1, 2]), method, route, **body)
    assert (answer.status_code, answer.json["error"][: len(cause)]) == (status, cause)
