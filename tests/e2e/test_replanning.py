from benchmarks.revenue_moves import NETWORK, SETTINGS, watch_through_moves
from densecast.simulation import replay
from tests.e2e.long_cable import long_cable


def test_a_viewer_keeps_its_stream_while_its_tree_moves_and_moves_back(start):
    lab = start(*NETWORK, **SETTINGS)
    cost = watch_through_moves(lab, 1, "1Mbit")
    assert cost.moves == 2
    # Only a packet that is between the two paths as the switch turns can be lost or doubled.
    assert cost.lost <= cost.moves
    assert cost.doubled <= 2 * cost.moves
    assert replay.verify(lab.controller.state)[1] == 0


def test_a_move_between_two_long_paths_loses_no_more(start):
    lab = start(*NETWORK, **SETTINGS)
    with long_cable(lab.testbed, 1, 2, 0.12), long_cable(lab.testbed, 1, 5, 0.12):
        lab.controller.wait_for_network(lab.testbed.topology)
        cost = watch_through_moves(lab, 1, "1Mbit")
    assert cost.moves >= 2
    assert cost.lost + cost.doubled <= cost.moves
