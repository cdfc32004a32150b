"""A stream that goes on from elsewhere takes its viewers and its room along, and a forgery none."""

import pytest

from tests.rig import GROUP, ports, worth

OTHER = "239.1.0.2"
RATE = pytest.approx(1_000_000)
VIDEO = bytes(1316)


@pytest.fixture
def make(make_rig):
    """A source at s1, a spare port at s2 and two viewers at s3, with room for one stream."""

    def make(settings=(), **attributes):
        def prepare(rig):
            for switch in rig.switches.values():
                vars(switch).update(attributes)

        links, admission = {"capacity": "1.5Mbit"}, {"policy": "greedy", **dict(settings)}
        subscribers = worth(1, 1, 1, 5)
        rig = make_rig(
            "linear:3",
            [1, 2, 3, 3],
            prepare,
            links=links,
            admission=admission,
            subscribers=subscribers,
        )
        rig.join(rig.hosts[2])
        start(rig, rig.hosts[0])
        return rig

    return make


def start(rig, source):
    rig.streams[source, GROUP] = 1_000_000
    rig.put(source, source.datagram(GROUP, VIDEO))


def delivered(rig, source, viewer, seconds):
    """The rate at a viewer's port of one source's datagrams, wherever they were sent."""
    rates = rig.received_bps(seconds)
    return rates[source, GROUP, viewer.port]


@pytest.mark.parametrize("overlap", [0, 4])
@pytest.mark.parametrize("other_traffic", [False, True])
def test_viewers_follow_a_stream_to_another_router_within_a_second(make, overlap, other_traffic):
    rig = make()
    first, spare, viewer, _ = rig.hosts
    rig.send(first, OTHER, 1_000_000 * other_traffic)
    rig.wait(3)
    second = first._replace(port=spare.port)
    frame = spare.datagram(GROUP)[:12] + first.datagram(GROUP)[12:]

    def forward(seconds):
        rig.network.arrived.clear()
        for _ in range(round(10 * seconds)):
            rig.network.carry(spare.port, frame, 12_500, seconds=0.1)
            rig.wait(0.1)
        return rig.network.arrived[viewer.port, frame]

    assert forward(overlap) == 0
    del rig.streams[first, GROUP]
    forward(0.9)
    assert forward(2) == 200
    assert rig.reached(second) == ports(viewer)
    assert rig.ledger.settled.requests == 1


@pytest.mark.parametrize("standby_seconds", [0, 5])
@pytest.mark.parametrize(
    "settings", [{}, {"policy": "cascade"}, {"late_admission": False}], ids=str
)
def test_a_backup_encoder_gets_the_room_within_a_second(make, standby_seconds, settings):
    rig = make(settings, flow_counter_lag=0.5)
    main, backup, viewer, richer = rig.hosts
    rig.send(backup, OTHER)
    rig.join(richer, OTHER)
    rig.wait(3)
    start(rig, backup)
    rig.wait(standby_seconds)
    assert (rig.reached(main), rig.reached(backup)) == (ports(viewer), set())
    rig.streams[main, GROUP] = 0
    rig.wait(0.9)
    assert delivered(rig, backup, viewer, 5) == RATE
    assert rig.service.verdicts["interrupted"] == 0
    assert rig.ledger.settled.requests == 3 + ("late_admission" in settings)
    rig.streams[main, GROUP] = 1_000_000
    assert delivered(rig, backup, viewer, 5) == RATE


@pytest.mark.parametrize("age", [0, 3])
@pytest.mark.parametrize("lags", [(0.5, 0), (1, 1), (7, 0)], ids=str)
def test_late_counters_do_not_give_a_live_stream_away(make, lags, age):
    rig = make(flow_counter_lag=lags[0], port_counter_lag=lags[1])
    source, spare, viewer, _ = rig.hosts
    rig.wait(age)
    forged = spare.datagram(GROUP)[:12] + source.datagram(GROUP)[12:]
    for _ in range(25):
        rig.network.carry(spare.port, forged)
        assert delivered(rig, source, viewer, 0.1) == RATE
        assert rig.network.arrived[viewer.port, forged] == 0


def test_a_source_that_had_only_paused_has_its_viewers_back_at_once_and_keeps_them(make):
    rig = make()
    source, spare, viewer, _ = rig.hosts
    rig.wait(3)
    forged, passed = spare.datagram(GROUP)[:12] + source.datagram(GROUP)[12:], []
    for _ in range(2):
        rig.streams[source, GROUP] = 0
        passed.append(0)
        for _ in range(15):
            passed[-1] += rig.copies(spare, forged)[viewer.port]
            rig.wait(0.1)
        start(rig, source)
        assert delivered(rig, source, viewer, 3) == RATE
    assert passed[1] == 0


def test_a_source_that_sends_in_bursts_is_not_taken_for_stopped(make):
    rig = make()
    source, backup, viewer, _ = rig.hosts
    rig.streams.clear()
    for burst in range(12):
        rig.network.carry(source.port, source.datagram(GROUP), 62_500)
        rig.wait(0.5)
        if burst == 5:
            start(rig, backup)
    assert (rig.reached(source), rig.reached(backup)) == (ports(viewer), set())
