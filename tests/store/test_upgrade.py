"""Taking over from earlier releases.

Each release's folder has what it left on a ring of four switches: its state file, the switches'
tables, and what its API answered. postgres.sql is the same state, as that release moved it to
PostgreSQL. format-1.sql is the first release's state for Figure 2. Never regenerate them.
"""

import fcntl
import json
import sqlite3
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import NamedTuple

import pytest

from densecast.config import Config
from densecast.inputs.errors import InputError
from densecast.service import state
from densecast.service.service import Service
from densecast.simulation import replay
from densecast.store import schema
from densecast.store.backends import opened
from densecast.store.recording import open_recording
from densecast.web.server import create_app
from tests.postgres import name_in
from tests.rig import ports
from tests.store.test_store import FIGURE_2

A, B, TAGGED, SIX = "239.1.0.1", "239.1.0.2", "239.1.0.3", "ff05::1234"


class Release(NamedTuple):
    folder: Path
    facts: dict

    @classmethod
    def named(cls, name):
        folder = Path(__file__).with_name(name)
        return cls(folder, json.loads((folder / "facts.json").read_text()))


ORDINALS = ["first", "second", "third"]
FIRST, SECOND, THIRD = RELEASES = [Release.named(f"{each}-release") for each in ORDINALS]
each_release = pytest.mark.parametrize("release", RELEASES, ids=ORDINALS)


def load(path, dump):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA synchronous = OFF")
        database.executescript(dump.read_text())
    return path


def start(path, release, settings=None):
    config = Config.model_validate({**(settings or release.facts["settings"]), "state": path})
    return Service(config, None, lambda: release.facts["time"])


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        return database.execute("PRAGMA user_version").fetchone()[0], list(database.iterdump())


def recording(path):
    kinds = dict.fromkeys(("ledger", "link", "channel", "request"), list)
    with open_recording(path, kinds) as segments:
        return [(s.snapshot, list(s.events), list(s.decisions)) for s in segments]


def as_released(release, rig):
    """Leave the state file and the switches as the release did, and watch every later message."""
    load(rig.path.with_name("densecast.db"), release.folder / "state.sql")
    rig.now = release.facts["time"] + 1
    for line in (release.folder / "tables.txt").read_text().splitlines()[1:]:
        switch, message = line.split()
        rig.switches[int(switch)].inbox += bytes.fromhex(message)
    for switch in rig.switches.values():
        while switch.step() is not None:
            pass
    h = rig.hosts

    def nobody_is_dark():
        assert rig.reached(h[0], A) == ports(h[1], h[2], h[4])
        assert rig.reached(h[2], B) == ports(h[1])
        assert dict(rig.network.receivers(h[1], h[1].datagram(h[5].address))) == {h[5].port: 1}
        assert rig.reached(h[3], "239.1.0.9") == set()
        if release is not FIRST:
            assert rig.reached(h[0].on(10), TAGGED) == rig.reached(h[0], SIX) == ports(h[5])

    nobody_is_dark()
    rig.streams |= {(h[0], A): 1_000_000, (h[2], B): 1_000_000}
    if release is not FIRST:
        rig.streams |= {(h[0].on(10), TAGGED): 100_000, (h[0], SIX): 100_000}
    rig.after_each_message = nobody_is_dark


def upgraded(make_rig, release, seed=0):
    at = [1, 2, 3, 4, 2, 3, 4]
    return make_rig(
        "ring:4", at, prepare=partial(as_released, release), seed=seed, **release.facts["settings"]
    )


@each_release
@pytest.mark.parametrize("seed", range(4))
def test_nobody_is_dark_during_the_upgrade_and_nothing_is_forgotten(make_rig, release, seed):
    rig = upgraded(make_rig, release, seed)
    rig.after_each_message()
    client = create_app(rig.service).test_client()

    def get(route):
        return client.get(f"/api/v1/{route}").json

    requests = {(r["host"], r["group"]): r for r in get("requests")["requests"]}
    assert {key: (r["status"] == "admitted", r["revenue"]) for key, r in requests.items()} == {
        (host, group): (status == "admitted", revenue)
        for host, group, status, revenue in release.facts["requests"]
    }
    summary = get("summary")
    assert [summary[key] for key in ("revenue", "offered_revenue")] == pytest.approx(
        [release.facts["revenue"], release.facts["offered_revenue"]]
    )
    logged = get("decisions?after=0&limit=1000")["decisions"]
    assert sum(d["time"] <= release.facts["time"] for d in logged) == release.facts["decisions"]


@each_release
def test_what_ends_after_the_upgrade_stays_ended(make_rig, release):
    """A record left under its old key would come back at the next start."""
    rig = upgraded(make_rig, release)
    rig.after_each_message = lambda: None
    h, token = rig.hosts, {"Authorization": "Bearer secret"}
    client = create_app(rig.service).test_client()
    member = {"host": h[1].address, "group": B}
    assert client.delete("/api/v1/requests", json=member, headers=token).status_code == 204
    rig.leave(h[2], A)
    rig.wait(3)
    rig.restart()
    rig.wait(1)
    assert (rig.reached(h[0], A), rig.reached(h[2], B)) == (ports(h[1], h[4]), set())
    assert len(list(rig.ledger.requests())) == len(release.facts["requests"]) - 2
    assert replay.verify(rig.service.store.path).different == 0


@each_release
def test_the_migration_keeps_the_whole_recording(tmp_path, release):
    path = load(tmp_path / "old.db", release.folder / "state.sql")
    before = recording(path)
    start(path, release).close()
    assert (contents(path)[0], len(before) >= 3) == (schema.FORMAT_VERSION, True)
    assert recording(path)[: len(before)] == before


def test_a_postgresql_database_is_migrated_whole(tmp_path, server, database_url):
    dump = (THIRD.folder / "postgres.sql").read_text()
    server.sql(f"SET ROLE densecast; {dump}", name_in(database_url))
    before = recording(database_url)
    assert before == recording(load(tmp_path / "old.db", THIRD.folder / "state.sql"))
    with closing(start(database_url, THIRD)) as service:
        summary = create_app(service).test_client().get("/api/v1/summary").json
    assert summary["revenue"] == pytest.approx(THIRD.facts["revenue"])
    assert recording(database_url)[: len(before)] == before
    with opened(database_url) as database:
        assert database.format() == schema.FORMAT_VERSION


def test_a_migration_that_fails_half_way_changes_nothing(tmp_path, monkeypatch):
    path = load(tmp_path / "old.db", FIRST.folder / "state.sql")
    before = contents(path)
    with monkeypatch.context() as patch:
        patch.setattr(state, "key_of", lambda kind, value: "the same for all")
        with pytest.raises(InputError, match="cannot be written"):
            start(path, FIRST)
    assert contents(path) == before
    start(path, FIRST).close()


@each_release
def test_an_old_recording_is_exported_and_left_as_it_is(tmp_path, release):
    path = load(tmp_path / "old.db", release.folder / "state.sql")
    before = path.read_bytes()
    rows = replay.recorded_rows(path)
    exported = [[round(r.time, 3), r.node, r.group, r.source, r.revenue] for r in rows]
    assert exported == release.facts["trace"]
    again = replay.Recording(path).play(replay.recorded_rules(path)._replace(policy="greedy"))[0]
    assert again["offered_revenue"] == pytest.approx(release.facts["offered_revenue"])
    assert (replay.verify(path).different, path.read_bytes()) == (0, before)


def test_dead_revenue_is_carried_over(tmp_path):
    path = load(tmp_path / "old.db", Path(__file__).with_name("format-1.sql"))
    with closing(start(path, FIRST, FIGURE_2)) as service:
        (channel,) = create_app(service).test_client().get("/api/v1/channels").json["channels"]
    assert [(link["from"], link["to"]) for link in channel["tree"]] == [("s4", "s3"), ("s3", "s2")]
    assert channel["dead_revenue"] == {"s1": 0.5}


def test_a_file_that_an_earlier_release_is_still_running_on_is_refused(tmp_path):
    path = load(tmp_path / "old.db", SECOND.folder / "state.sql")
    with path.open() as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        with pytest.raises(InputError, match="in use by another controller"):
            start(path, SECOND)
