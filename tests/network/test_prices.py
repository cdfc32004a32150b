import math

import pytest

from densecast.network.links import Port
from densecast.network.load import OtherTraffic, RateGauge
from densecast.network.prices import CURVES, ChannelWeights
from densecast.network.writable import WritableNetwork

MBIT = 10**6


@pytest.fixture
def network():
    network = WritableNetwork()
    network.set_link(Port(1, 1), Port(2, 1), 4 * MBIT)
    network.set_link(Port(2, 1), Port(1, 1), 4 * MBIT)
    return network


def weights_into(network, switch, pricing="linear", rate_bps=2 * MBIT):
    channel = ChannelWeights(network, CURVES[pricing], "channel", rate_bps)
    return [weight for _, weight, _ in channel.arcs_into(switch)]


@pytest.mark.parametrize(
    ("pricing", "weight"), [("exponential", 0.7), ("linear", 1.02), ("hops", 2)]
)
def test_a_stream_that_half_fills_a_link(network, pricing, weight):
    assert weights_into(network, 2, pricing) == [pytest.approx(weight)]


def test_a_link_from_a_hub_to_a_stub_is_dearer_until_the_hub_loses_its_others(network):
    others = [network.set_link(Port(1, n), Port(n + 1, 1), MBIT) for n in (2, 3, 4)]
    assert weights_into(network, 2, "exponential") == [pytest.approx(2 * 0.7)]
    for link in others:
        network.remove(link)
    assert weights_into(network, 2, "exponential") == [pytest.approx(0.7)]


def test_a_stream_is_counted_once_and_in_one_direction(network):
    channel = ChannelWeights(network, CURVES["linear"], "channel", 2 * MBIT)
    before = channel.price(network.links[1, 1])
    network.reserve(network.links[1, 1], "channel", 2 * MBIT)
    assert [channel.price(link) for link in network.links.values()] == [before, before]


@pytest.mark.parametrize(("other_bps", "fits"), [(0, True), (40_000, True), (41_000, False)])
def test_only_the_first_percent_of_other_traffic_is_ignored(network, other_bps, fits):
    network.measure(network.links[1, 1], other_bps)
    assert bool(weights_into(network, 2, "hops", 4 * MBIT)) == fits


def test_a_closed_link_has_no_price(network):
    link = network.set_link(Port(1, 1), Port(2, 1), 4 * MBIT, open=False)
    assert ChannelWeights(network, CURVES["hops"], "channel", 1).price(link) == math.inf


def test_a_counter_that_goes_back_gives_no_rate():
    gauge = RateGauge()
    assert [gauge.read(*r) for r in [(1000, 0), (2000, 1), (5, 2), (505, 3)]] == [False, True] * 2
    assert list(gauge.samples) == [8000, 4000]


def test_other_traffic_ignores_one_odd_poll_and_follows_two(network):
    other, link = OtherTraffic(0), network.links[1, 1]
    sent = [3, 1, 1, 3, 3]
    assert [other.update(link, s * MBIT, MBIT) for s in sent] == [None] * 4 + [2 * MBIT]
