"""Unicast and broadcast, probes, limits, and frames that make no sense."""

from collections import Counter
from functools import partial

import dpkt
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from densecast.engine.topology import hosts
from densecast.igmp.messages import Change
from densecast.network import probes
from densecast.network.links import Port
from tests.rig import GROUP, ports


def test_a_broadcast_reaches_each_host_once_on_a_looped_topology(make_rig):
    rig = make_rig("fattree:4", [7, 8, 12, 20])
    first, *others = rig.hosts
    rig.put(first, first.broadcast())
    for frame in (first.broadcast(), first.datagram("224.0.0.251")):
        assert rig.network.receivers(first, frame) == Counter(ports(*others))


def test_unicast_is_routed_again_after_a_failure(make_rig):
    rig = make_rig("ring:4", [1, 2])
    sender, receiver = rig.hosts
    rig.unicast(sender, receiver, 1000)
    rig.network.set_up(rig.cable(1, 2), False)
    rig.settle()
    assert rig.reached(sender, receiver.address) == ports(receiver)


@pytest.mark.parametrize(("switches", "passed"), [(20, 10), (40, 5)])
def test_frames_to_an_unknown_address_are_limited_by_the_switches_that_they_visit(
    make_rig, switches, passed
):
    rig = make_rig(f"linear:{switches}", [1, 2, switches], limits={"packet_ins_per_port": 20})
    noisy, other, silent = rig.hosts
    frames = [noisy.datagram(silent.address, bytes([n]) * 18) for n in range(10)]
    copies = sum(rig.copies(noisy, frame)[silent.port] for frame in frames)
    assert (copies, rig.dropped["packet_ins_per_port"]) == (passed, 10 - passed)
    assert rig.copies(other, other.datagram(silent.address))[silent.port] == 1
    rig.wait(1)
    assert rig.copies(noisy, frames[0])[silent.port] == 1


def test_reports_never_reach_other_hosts(make_rig):
    rig = make_rig("linear:2", [1, 1, 2])
    host = rig.hosts[0]
    rig.network.handed_out.clear()
    rig.join(host)
    assert not rig.network.handed_out
    assert not rig.network.receivers(host, host.join(GROUP))


def probe_seen_by(rig, host):
    frames = [frame for port, frame in rig.network.handed_out if port == host.port]
    return [f for f in frames if f[12:14] == b"\x88\xcc" and f[:6] != probes.ECHO_ADDRESS][-1]


def test_forged_and_replayed_probes_make_no_link(make_rig):
    rig = make_rig("linear:3", [1, 3])
    a, b = rig.hosts
    overheard = {host: probe_seen_by(rig, host) for host in rig.hosts}
    rig.wait(1.5)
    for here, there in ((a, b), (b, a)):
        rig.put(here, probes.probe_frame(b"a guess", probes.Probe(there.port, rig.now)))
        rig.put(here, overheard[there])
    assert len(rig.ledger.network.links) == 4
    assert (rig.dropped["foreign_probe"], rig.dropped["replayed_probe"]) == (2, 2)


def test_two_hosts_that_relay_fresh_probes_make_no_link(make_rig):
    rig = make_rig("linear:3", [1, 3])
    a, b = rig.hosts
    for host in rig.hosts:
        rig.put(host, host.broadcast())
    for _ in range(120):
        rig.wait(0.1)
        rig.put(a, probe_seen_by(rig, b))
        rig.put(b, probe_seen_by(rig, a))
    assert len(rig.ledger.network.links) == 4


def test_other_devices_discovery_makes_no_link(make_rig, shared):
    rig = make_rig("linear:2", [1, 2])
    with shared("captures/LLDP_and_CDP.pcap").open("rb") as file:
        for _, frame in dpkt.pcap.Reader(file):
            for host in rig.hosts:
                rig.put(host, frame)
    assert len(rig.ledger.network.links) == 2


@pytest.mark.parametrize(
    ("limit", "offence"),
    [
        ("groups_per_host", lambda host, n: host.join(f"239.2.0.{n}")),
        ("hosts_per_port", lambda host, n: host._replace(address=f"10.9.0.{n}").join("239.2.0.1")),
        ("channels_per_port", lambda host, n: host.datagram(f"239.2.0.{n}")),
        ("channels", lambda host, n: host.datagram(f"239.2.0.{n}")),
        ("packet_ins_per_port", lambda host, n: host.join("239.2.0.1")),
        (
            "sources_per_record",
            lambda host, n: host.report((Change.ALLOW, "232.0.0.1", f"10.9.0.{n}")),
        ),
    ],
)
def test_past_a_limit_only_the_offender_is_refused(make_rig, limit, offence):
    rig = make_rig("linear:2", [1, 2, 2], limits={limit: 10})
    source, offender, viewer = rig.hosts
    rig.send(source)
    for n in range(1, 31):
        rig.put(offender, offence(offender, n))
    rig.join(viewer)
    assert 20 <= rig.dropped[limit] <= 26
    assert rig.reached(source) == ports(viewer)


def test_a_flood_leaves_room_for_another_host_on_the_same_port(make_rig):
    rig = make_rig("linear:2", [1, 2], limits={"packet_ins_per_port": 20})
    source, offender = rig.hosts
    rig.send(source)
    for _ in range(90):  # At 100 the port's meter, which cannot tell hosts apart, would close.
        rig.join(offender, "239.2.0.1")
    rig.join(offender._replace(address="10.0.0.9"))
    assert rig.reached(source) == ports(offender)


def test_channel_entries_restrict_senders_and_receivers(make_rig):
    channels = [{"group": GROUP, "senders": "10.0.0.1", "receivers": ["10.0.0.3/32"]}]
    rig = make_rig("linear:2", [1, 1, 2, 2], channels=channels)
    source, pirate, subscriber, stranger = rig.hosts
    for sender, receiver in ((source, subscriber), (pirate, stranger)):
        rig.send(sender)
        rig.join(receiver)
    assert (rig.reached(source), rig.reached(pirate)) == (ports(subscriber), set())


def test_a_subscriber_tied_to_a_port_cannot_be_imitated_elsewhere(make_rig):
    rig = make_rig(
        "linear:2", [1, 2, 2], subscribers=[{"hosts": "10.0.0.2", "switch": 2, "port": 2}]
    )
    source, subscriber, other = rig.hosts
    rig.send(source)
    rig.join(subscriber._replace(port=other.port))
    rig.join(subscriber)
    assert (rig.reached(source), rig.dropped["wrong_port"]) == (ports(subscriber), 1)


def test_a_truncated_report_is_counted_and_dropped(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.send(source)
    rig.put(viewer, viewer.join(GROUP)[:44])
    assert (rig.reached(source), rig.dropped["malformed"]) == (set(), 1)


def test_no_frame_escapes_as_an_exception(make_rig):
    rig = make_rig("linear:2", [1, 2], limits={"packet_ins_per_port": 10**6})
    host = rig.hosts[1]
    seeds = [
        b"",
        host.join(GROUP),
        host.datagram(GROUP),
        host.broadcast(),
        probe_seen_by(rig, host),
    ]

    @settings(max_examples=1500)
    @given(
        st.sampled_from(seeds),
        st.integers(0, 70),
        st.binary(max_size=60),
        st.booleans(),
        st.booleans(),
    )
    def feed(seed, at, noise, keep_tail, on_trunk):
        frame = seed[:at] + noise + (seed[at + len(noise) :] if keep_tail else b"")
        rig.network.punt(rig.cable(2, 1) if on_trunk else host.port, frame)
        rig.settle()

    feed()
    assert rig.dropped["malformed"] > 100
    assert len(rig.ledger.network.links) == 2


@pytest.mark.parametrize(("topology", "links"), [("linear:2", 2), ("ring:3", 6)])
def test_a_cable_that_lost_its_first_probes_is_found_by_the_first_broadcast(
    make_rig, topology, links
):
    rig = make_rig(topology, [1, 2], lambda rig: rig.network.severed.update([(1, 1), (2, 1)]))
    for host in rig.hosts:
        rig.put(host, host.broadcast())
    rig.wait(1.5)
    rig.network.severed.clear()
    for host in rig.hosts:
        rig.network.carry(host.port, host.broadcast())
    rig.wait(0.2)
    assert len(rig.ledger.network.links) == links


def test_a_hosts_other_frames_do_not_crowd_out_its_reports(make_rig):
    rig = make_rig("linear:2", [1, 2], limits={"packet_ins_per_port": 20})
    source, host = rig.hosts
    rig.send(source)
    for _ in range(50):
        rig.put(host, host.datagram("10.0.9.9"))
    rig.join(host)
    assert rig.reached(source) == ports(host)


def test_a_tie_to_a_port_covers_streams_and_all_that_reaches_the_controller(make_rig):
    tie = {"hosts": "10.0.0.2", "switch": 2, "port": 2}
    rig = make_rig("linear:2", [1, 2, 2], subscribers=[tie])
    server, subscriber, other = rig.hosts
    impostor = subscriber._replace(port=other.port)
    rig.join(server)
    for frame in (subscriber.broadcast(), *map(subscriber.datagram, (server.address, GROUP))):
        assert not rig.copies(impostor, frame)
    rig.put(other, other.broadcast())
    stream = subscriber.datagram(GROUP)
    assert not rig.copies(other, stream[:6] + other.mac + stream[12:])
    assert rig.copies(subscriber, stream) == Counter([server.port])


@pytest.mark.parametrize("last", [0x00, 0x02, 0x03, 0x0E, 0x0F, 0x10])
def test_frames_to_a_bridges_own_addresses_are_not_forwarded(make_rig, last):
    rig = make_rig("linear:2", [1, 1, 2])
    sender, *others = rig.hosts
    frame = bytes([1, 0x80, 0xC2, 0, 0, last]) + sender.mac + b"\x88\x09" + bytes(46)
    expected = Counter(ports(*others) if last > 0x0F else ())
    for _ in range(2):
        assert rig.copies(sender, frame) == expected
        rig.put(sender, sender.broadcast())
    rig.network.arrived.clear()
    rig.network.punt(sender.port, frame)  # The controller drops them too, whatever the tables do.
    rig.wait(0.1)
    assert Counter(port for port, arrival in rig.network.arrived if arrival == frame) == expected


def test_a_tied_subscribers_mac_address_cannot_be_taken_to_another_port(make_rig):
    rig = make_rig(
        "linear:2", [1, 2, 2], subscribers=[{"hosts": "10.0.0.2", "switch": 2, "port": 2}]
    )
    server, subscriber, thief = rig.hosts
    for host in (server, subscriber):
        rig.put(host, host.broadcast())
    rig.wait(2)
    own = thief.datagram(server.address)
    rig.put(thief, own[:6] + subscriber.mac + own[12:])
    assert set(rig.copies(server, server.datagram(subscriber.address))) == ports(subscriber)


def test_a_replayed_probe_does_not_keep_a_dead_link(make_rig):
    rig = make_rig("linear:2", [1, 2])
    tail, head = rig.cable(1, 2), rig.cable(2, 1)
    overheard, packet_in = {}, {id: switch.packet_in for id, switch in rig.switches.items()}

    def tap(switch, number, frame, *rest):
        overheard[rig.network.peers.get(Port(switch, number))] = frame
        packet_in[switch](number, frame, *rest)

    for id, switch in rig.switches.items():
        switch.packet_in = partial(tap, id)
    rig.wait(1)
    for id, switch in rig.switches.items():
        switch.packet_in = packet_in[id]
    rig.network.severed |= {tail, head}
    for _ in range(14):
        rig.network.carry(head, overheard[tail])
        rig.network.carry(tail, overheard[head])
        rig.wait(0.5)
    assert not rig.ledger.network.links
    assert rig.dropped["replayed_probe"]


def test_on_a_full_port_only_a_host_that_has_long_been_silent_gives_way(make_rig, monkeypatch):
    monkeypatch.setattr(hosts, "STALE_SECONDS", 3)
    rig = make_rig("linear:2", [1, 2], limits={"hosts_per_port": 1})
    source, silent = rig.hosts
    newcomer = silent._replace(address="10.9.0.1")
    rig.send(source)
    rig.put(silent, silent.broadcast())
    rig.silence(newcomer)
    rig.join(newcomer)
    assert rig.reached(source) == set()
    rig.wait(3.1)
    rig.join(newcomer)
    assert rig.reached(source) == ports(newcomer)
