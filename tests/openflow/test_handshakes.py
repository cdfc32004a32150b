import pytest

from tests.rig import Phase, SwitchConnection

# The rig imports Ryu first, with its warnings hidden.
from densecast.openflow.transport import handshakes  # isort: skip


@pytest.mark.parametrize(("gets_through", "dropped"), [(True, 0), (False, 4)])
def test_a_crowd_is_cut_short_only_while_nobody_gets_through(
    monkeypatch, caplog, gets_through, dropped
):
    monkeypatch.setattr(handshakes, "MOST_AT_ONCE", 4)
    crowd, slow = handshakes.Handshakes(), [SwitchConnection("slow", n) for n in range(4)]
    for connection in slow[:3]:
        crowd.begin(connection)
    last = slow[3]
    crowd.begin(last)
    for tick in range(3 * handshakes.CROWDED_DEADLINE_TICKS):
        crowd.tick()
        if gets_through and tick % 3 == 0:
            crowd.finish(last)
            crowd.begin(last := SwitchConnection("quick", tick))
    assert [connection.phase for connection in slow].count(Phase.CLOSED) == dropped
    assert caplog.text.count("did not finish its handshake") == dropped
