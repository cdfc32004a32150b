"""Recordings of the ledger alone, on random events, saved in random batches."""

import random
from contextlib import closing

import pytest

from densecast.formats.topologies import load_topology
from densecast.ledger import events, records
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.ledger import Ledger
from densecast.ledger.rules import Rules
from densecast.network.links import Port
from densecast.simulation import replay
from densecast.store.recording import open_recording
from tests.store.test_records import open_store

MBIT = 1_000_000
TV, RADIO = ChannelId("fd00::1", "ff05::1", 10), ChannelId("fd00::1", "ff05::1", 20)
VIEWER = Receiver("fe80::2", Port(2, 9))


class Recorder:
    def __init__(self, path, rules):
        self.ledger, self.store = Ledger(rules), open_store(path)[0]
        self.record()

    def record(self, *batch, unrecorded=False):
        for event in batch:
            self.ledger.apply(event)
        changes = self.ledger.take_changes()
        stale = list(records.changed(self.ledger, changes))
        if unrecorded:
            self.store._writer._segment_start = None
        self.store.save(stale, batch, changes.decisions)

    def close(self):
        self.store.connection.close()


def random_events(chance):
    links = list(load_topology("ring:9").links())
    channels = [ChannelId("10.0.0.1", f"239.1.0.{n}") for n in range(5)]
    receivers = [Receiver(f"10.0.1.{n}", Port(1 + n % 9, 10 + n)) for n in range(14)]
    yield from (events.LinkSet(1.0, tail, head, 3 * MBIT) for tail, head, _ in links)
    yield from (events.ChannelSet(1.0, id, n + 1, MBIT, 9) for n, id in enumerate(channels))
    for now in range(2, 400):
        (tail, head, _), id, receiver = map(chance.choice, (links, channels, receivers))
        revenue, rate_bps = chance.choice([0.2, 1, 3]), chance.randint(1, 4) * MBIT // 2
        cable = [(tail, head), (head, tail)]
        choices = [
            *[[events.Join(now, id, receiver, revenue, int(id == channels[0]))]] * 7,
            *[[events.Leave(now, id, receiver)]] * 3,
            *[[events.Tick(now)]] * 5,
            *[[events.LinkSet(now, *ends, 2 * rate_bps) for ends in cable]] * 3,
            [events.LinksLost(now, [tail, head])],
            [events.LoadMeasured(now, [(tail, rate_bps)])],
            [events.ChannelSet(now, id, channels.index(id) + 1, rate_bps, 9, revenue > 1)],
            [events.PortLimitSet(now, receiver.port, chance.choice([0, 2 * MBIT]))],
            [events.Undo(now, id, [tail])],
        ]
        yield from chance.choice(choices)


@pytest.mark.parametrize("seed", range(8))
def test_replay_agrees_across_every_roll_over(tmp_path, seed):
    chance, path = random.Random(seed), tmp_path / "state.db"
    stream = list(random_events(chance))
    rules = Rules(policy="greedy" if seed == 0 else "cascade", seed=seed)
    with closing(Recorder(path, rules)) as recorder:
        while stream:
            recorder.record(*[stream.pop(0) for _ in stream[: chance.randint(1, 5)]])
    with open_recording(path, {"ledger": list}) as segments:
        assert len(list(segments)) >= 15
    decisions, different, difference = replay.verify(path)
    assert (decisions > 100, different, difference) == (True, 0, None)


@pytest.fixture
def recorder(tmp_path):
    with closing(Recorder(tmp_path / "state.db", Rules())) as recorder:
        recorder.record(
            events.LinkSet(1.0, Port(1, 1), Port(2, 1), 9 * MBIT),
            events.ChannelSet(1.0, TV, 1, 2 * MBIT),
            events.ChannelSet(1.0, RADIO, 1, MBIT),
            events.Join(1.0, TV, VIEWER, 3.0, priority=2),
            events.Join(1.0, RADIO, VIEWER, 1.0),
        )
        yield recorder


def test_the_export_keeps_priorities_ipv6_and_vlans(recorder):
    rows = replay.recorded_rows(recorder.store.path)
    assert [(row.group, row.vlan, row.rate, row.priority) for row in rows] == [
        ("ff05::1", 10, 2 * MBIT, 2),
        ("ff05::1", 20, MBIT, 0),
    ]


def test_the_export_ends_the_requests_that_ended_in_a_gap(recorder):
    recorder.record(events.Leave(5.0, TV, VIEWER), events.ChannelEnded(5.0, RADIO), unrecorded=True)
    assert [row.duration for row in replay.recorded_rows(recorder.store.path)] == [4, 4]
