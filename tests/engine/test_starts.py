"""A new source's flow waits for a pause, so that it overtakes nothing that is being handed on."""

from itertools import islice

import pytest

from tests.rig import GROUP, ports


def send_key_frame(rig, source, datagrams):
    """Send numbered datagrams while the switches act on messages, two after each."""
    frames = [source.datagram(GROUP, n.to_bytes(2, "big") * 658) for n in range(datagrams)]
    unsent = iter(frames)

    def send_more():
        for frame in islice(unsent, 2):
            rig.network.carry(source.port, frame)

    rig.network.arrived.clear()
    rig.after_each_message = send_more
    send_more()
    rig.settle()
    for frame in unsent:
        rig.put(source, frame)
    return frames


@pytest.mark.parametrize("datagrams", [230, 760])
@pytest.mark.parametrize("viewer_at", [1, 3])
def test_a_first_key_frame_arrives_whole_and_in_order(make_rig, viewer_at, datagrams):
    channels, links = [{"group": GROUP, "rate": "10Mbit"}], {"capacity": "100Mbit"}
    rig = make_rig("linear:3", [1, viewer_at], seed=None, channels=channels, links=links)
    source, viewer = rig.hosts
    rig.join(viewer)
    frames = send_key_frame(rig, source, datagrams)
    assert [frame for port, frame in rig.network.arrived if port == viewer.port] == frames
    assert rig.reached(source) == ports(viewer)


def test_a_start_far_beyond_the_burst_is_not_all_handed_on(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.join(viewer)
    send_key_frame(rig, source, 760)
    assert sum(rig.network.arrived.values()) < 760 / 2


def test_a_source_that_never_pauses_gets_its_flow_within_a_second(make_rig):
    rig = make_rig("linear:2", [1, 2])
    source, viewer = rig.hosts
    rig.join(viewer)
    for _ in range(100):
        rig.now += 0.01
        rig.network.carry(source.port, source.datagram(GROUP))
        rig.exchange()
    assert rig.reached(source) == ports(viewer)
