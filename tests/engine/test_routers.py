"""Router ports: what a router hears from the fabric, and which streams it gets."""

import pytest

from densecast.engine.membership.subscriptions import Wish
from tests import router
from tests.emulator import frames
from tests.emulator.hosts import (
    ALLOW,
    IS_EXCLUDE,
    IS_INCLUDE,
    TO_EXCLUDE,
    TO_INCLUDE,
    V1,
    V2,
    V3,
    read_query,
)
from tests.rig import GROUP, GROUP6, ports

CHANNELS = [{"group": group, "rate": "1Mbit"} for group in ("224.0.0.0/4", "ff00::/8")]
both = pytest.mark.parametrize("group", [GROUP, GROUP6])


@pytest.fixture
def site(make_rig):
    """Starts two switches, with a router at the first and two hosts at the second."""

    def start(**settings):
        started = make_rig("linear:2", [1, 2, 2], **{"channels": CHANNELS, **settings})
        return started, *started.hosts

    return start


def address(host, group):
    return host.link_local if ":" in group else host.address


def put(net, host, frame):
    net.put(host, frames.tagged(frame, host.vlan) if host.vlan else frame)
    net.wait(0.1)


def ask(net, host, family_of, *arguments, **keys):
    put(net, host, router.query(host.mac, address(host, family_of), *arguments, **keys))


def sent_to(net, host):
    return [
        frame
        for port, frame in net.network.handed_out
        if (port, frames.vlan_of(frame) or 0) == (host.port, host.vlan)
    ]


def heard(net, host, seconds=1):
    """Wait, and take the distinct records that have reached a host, as (version, kind, ...)."""
    net.wait(seconds)
    records = [record for frame in sent_to(net, host) for record in router.records_in(frame)]
    net.network.handed_out[:] = [out for out in net.network.handed_out if out[0] != host.port]
    return list(dict.fromkeys((r.version, r.kind, r.group, *r.sources) for r in records))


def queries(net, host, group):
    found = ((read_query(frame), frame) for frame in sent_to(net, host))
    return [frame for query, frame in found if query and query.ipv6 == (":" in group)]


@both
@pytest.mark.parametrize("vlan", [0, 10])
def test_a_router_hears_the_first_join_and_the_last_leave_and_hosts_hear_neither(site, group, vlan):
    net, *hosts = site()
    upstream, a, b = (host.on(vlan) for host in hosts)
    ask(net, upstream, group)
    net.wait(2)
    net.join(a, group)
    assert heard(net, upstream) == [(V3, TO_EXCLUDE, group)]
    net.join(b, group)
    net.wait(2)
    net.leave(a, group)
    assert heard(net, upstream, 3) == []
    net.leave(b, group)
    assert heard(net, upstream) == [(V3, TO_INCLUDE, group)]
    assert heard(net, a) == heard(net, b) == []


@both
def test_queries_are_answered_with_the_merged_filter(site, group):
    net, upstream, a, b = site()
    s, t, u = (f"fd00::{n}" if ":" in group else f"10.9.0.{n}" for n in (1, 2, 3))
    net.put(a, a.report((ALLOW, group, s)))
    net.put(b, b.report((ALLOW, group, t)))
    ask(net, upstream, group)
    assert (V3, IS_INCLUDE, group, s, t) in heard(net, upstream)
    ask(net, upstream, group, V3, group, (t, u))
    assert heard(net, upstream) == [(V3, IS_INCLUDE, group, t)]
    net.put(b, b.report((TO_EXCLUDE, group, s, u)))
    heard(net, upstream, 3)
    ask(net, upstream, group, V3, group)
    assert heard(net, upstream) == [(V3, IS_EXCLUDE, group, u)]


@pytest.mark.parametrize(("group", "version"), [(GROUP, V1), (GROUP, V2), (GROUP6, V2)])
def test_an_older_router_is_answered_in_its_version(site, group, version):
    net, upstream, a, _ = site()
    net.join(a, group)
    ask(net, upstream, group, version)
    assert heard(net, upstream, 2) == [(version, IS_EXCLUDE, group)]
    net.leave(a, group)
    assert heard(net, upstream) == [(V2, TO_INCLUDE, group)] * (version == V2)


def test_reports_come_from_an_address_on_the_routers_subnet(site):
    net, upstream, a, b = site()
    net.join(b._replace(address="169.254.0.9"), "239.1.0.2")
    net.join(a)
    ask(net, upstream, GROUP)
    net.wait(1)
    reports = [frame for frame in sent_to(net, upstream) if router.records_in(frame)]
    assert set(map(router.sender_of, reports)) == {a.address}


@both
def test_nothing_goes_back_to_the_port_that_it_came_from(site, group):
    net, upstream, a, _ = site()
    ask(net, upstream, group)
    net.join(net.network.add_host(upstream.port), group)
    assert heard(net, upstream) == []
    net.join(a, group)
    net.send(upstream, group)
    assert net.reached(upstream, group) == ports(a)
    assert net.ledger.totals(net.now).requests == 2


@both
def test_local_sources_are_booked_to_a_router_for_as_long_as_it_is_there(site, group):
    net, upstream, a, _ = site(routers={"revenue": 0.25})
    net.send(a, group)
    put(net, upstream, router.hello(upstream.mac, address(upstream, group), hold=3))
    assert net.reached(a, group) == ports(upstream)
    (channel,) = net.ledger.channels.values()
    assert [request.revenue for request in channel.requests.values()] == [0.25]
    net.wait(2.5)
    assert net.reached(a, group) == ports(upstream)
    net.wait(1)
    assert net.reached(a, group) == set()


def test_a_router_gets_only_its_own_family_and_vlan(site):
    net, upstream, a, _ = site()
    ask(net, upstream.on(10), GROUP)
    for sender, group in ((a, GROUP), (a.on(10), GROUP6), (a.on(10), GROUP)):
        net.send(sender, group, 100_000)
    assert net.reached(a, GROUP) == net.reached(a.on(10), GROUP6) == set()
    assert net.reached(a.on(10), GROUP) == ports(upstream)


def test_a_query_gets_no_stream_for_a_host_that_may_not_receive_it(site):
    net, upstream, a, b = site(channels=[{**CHANNELS[0], "receivers": "10.0.0.1"}])
    net.send(a)
    ask(net, b, GROUP)
    ask(net, upstream, GROUP)
    assert net.reached(a) == ports(upstream)


def test_a_join_that_is_not_allowed_is_not_reported(site):
    net, upstream, a, b = site(channels=[{**CHANNELS[0], "receivers": "10.0.0.2"}])
    ask(net, upstream, GROUP)
    net.join(b)
    assert heard(net, upstream) == []
    net.join(a)
    assert heard(net, upstream) == [(V3, TO_EXCLUDE, GROUP)]


@both
def test_a_static_router_port_needs_no_query_and_detection_can_be_off(site, group):
    net, upstream, a, b = site()
    net.join(a, group)
    net.send(a, group)
    ask(net, b, group)
    listed = [{"switch": upstream.port.switch, "port": upstream.port.number}]
    net.reload(routers={"detect": False, "ports": listed})
    ask(net, b, group)
    assert heard(net, upstream) == [(V3, TO_EXCLUDE, group)]
    assert net.reached(a, group) == ports(upstream)
    requests = net.ledger.totals(net.now).requests
    net.restart()
    assert (net.reached(a, group), net.ledger.totals(net.now).requests) == (
        ports(upstream),
        requests,
    )
    heard(net, upstream)
    net.reload(routers={"detect": False})
    assert heard(net, upstream) == [(V3, TO_INCLUDE, group)]
    assert net.reached(a, group) == set()


@both
def test_the_default_address_loses_the_election_and_takes_over_on_time(site, group):
    net, upstream, a, _ = site(igmp={"query_interval": 2, "query_response_interval": 1})
    highest = "fe80::ffff:ffff:ffff:fffe" if ":" in group else "223.255.255.253"
    ours = {router.sender_of(frame) for frame in queries(net, upstream, group)}
    assert min(map(frames.packed, ours)) > frames.packed(highest)
    net.put(upstream, router.query(upstream.mac, highest, interval=2))
    net.network.handed_out.clear()
    net.wait(4.3)
    assert queries(net, upstream, group) == []
    assert {router.sender_of(frame) for frame in queries(net, a, group)} == ours
    net.wait(0.4)
    assert len(queries(net, upstream, group)) == 1


@both
def test_a_restart_leaves_nobody_dark_and_the_router_still_hears(site, group):
    net, upstream, a, b = site()
    ask(net, upstream, group, V2)
    net.join(a, group)
    net.send(b, group)
    heard(net, upstream)
    changes = net.changes_sent()
    net.restart()
    assert heard(net, upstream, 3) == [(V2, IS_EXCLUDE, group)]
    assert (net.reached(b, group), net.changes_sent()) == (ports(upstream, a), changes)


def test_every_group_is_reported_when_the_routers_switch_returns(site):
    net, upstream, a, _ = site()
    ask(net, upstream, GROUP)
    net.join(a, "239.1.0.2")
    heard(net, upstream)
    net.disconnect(1)
    net.join(a)
    net.wait(2)
    net.connect(1)
    assert set(heard(net, upstream)) == {(V3, TO_EXCLUDE, GROUP), (V3, TO_EXCLUDE, "239.1.0.2")}


def test_a_port_that_goes_down_is_a_router_port_no_longer(site):
    net, upstream, a, _ = site()
    ask(net, upstream, GROUP)
    net.send(a)
    for up in (False, True):
        net.network.set_up(upstream.port, up)
        net.wait(1)
    assert net.reached(a) == set()


def test_link_scope_groups_are_reported_for_snooping_switches_on_the_way_to_the_router(site):
    net, upstream, a, _ = site()
    solicited = "ff02::1:ff00:2"
    net.join(a, solicited)
    ask(net, upstream, GROUP6)
    assert (V3, IS_EXCLUDE, solicited) in heard(net, upstream)
    assert not net.ledger.channels


def test_a_join_through_the_api_is_reported_before_any_source_sends(site):
    net, upstream, a, _ = site()
    ask(net, upstream, GROUP)
    net.wait(1)
    net.engine.subscriptions.subscribe(
        Wish(a.address, GROUP, 1, "10.9.0.1", place=(str(a.port[0]), a.port[1]))
    )
    assert heard(net, upstream) == [(V3, ALLOW, GROUP, "10.9.0.1")]


def test_a_router_on_an_access_port_is_spoken_to_untagged_about_its_own_vlan(site):
    def place(switch, port):
        return [{"switch": switch, "port": port}]

    net, upstream, a, b = site(vlans=[{"id": 10, "untagged": place(1, 2), "tagged": place(2, 2)}])
    ask(net, upstream, GROUP)
    net.wait(1)
    net.join(b, "239.1.0.2")
    net.join(a.on(10))
    assert heard(net, upstream) == [(V3, TO_EXCLUDE, GROUP)]


def test_a_port_has_eight_link_scope_groups_reported_for_each_host_that_it_may_have(site):
    net, gateway, viewer, _ = site(limits={"hosts_per_port": 1})
    ask(net, gateway, GROUP6)
    for n in range(12):
        put(net, viewer, viewer.join(f"ff02::1:ff00:{n + 1:x}"))
    assert len({record[2] for record in heard(net, gateway, 2)}) == 8
