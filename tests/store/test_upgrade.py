"""Taking over from the first release.

first-release/ has what that release left on a ring of four switches: its state file, the switches'
tables, and what its API answered. format-1.sql is its state for Figure 2. Never regenerate them.
"""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from densecast.config import Config
from densecast.inputs.errors import InputError
from densecast.service import state
from densecast.service.service import Service
from densecast.simulation import replay
from densecast.store import schema
from densecast.store.recording import open_recording
from densecast.web.server import create_app
from tests.rig import ports
from tests.store.test_store import FIGURE_2

RELEASE = Path(__file__).with_name("first-release")
FACTS = json.loads((RELEASE / "facts.json").read_text())
A, B = "239.1.0.1", "239.1.0.2"


def load(path, dump=RELEASE / "state.sql"):
    with closing(sqlite3.connect(path)) as database:
        database.execute("PRAGMA synchronous = OFF")
        database.executescript(dump.read_text())
    return path


def start(path, settings=FACTS["settings"]):
    config = Config.model_validate({**settings, "state": path})
    return Service(config, None, lambda: FACTS["time"])


def contents(path):
    with closing(sqlite3.connect(path)) as database:
        return schema.format_of(database), list(database.iterdump())


def recording(path):
    kinds = dict.fromkeys(("ledger", "link", "channel", "request"), list)
    with open_recording(path, kinds) as segments:
        return [(s.snapshot, list(s.events), list(s.decisions)) for s in segments]


def as_released(rig):
    """Leave the state file and the switches as the release did, and watch every later message."""
    load(rig.path.with_name("densecast.db"))
    rig.now = FACTS["time"] + 1
    for line in (RELEASE / "tables.txt").read_text().splitlines()[1:]:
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

    nobody_is_dark()
    rig.streams |= {(h[0], A): 1_000_000, (h[2], B): 1_000_000}
    rig.after_each_message = nobody_is_dark


def upgraded(make_rig, seed=0):
    at = [1, 2, 3, 4, 2, 3, 4]
    return make_rig("ring:4", at, prepare=as_released, seed=seed, **FACTS["settings"])


@pytest.mark.parametrize("seed", range(8))
def test_nobody_is_dark_during_the_upgrade_and_nothing_is_forgotten(make_rig, seed):
    rig = upgraded(make_rig, seed)
    rig.after_each_message()
    client = create_app(rig.service).test_client()

    def get(route):
        return client.get(f"/api/v1/{route}").json

    requests = {(r["host"], r["group"]): r for r in get("requests")["requests"]}
    assert {key: (r["status"] == "admitted", r["revenue"]) for key, r in requests.items()} == {
        (host, group): (status == "admitted", revenue)
        for host, group, status, revenue in FACTS["requests"]
    }
    summary = get("summary")
    assert [summary[key] for key in ("revenue", "offered_revenue")] == pytest.approx(
        [FACTS["revenue"], FACTS["offered_revenue"]]
    )
    logged = get("decisions?after=0&limit=1000")["decisions"]
    assert sum(d["time"] <= FACTS["time"] for d in logged) == FACTS["decisions"]


def test_what_ends_after_the_upgrade_stays_ended(make_rig):
    """A record left under its old key would come back at the next start."""
    rig = upgraded(make_rig)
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
    assert len(list(rig.ledger.requests())) == len(FACTS["requests"]) - 2
    assert replay.verify(rig.service.store.path).different == 0


def test_the_migration_keeps_the_whole_recording(tmp_path):
    path = load(tmp_path / "old.db")
    before = recording(path)
    start(path).close()
    assert (contents(path)[0], len(before)) == (2, 3)
    assert recording(path)[:3] == before


def test_a_migration_that_fails_half_way_changes_nothing(tmp_path, monkeypatch):
    path = load(tmp_path / "old.db")
    before = contents(path)
    with monkeypatch.context() as patch:
        patch.setattr(state, "key_of", lambda kind, value: "the same for all")
        with pytest.raises(InputError, match="cannot be written"):
            start(path)
    assert contents(path) == before
    start(path).close()


def test_an_old_recording_is_exported_and_left_as_it_is(tmp_path):
    path = load(tmp_path / "old.db")
    before = path.read_bytes()
    rows = replay.recorded_rows(path)
    assert [[round(r.time, 3), r.node, r.group, r.source, r.revenue] for r in rows] == FACTS[
        "trace"
    ]
    again = replay.rerun(path, replay.recorded_rules(path)._replace(policy="greedy"))
    assert again["offered_revenue"] == pytest.approx(FACTS["offered_revenue"])
    assert (replay.verify(path).different, path.read_bytes()) == (0, before)


def test_dead_revenue_is_carried_over(tmp_path):
    path = load(tmp_path / "old.db", Path(__file__).with_name("format-1.sql"))
    with closing(start(path, FIGURE_2)) as service:
        (channel,) = create_app(service).test_client().get("/api/v1/channels").json["channels"]
    assert [(link["from"], link["to"]) for link in channel["tree"]] == [("s4", "s3"), ("s3", "s2")]
    assert channel["dead_revenue"] == {"s1": 0.5}
