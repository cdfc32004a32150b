from benchmarks.revenue_moves import NETWORK, SETTINGS, watch_through_moves
from densecast.simulation import replay


def test_a_viewer_keeps_its_stream_while_its_tree_moves_and_moves_back(start):
    lab = start(*NETWORK, **SETTINGS)
    cost = watch_through_moves(lab, 1, "1Mbit")
    assert cost.moves == 2
    # Only a packet that is between the two paths as the switch turns can be lost or doubled.
    assert cost.lost <= cost.moves
    assert cost.doubled <= 2 * cost.moves
    assert replay.verify(lab.controller.state)[1] == 0
