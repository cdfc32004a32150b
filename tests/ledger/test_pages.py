"""What a join has to save."""

import pytest

from densecast.ledger import events, records
from densecast.ledger.events import Receiver
from densecast.network.links import Port
from densecast.store import codec
from tests.ledger.bench import HOST_PORT, Bench, channel


def star(leaves):
    bench = Bench([(1, leaf, 10) for leaf in range(2, 100)], policy="cascade", density=0.01)
    bench.source(1)
    for leaf in range(2, 2 + leaves):
        bench.join(1, leaf, 1.0)
    return bench


def bytes_saved_by_a_join(leaves):
    ledger = star(leaves).ledger
    ledger.apply(events.Join(0.0, channel(1), Receiver("10.0.9.9", Port(99, HOST_PORT)), 1.0))
    return sum(len(codec.encode(r)) for *_, r in records.changed(ledger, ledger.take_changes()))


def test_a_join_saves_no_more_in_a_large_tree_than_in_a_small_one():
    assert bytes_saved_by_a_join(90) < 1.1 * bytes_saved_by_a_join(9)


def test_a_missing_page_is_damage():
    bench = star(9)
    del bench.saved["page", (channel(1), 1)]
    with pytest.raises(ValueError, match="page"):
        bench.restart()
