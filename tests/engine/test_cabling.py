"""Cables that are slow to forward, shared segments, the LIVE flag and the LOCAL port."""

import logging
from collections import Counter
from itertools import product

import pytest

from densecast.network import probes
from tests import router
from tests.emulator.hosts import read_query
from tests.emulator.instructions import LOCAL
from tests.rig import GROUP, ports


@pytest.fixture(autouse=True)
def _log(caplog):
    caplog.set_level(logging.INFO, "densecast")


class Hub:
    """Repeats the frames that leave by one of its ports into all the others, while `forwards`."""

    def __init__(self, rig, switches, forwards=lambda frame: True):
        self.rig, self.forwards, self.heard = rig, forwards, []
        self.ports = [rig.network.add_port(switch) for switch in switches]
        rig.after_each_message = self._repeat_packet_outs
        rig.network.handed_out.clear()
        for port in self.ports:
            rig.network.set_up(port, True)

    def copies(self, entries, frame, punts=False):
        """The copies of a frame at ports off the hub. Fails if it crosses the hub for ever."""
        copies, entries = Counter(), list(entries)
        for entry in entries:
            assert len(entries) < 50, "a frame is going round in a loop"
            for port, count in self.rig.network.carry(entry, frame, punts=punts).items():
                if port in self.ports:
                    entries += count * self._others(port, frame)
                elif port not in self.rig.network.peers:
                    copies[port] += count
        return copies

    def take_queries(self):
        """The (port, VLAN, is IPv6) of the queries heard since last, but those from 0.0.0.0."""
        heard, self.heard = self.heard, []
        return Counter(
            (port, query.vlan, query.ipv6)
            for port, frame in heard
            if (query := read_query(frame)) and router.sender_of(frame) != "0.0.0.0"
        )

    def _others(self, port, frame):
        working = [other for other in self.ports if self.rig.network.state(other).up]
        return [other for other in working if other != port and self.forwards(frame)]

    def _repeat_packet_outs(self):
        handed_out = self.rig.network.handed_out
        while handed_out:
            port, frame = handed_out.pop(0)
            if port in self.ports:
                self.heard.append((port, frame))
                for other in self._others(port, frame):
                    self.rig.network.carry(other, frame)


def as_a_bridge(frame):
    """IEEE 802.1D: frames to the reserved addresses stop at a bridge."""
    return not frame.startswith(bytes.fromhex("0180c20000"))


def roles(rig, hub):
    return [rig.engine.view.switches[port.switch][port.number].role for port in hub.ports]


def links(rig):
    return {
        tail
        for tail in rig.ledger.network.links
        if rig.engine.view.switches[tail.switch][tail.number].linked
    }


def assert_each_hears_each_once(rig, hub, hosts):
    for host in hosts:
        rig.put(host, host.broadcast())
    for host in hosts:
        assert hub.copies([host.port], host.broadcast()) == Counter(ports(*hosts) - {host.port})
        for other in set(hosts) - {host}:
            for _ in range(3):  # Routes are made on demand.
                hub.copies([host.port], host.datagram(other.address), punts=True)
                rig.settle()
            assert hub.copies([host.port], host.datagram(other.address)) == {other.port: 1}


def test_a_link_through_a_bridge_carries_a_stream(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.network.set_up(rig.cable(1, 2), False)
    hub = Hub(rig, [1, 2], as_a_bridge)
    rig.wait(1)
    rig.send(source)
    rig.join(viewer)
    assert hub.copies([source.port], source.datagram(GROUP)) == {viewer.port: 1}


def one_from_each_end(hub, *vlans):
    return Counter(product(hub.ports, vlans, (False, True)))


@pytest.mark.parametrize("igmp", [{}, {"address": "0.0.0.0"}])
def test_a_link_through_a_bridge_is_queried_from_both_ends_in_each_vlan_with_a_stream(
    make_rig, igmp
):
    rig = make_rig("linear:2", [1, 2], igmp=igmp)
    hub = Hub(rig, [1, 2], as_a_bridge)
    rig.wait(0.5)
    assert hub.take_queries() == one_from_each_end(hub, 0)
    rig.send(rig.hosts[0].on(10))
    rig.wait(0.1)
    assert hub.take_queries() == one_from_each_end(hub, 10)
    rig.wait(30)
    assert hub.take_queries() == one_from_each_end(hub, 0, 10)
    assert roles(rig, hub) == ["trunk", "trunk"]
    rig.restart()
    rig.wait(0.5)
    assert hub.take_queries() == one_from_each_end(hub, 0, 10)
    rig.network.set_up(hub.ports[1], False)
    rig.wait(31)
    assert not hub.take_queries()


def test_a_bare_cable_is_queried_only_until_a_probe_shows_it_to_be_one(make_rig):
    rig = make_rig("linear:2", [1, 2])
    cable = Hub(rig, [1, 2])
    rig.wait(1)
    assert (roles(rig, cable), cable.take_queries()) == (["trunk", "trunk"], {})
    cable.forwards = as_a_bridge  # The probe after the restart is lost.
    rig.restart()
    cable.forwards = lambda frame: True
    rig.wait(31)
    assert cable.take_queries() == one_from_each_end(cable, 0)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("on_hub", [[1, 2, 3], [1, 2, 3, 4], [1, 1, 3], [4, 2, 2, 1]])
def test_of_a_shared_segment_one_link_is_used_and_the_rest_is_reported(
    make_rig, caplog, on_hub, seed
):
    rig = make_rig("linear:4", [1, 2, 3, 4], seed=seed)
    hub = Hub(rig, on_hub, as_a_bridge)
    rig.wait(1)
    assert sorted(roles(rig, hub)) == ["blocked"] * (len(on_hub) - 2) + ["trunk"] * 2
    reports = caplog.text.count("shares a segment with")
    assert reports >= len(on_hub) - 2
    rig.wait(6)
    assert caplog.text.count("shares a segment with") == reports
    assert_each_hears_each_once(rig, hub, rig.hosts)
    source, *viewers = rig.hosts
    rig.send(source)
    for viewer in viewers:
        rig.join(viewer)
    assert hub.copies([source.port], source.datagram(GROUP)) == Counter(ports(*viewers))


def test_a_blocked_port_stays_so_over_a_restart_and_takes_over_from_a_failed_one(make_rig):
    rig = make_rig("linear:3", [1, 2, 3])
    hub = Hub(rig, [1, 2, 3])
    rig.wait(1)
    before = roles(rig, hub)
    rig.restart()
    rig.wait(5)
    assert roles(rig, hub) == before
    first = hub.ports[before.index("trunk")]
    rig.network.set_up(first, False)
    rig.wait(2.5)
    assert sorted(roles(rig, hub)) == ["down", "trunk", "trunk"]
    assert_each_hears_each_once(rig, hub, rig.hosts)


def test_a_blocked_port_that_is_left_alone_serves_hosts(make_rig):
    rig = make_rig("linear:3", [1])
    hub = Hub(rig, [1, 2, 3])
    rig.wait(1)
    viewer = rig.network.add_host(hub.ports[roles(rig, hub).index("blocked")])
    hub.forwards = lambda frame: False
    rig.wait(6)
    rig.send(rig.hosts[0])
    rig.join(viewer)
    assert rig.reached(rig.hosts[0]) == ports(viewer)


def test_two_links_whose_segments_are_joined_become_one(make_rig):
    rig = make_rig("linear:4", [1, 2, 3, 4])
    hub = Hub(rig, [1, 3, 2, 4])
    halves = hub.ports[:2], hub.ports[2:]
    hub._others = lambda port, frame: [p for h in halves if port in h for p in h if p != port]
    rig.wait(1)
    assert roles(rig, hub) == 4 * ["trunk"]
    del hub._others
    rig.wait(2.5)
    assert roles(rig, hub) == ["trunk", "trunk", "blocked", "blocked"]
    assert_each_hears_each_once(rig, hub, rig.hosts)


def test_a_host_on_a_link_is_reported_and_does_no_harm(make_rig, caplog):
    rig = make_rig("linear:3", [1, 2, 3])
    hub = Hub(rig, [1, 3])
    rig.wait(1)
    stranded = rig.network.add_host(hub.ports[0])
    for _ in range(2):
        hub.copies(hub.ports, bytes(stranded.join(GROUP)), punts=True)
        rig.settle()
    assert caplog.text.count("a host sits on the link between s1 port 3 and s3 port 3") == 1
    assert set(hub.copies(hub.ports, stranded.broadcast()).values()) <= {1}
    assert roles(rig, hub) == ["trunk", "trunk"]


def own_stack(rig, port):
    """A frame from the interface of a port, which has an address."""
    frame = rig.network.add_host(port).broadcast()
    return frame[:6] + rig.switches[port.switch].description(port.number)[8:14] + frame[12:]


def link_local_chatter(rig, port):
    return rig.network.add_host(port)._replace(address=f"169.254.0.{port.switch}").broadcast()


@pytest.mark.parametrize("chatter", [own_stack, link_local_chatter])
@pytest.mark.parametrize("heard_at", ["near end", "far end"])
def test_a_cable_that_forwards_late_is_a_link_within_two_seconds(make_rig, chatter, heard_at):
    rig = make_rig("linear:3", [1, 2, 3])
    cable = Hub(rig, [1, 3], lambda frame: False)
    rig.wait(1)
    for end, port in zip(cable.ports, cable.ports[:: 1 if heard_at == "near end" else -1]):
        rig.network.carry(port, chatter(rig, end))
    rig.wait(3)
    assert roles(rig, cable) == ["edge", "edge"]
    cable.forwards = lambda frame: True
    rig.wait(2)
    assert links(rig) >= set(cable.ports)
    assert_each_hears_each_once(rig, cable, rig.hosts)


def test_a_broadcast_over_a_cable_that_is_not_yet_found_does_not_circle(make_rig):
    rig = make_rig("linear:3", [1, 2, 3])
    cable = Hub(rig, [1, 3], lambda frame: False)
    rig.wait(1)
    for port in cable.ports:
        rig.network.carry(port, own_stack(rig, port))
    for host in rig.hosts:
        rig.put(host, host.broadcast())
    rig.wait(2)
    cable.forwards = lambda frame: True
    sender, *others = rig.hosts
    assert cable.copies([sender.port], sender.broadcast(), punts=True) == Counter(ports(*others))
    rig.wait(0.1)
    assert links(rig) >= set(cable.ports)


def test_a_segment_with_hosts_at_two_ports_is_served_through_one(make_rig, caplog):
    rig = make_rig("linear:3", [2])
    (source,), hub = rig.hosts, Hub(rig, [1, 3], lambda frame: False)
    rig.wait(1)
    near, far = map(rig.network.add_host, hub.ports)
    for host in (source, near, far):
        rig.put(host, host.broadcast())
    rig.wait(2)
    hub.forwards = lambda frame: True
    hub.copies([source.port], source.broadcast(), punts=True)
    rig.wait(8)
    assert roles(rig, hub) == ["edge", "blocked"]
    assert caplog.text.count("s3 port 2 shares a segment with s1 port 2, and is blocked") == 1
    rig.send(source)
    rig.join(far._replace(port=near.port))
    assert rig.reached(source) == ports(near)
    assert hub.copies(hub.ports, far.broadcast()) == {source.port: 1}


@pytest.mark.parametrize("spoke", [True, False])
def test_hosts_that_pass_on_probes_make_no_link_and_lose_no_service(make_rig, spoke):
    rig = make_rig("linear:3", [])
    relay = Hub(rig, [1, 3], lambda frame: False)
    rig.wait(1)
    for host in map(rig.network.add_host, relay.ports) if spoke else ():
        rig.put(host, host.broadcast())
    relay.forwards = lambda frame: frame[12:14] == probes.ETHERTYPE.to_bytes(2, "big")
    rig.wait(21)
    assert roles(rig, relay) == ["edge", "edge"]


def test_hosts_cannot_make_a_link_by_having_a_port_blocked_and_freed(make_rig):
    rig = make_rig("linear:3", [])
    relay = Hub(rig, [1, 3], lambda frame: False)
    rig.wait(1)
    for host in map(rig.network.add_host, relay.ports):
        rig.put(host, host.broadcast())
    seen = []
    for forwards, seconds in ((True, 20), (False, 6), (True, 3)):
        relay.forwards = lambda frame, forwards=forwards: forwards
        rig.wait(seconds)
        seen.append(roles(rig, relay)[1])
    assert seen == ["blocked", "edge", "blocked"]


def test_a_link_whose_live_flag_falls_is_left_at_once_and_used_again_when_it_returns(make_rig):
    rig = make_rig("ring:3", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    cable = rig.cable(1, 2)
    rig.network.set_live(cable, False)
    rig.settle()
    assert (rig.route(source), rig.reached(source)) == ({(1, 3), (3, 2)}, ports(viewer))
    rig.restart()
    rig.wait(2)
    assert cable not in links(rig)
    for end in (cable, rig.cable(2, 1)):  # The two ends of a BFD session come up apart.
        rig.network.state(end).live = True
        rig.switches[end.switch].announce(end.number)
        rig.wait(1)
    assert len(links(rig)) == 6


def test_switches_that_never_set_the_live_flag_work(make_rig):
    def prepare(rig):
        for switch in rig.switches.values():
            for port in switch.ports.values():
                port.live = False

    rig = make_rig("linear:2", [1, 2], prepare)
    source, viewer = rig.hosts
    rig.send(source)
    rig.join(viewer)
    assert rig.reached(source) == ports(viewer)


def test_viewers_and_senders_on_the_local_port_are_served(make_rig):
    def prepare(rig):
        rig.hosts += [rig.network.add_host(rig.network.add_port(s, LOCAL)) for s in (1, 2)]

    rig = make_rig("linear:2", [2], prepare)
    other, source, viewer = rig.hosts
    rig.send(source)
    for host in (viewer, other):
        rig.join(host)
    rig.wait(3)
    assert rig.reached(source) == ports(viewer, other)
    rig.leave(viewer)
    rig.wait(3)
    assert rig.reached(source) == ports(other)
    rig.unicast(other, source, 1000)
    assert rig.reached(other, source.address) == ports(source)
    assert not any(switch.refusals for switch in rig.switches.values())


def test_a_local_port_that_is_down_changes_nothing(make_rig):
    def prepare(rig):
        rig.network.state(rig.network.add_port(1, LOCAL)).up = False

    plain, rig = make_rig("linear:2", [1]), make_rig("linear:2", [1], prepare)
    assert rig.switches[1].pipeline.contents() == plain.switches[1].pipeline.contents()
    assert LOCAL not in rig.engine.view.switches[1]


def step_without_reading(rig, seconds, heard_from=()):
    """Run the timers while only some switches' messages are read, or acted on."""
    for _ in range(round(10 * seconds)):
        rig.now += 0.1
        rig.service.wake()
        rig.service.step()
        for switch in heard_from:
            while rig.switches[switch].step() is not None:
                pass
        for switch in heard_from:
            for message in rig.datapaths[switch].messages():
                rig.deliver(message)


def test_no_link_is_lost_while_nothing_is_heard_from_any_switch(make_rig, caplog):
    rig = make_rig("ring:3", [])
    step_without_reading(rig, 7)
    rig.wait(2)
    assert "is down" not in caplog.text


def test_no_link_is_lost_to_a_switch_that_talks_but_is_late_to_send_its_probes(make_rig, caplog):
    rig = make_rig("linear:2", [2])
    (host,) = rig.hosts
    for _ in range(70):
        rig.network.punt(host.port, host.leave(GROUP))
        for message in rig.datapaths[2].messages():
            rig.deliver(message)
        step_without_reading(rig, 0.1, heard_from=[1])
    rig.wait(2)
    assert "is down" not in caplog.text


def test_the_links_of_a_switch_that_hangs_are_lost_as_soon_as_any(make_rig):
    rig = make_rig("ring:3", [])
    rig.network.severed = {rig.cable(1, 2), rig.cable(3, 2)}
    step_without_reading(rig, 5, heard_from=[1, 3])
    assert links(rig) == {rig.cable(1, 3), rig.cable(3, 1)}


def test_every_link_gets_a_measured_delay(make_rig):
    rig = make_rig("ring:3", [])
    assert [rig.engine.view.delay(tail) for tail in rig.ledger.network.links] == [0] * 6


def test_a_failed_cable_is_remembered_over_a_restart_until_it_works_again(make_rig):
    rig = make_rig("ring:3", [])
    ends = rig.cable(1, 2), rig.cable(2, 1)
    rig.network.set_up(ends[0], False)
    rig.settle()
    rig.restart()
    assert list(rig.engine.view.failed_cables) == [ends]
    rig.network.set_up(ends[0], True)
    rig.wait(1)
    assert not rig.engine.view.failed_cables
