import fcntl
import logging
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from densecast.config import Config
from densecast.inputs.errors import InputError
from densecast.lab.processes import wait_until
from densecast.service.service import Service
from densecast.simulation import replay
from densecast.store.recording import Run, mark_run, marked_run
from tests.rig import ports, worth

FIGURE_2 = {
    "admission": {"density": 0.5, "gamma": 0.5, "seed": 1},
    "links": {"capacity": "2Mbit", "pricing": "hops"},
    "subscribers": worth(0.5, 1, 1.5),
}


@pytest.fixture
def rig(make_rig):
    """Figure 2, with A and B refused."""
    rig = make_rig("linear:4", [1, 2, 3, 4], **FIGURE_2)
    rig.send(rig.hosts[3])
    rig.join(rig.hosts[0])
    rig.join(rig.hosts[1])
    return rig


def test_dead_revenue_survives_a_crash(rig):
    _, b, c, d = rig.hosts
    rig.restart()
    rig.join(c)
    assert rig.reached(d) == ports(b, c)


def test_a_restart_changes_no_table_and_earns_nothing_twice(rig):
    rig.join(rig.hosts[2])
    rig.wait(2)  # The senders' meters follow a first reservation by one poll.
    sent = rig.changes_sent()
    rig.restart()
    for host in rig.hosts[:3]:
        rig.join(host)
    rig.wait(3)
    totals = rig.ledger.totals(rig.now)
    assert (rig.changes_sent(), totals.requests, totals.revenue) == (sent, 3, 2.5)


def test_a_restart_under_another_policy_keeps_promises_and_offers_the_rest_anew(rig):
    a, b, c, d = rig.hosts
    rig.join(c)
    rig.configure(admission={"policy": "greedy"})
    rig.restart()
    assert rig.reached(d) == ports(b, c)
    rig.wait(2)
    assert rig.reached(d) == ports(a, b, c)


def test_a_second_controller_is_refused(rig):
    with pytest.raises(InputError, match="in use by another controller"):
        Service(Config(state=rig.service.store.path), None, float)


def test_only_its_owner_can_read_the_state(make_rig):
    before = os.umask(0)
    try:
        path = make_rig("linear:1").service.store.path
    finally:
        os.umask(before)
    modes = {file.name: file.stat().st_mode & 0o777 for file in path.parent.glob(f"{path.name}*")}
    assert modes[path.name] == modes[f"{path.name}-wal"] == 0o600


def sql(statement):
    def damage(path):
        with closing(sqlite3.connect(path)) as database, database:
            database.execute(statement)

    return damage


def spoil_the_log(path):
    """Overwrite a page that loading the state never reads."""
    with closing(sqlite3.connect(path)) as database:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'decisions'"
        (page,), (size,) = [database.execute(q).fetchone() for q in (query, "PRAGMA page_size")]
    with path.open("r+b") as file:
        file.seek((page - 1) * size)
        file.write(b"\xff" * size)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (sql("PRAGMA user_version = 99"), "from a newer densecast"),
        (sql("PRAGMA application_id = 7"), "another program's"),
        (sql("UPDATE state SET value = '[1]' WHERE kind = 'request'"), "damaged"),
        (sql("DELETE FROM state WHERE kind = 'channel'"), "damaged"),
        (sql("DELETE FROM state WHERE kind = 'link'"), "damaged"),
        (sql("DELETE FROM state WHERE kind = 'secrets'"), "damaged"),
        (sql("UPDATE state SET kind = 'other' WHERE kind = 'host'"), "damaged"),
        (sql("PRAGMA user_version = 0"), "damaged"),
        (sql("DROP TABLE events"), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:9000]), "damaged"),
        (spoil_the_log, "damaged"),
        (lambda path: path.write_text("time,node\n" * 99), "damaged"),
    ],
)
def test_a_bad_file_is_refused_and_left_untouched(rig, damage, cause):
    rig.join(rig.hosts[2])
    rig.crash()
    path = rig.service.store.path
    damage(path)
    before = path.read_bytes()
    with pytest.raises(InputError, match=cause):
        Service(Config(state=path), None, float)
    assert path.read_bytes() == before


def limit_pages(store, pages):
    store.connection.call(lambda database: database.query(f"PRAGMA max_page_count = {pages}"))


def wait_for_the_store(rig):
    wait_until(lambda: rig.wait(0.1) or not rig.service.store.failure, "the store", 10)


def test_a_full_disk_does_not_stop_forwarding_and_loses_no_state(rig, caplog):
    caplog.set_level(logging.INFO)
    _, b, c, d = rig.hosts
    limit_pages(rig.service.store, 1)
    while not rig.service.store.failure:
        rig.leave(b)
        rig.join(b)
    rig.join(c)
    assert rig.reached(d) == ports(b, c)
    assert caplog.text.count("disk is full") == 1
    limit_pages(rig.service.store, 100_000)
    wait_for_the_store(rig)
    rig.restart()
    assert rig.reached(d) == ports(b, c)
    assert replay.verify(rig.service.store.path).different == 0


def test_history_is_bounded_and_what_remains_replays(make_rig):
    rig = make_rig("linear:2", [1, 2], limits={"history": 100})
    source, viewer = rig.hosts
    rig.send(source)
    for _ in range(300):
        rig.join(viewer)
        rig.leave(viewer)
        rig.wait(0.1)
    rig.wait(2.1)
    logged = rig.service.store.decisions(None, None, 1000)
    decisions, different, _ = replay.verify(rig.service.store.path)
    assert (70 <= decisions <= 130, different) == (True, 0)
    assert len(logged) == decisions


def test_replay_under_another_policy_and_as_a_trace(rig):
    rig.wait(1)
    path = rig.service.store.path
    recorded = replay.recorded_rules(path)
    assert replay.Recording(path).play(recorded)[0]["revenue"] == 0
    assert replay.Recording(path).play(recorded._replace(policy="greedy"))[0]["revenue"] == 1.5
    assert [(r.node, r.source, r.revenue) for r in replay.recorded_rows(path)] == [
        (1, 4, 0.5),
        (2, 4, 1),
    ]


def test_the_lock_is_beside_the_file_and_none_is_on_it(rig):
    with rig.service.store.path.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    alias = rig.path.with_name("alias.db")
    alias.symlink_to(rig.service.store.path)
    with pytest.raises(InputError, match="in use by another controller"):
        Service(Config(state=alias), None, float)


@pytest.mark.parametrize("still_running", [False, True])
def test_a_recording_replays_from_a_read_only_mount(rig, tmp_path, still_running):
    if subprocess.run(["unshare", "-rm", "true"], capture_output=True).returncode:
        pytest.skip("cannot make a mount namespace")
    if not still_running:
        rig.crash()
    for ending in ("", "-wal") if still_running else ("",):
        shutil.copy(f"{rig.service.store.path}{ending}", tmp_path)
    script = 'mount --bind -o ro "$1" "$1" && "$0" -m densecast replay "$1/densecast.db"'
    command = ["unshare", "-rm", "sh", "-c", script, sys.executable, tmp_path]
    assert subprocess.check_output(command, text=True) == "all 2 decisions are the same\n"


def test_a_long_failure_keeps_its_start_and_only_the_last_decisions(rig, caplog, monkeypatch):
    monkeypatch.setattr("densecast.store.store.HELD_DECISIONS", 4)
    store, viewer = rig.service.store, rig.hosts[1]
    limit_pages(store, 1)
    while not store.failure:
        rig.leave(viewer)
        rig.join(viewer)
    saved, began = len(store.decisions(0, None, 1000)), rig.now
    monkeypatch.setattr(store, "maintain", lambda: None)
    for _ in range(5):
        rig.leave(viewer)
        rig.join(viewer)
        rig.wait(0.5)
    assert rig.service.failing_since == pytest.approx(began, abs=0.2)
    limit_pages(store, 100_000)
    wait_for_the_store(rig)
    assert len(store.decisions(0, None, 1000)) == saved + 4


def test_many_short_runs_leave_few_segments_and_their_log_ends_with_them(rig, monkeypatch):
    monkeypatch.setattr("densecast.store.writer.MOST_SEGMENTS", 2)
    for _ in range(3):
        rig.restart()
    rig.leave(rig.hosts[0])
    rig.wait(2.1)
    rig.service.store.connection.call(id)  # Trimming has its turn before this.
    assert [each.verdict for _, each in rig.service.decisions(0, None, 100)] == ["left"]


def test_the_log_leaves_out_what_only_waits_to_be_trimmed(rig):
    rig.restart()
    rig.leave(rig.hosts[0])
    rig.wait(2.5)
    rig.service.store.connection.call(id)
    sql("DELETE FROM segments WHERE first_decision = 1")(rig.service.store.path)
    assert [each.verdict for _, each in rig.service.decisions(0, None, 100)] == ["left"]


def test_a_lab_s_recording_that_is_continued_is_no_longer_one_run(rig):
    path = rig.service.store.path
    rig.crash()
    mark_run(path, run := Run(1.0, 2.0))
    assert marked_run(path) == run
    rig.start()
    assert marked_run(path) is None
