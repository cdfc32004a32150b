import pytest

from densecast.network.delays import Delays
from densecast.network.links import Port

A, B = Port(1, 1), Port(2, 1)


@pytest.fixture
def delays():
    """Control channels of 50 ms and 10 ms each way."""
    delays = Delays()
    delays.time_channel(1, 0.100)
    delays.time_channel(2, 0.020)
    return delays


def test_the_control_channels_are_taken_off(delays):
    assert delays.of(A, B) is None
    delays.time_cable(A, B, 0.050 + 0.040 + 0.010)
    assert delays.of(A, B) == delays.of(B, A) == pytest.approx(0.040)


def test_a_probe_that_waited_in_a_queue_changes_nothing_but_a_longer_cable_does(delays):
    delays.time_cable(A, B, 0.100)
    assert not delays.time_cable(B, A, 0.300)
    assert sum(delays.time_cable(A, B, 0.120) for _ in range(10)) == 1
    assert delays.of(A, B) == pytest.approx(0.060)
