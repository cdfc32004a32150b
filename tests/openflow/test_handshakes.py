import eventlet
import pytest

from densecast.openflow.transport import handshakes


class Connection:
    def close(self):
        pass


@pytest.mark.parametrize(("gets_through", "dropped"), [(True, 0), (False, 4)])
def test_a_crowd_is_cut_short_only_while_nobody_gets_through(
    monkeypatch, caplog, gets_through, dropped
):
    monkeypatch.setattr(handshakes, "MOST_AT_ONCE", 4)
    monkeypatch.setattr(handshakes, "TICK_SECONDS", 0.001)
    crowd, ticks = handshakes.Handshakes(), eventlet.Queue()

    def slow(connection, address):
        eventlet.sleep(60)

    def arrivals():
        for _ in range(3):
            crowd.begin(slow, Connection(), ("slow", 0))
        while gets_through:
            crowd.begin(lambda *_: ticks.get(), Connection(), ("quick", 0))
        crowd.begin(slow, Connection(), ("slow", 0))

    threads = [eventlet.spawn(arrivals), eventlet.spawn(crowd.watch)]
    for tick in range(0, 3 * handshakes.CROWDED_DEADLINE_TICKS, 3):
        while crowd._ticks <= tick:
            eventlet.sleep(0)
        ticks.put(tick)
    for thread in (*threads, *crowd._pending):
        thread.kill()
    assert caplog.text.count("did not finish its handshake") == dropped
