"""The store alone, on records that mean nothing to it."""

import random
import sqlite3
import threading
from contextlib import closing

import pytest

from densecast.lab.processes import wait_until
from densecast.ledger.events import ChannelId, Decision, Tick
from densecast.store.backends import locate, opened
from densecast.store.codec import decode_records
from densecast.store.connection import Connection
from densecast.store.recording import open_recording
from densecast.store.schema import present_rows
from densecast.store.sqlite import Sqlite
from densecast.store.store import Store

KINDS = {"pair": tuple[int, str]}
DECISION = Decision(0.0, ChannelId("10.0.0.1", "239.1.0.1"), None, "moved", "overload")


def open_store(location, pause=lambda: None):
    """Lock a state and get ready to write. Returns the store, and the pairs that it holds."""
    connection = Connection(location, "test", pause, threading)
    news = connection.wait(connection.look())
    assert news.locked
    store = Store(connection, history=100)
    store.begin_writing(None)
    return store, dict(decode_records(KINDS, news.rows.values())["pair"])


@pytest.fixture(params=["sqlite", "postgres"])
def store(request, tmp_path):
    on_server = request.param == "postgres"
    location = locate(request.getfixturevalue("database_url") if on_server else tmp_path / "s.db")
    store, _ = open_store(location)
    yield store
    store.connection.close()


def pairs(values):
    return [("pair", key, text and (key, text)) for key, text in values.items()]


def count(store, table):
    with opened(store.path) as database:
        return database.value(f"SELECT count(*) FROM {table}")


def test_each_segment_starts_from_the_records_as_they_then_stood(store):
    chance = random.Random(1)
    present, after_batch = {0: "0"}, {}
    store.save(pairs(present), [], [])
    for batch in range(1, 600):
        after_batch[batch - 1] = {key: text for key, text in present.items() if text}
        changed = {
            chance.randrange(1, 60): chance.choice([None, "same", f"{batch}'; %s \\ é {{rows}}"])
        }
        present |= changed
        store.save(pairs(changed), [Tick(batch)], [])
        if batch % 130 == 0:
            store.maintain()
    with open_recording(store.path, KINDS) as segments:
        starts = [(dict(s.snapshot["pair"]), next(s.events).time) for s in segments]
    assert 5 <= len(starts) <= 9
    assert [records for records, _ in starts] == [after_batch[first - 1] for _, first in starts]
    store.connection.close()
    with opened(store.path) as database:
        stored = decode_records(KINDS, present_rows(database).values())["pair"]
    assert dict(stored) == {key: text for key, text in present.items() if text}


def test_a_batch_keeps_every_decision_however_many(store):
    store.save([], [], [DECISION] * 50_010)
    store.maintain()
    assert [id for id, _ in store.decisions(0, None, 1)] == [1]
    assert count(store, "decisions") == 50_010


@pytest.mark.parametrize("changed", [1, 2000])
def test_the_recording_stays_within_its_limit_beside_a_large_state(store, changed):
    store.save(pairs(dict.fromkeys(range(2000), "first")), [], [])
    for segment in range(12):
        values = dict.fromkeys(range(changed), str(segment))
        store.save(pairs(values), [Tick(0)] * 25, [DECISION] * 25)
    store.maintain()
    wait_until(lambda: count(store, "superseded") <= 4 * changed, "old values to be trimmed")
    assert max(count(store, "events"), count(store, "decisions")) <= 100


def test_one_connection_writes_and_checkpoints_while_the_caller_stays_alive(tmp_path, monkeypatch):
    disk, used = threading.Event(), []

    def slow_checkpoint(connection):
        used.append((threading.current_thread(), connection, disk.wait(10)))

    monkeypatch.setattr(Sqlite, "tidy", slow_checkpoint)
    checkpointing = False
    store, _ = open_store(tmp_path / "s.db", pause=lambda: checkpointing and disk.set())
    store.save(pairs({1: "before"}), [], [])
    store.maintain()
    checkpointing = True
    store.save(pairs({2: "during"}), [], [])
    ((thread, connection, released_by_the_caller),) = used
    assert (thread is threading.current_thread(), released_by_the_caller) == (False, True)
    assert connection is store.connection.call(lambda database: database)
    assert count(store, "state") == 2
    store.connection.close()


def test_a_checkpoint_puts_the_records_in_the_file_itself(tmp_path):
    store, _ = open_store(tmp_path / "s.db")
    store.save(pairs({1: "a rare text"}), [], [])
    store.maintain()
    store.decisions(None, None, 1)
    with closing(sqlite3.connect(f"{store.path.as_uri()}?immutable=1", uri=True)) as without_log:
        assert without_log.execute("SELECT value FROM state").fetchall() == [('[1,"a rare text"]',)]
    store.connection.close()
