import json
import sqlite3
from contextlib import closing

import pytest

from tests.postgres import Server, find_programs
from tests.store.test_upgrade import each_release, load, start


def record(rig):
    """One viewer stays for three seconds."""
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.wait(3)
    rig.leave(rig.hosts[1])


@pytest.fixture
def state(make_rig):
    record(rig := make_rig("linear:2", [1, 2]))
    return rig.path.with_name("densecast.db")


def test_replay_agrees_until_the_record_is_changed(densecast, state):
    assert densecast("replay", state).stdout == "all 2 decisions are the same\n"
    with closing(sqlite3.connect(state)) as database, database:
        database.execute("UPDATE decisions SET decision = replace(decision, 'admitted', 'refused')")
    assert "1 of 2 decisions differ" in densecast("replay", state, code=1).stdout


def test_replay_says_that_it_lacks_the_recorded_policy(densecast, make_rig, tmp_path):
    file = tmp_path / "mine.py"
    file.write_text("import densecast\nclass Mine(densecast.BranchPolicy): pass")
    record(rig := make_rig("linear:2", [1, 2], admission={"policy": f"{file}:Mine"}))
    file.unlink()
    done = densecast("replay", rig.path.with_name("densecast.db"), code=2)
    assert done.stderr.startswith("the recorded policy: cannot import")


def test_replay_under_another_policy(densecast, state):
    report = json.loads(densecast("replay", state, "--policy", "greedy", "--json").stdout)
    assert report["policies"]["greedy"]["revenue"] == 1


def test_a_run_is_exported_as_a_trace(densecast, state):
    assert densecast("trace", state).stdout.splitlines()[1:] == ["0.0,s2,239.1.0.1,s1,1Mbit,1,3.0"]


def test_replay_and_trace_take_a_database_s_url_and_hide_its_password(densecast, make_rig):
    if not find_programs():
        pytest.skip("PostgreSQL's server is not installed")
    with Server() as server:
        url = server.new_database()
        record(rig := make_rig("linear:2", [1, 2], state=url))
        rig.crash()
        assert densecast("replay", url).stdout == "all 2 decisions are the same\n"
        assert densecast("trace", url).stdout.splitlines()[1].endswith(",1Mbit,1,3.0")
        for words in (("trace", url, "--seed", 1), ("replay", url.replace("/state", "/none"))):
            assert "sw0rdfish" not in densecast(*words, code=2).stderr


@each_release
def test_a_recording_made_under_earlier_rules_opens_and_says_so(densecast, tmp_path, release):
    path, decisions = (
        load(tmp_path / "old.db", release.folder / "state.sql"),
        release.facts["decisions"],
    )
    said = f"the rules differ: {decisions} decisions"
    assert densecast("replay", path).stdout.startswith(said)
    assert densecast("replay", path, "--policy", "greedy").stderr.startswith(said)
    start(path, release).close()
    report = json.loads(densecast("replay", path, "--json").stdout)
    assert (report["different"], report["unchecked"]) == (0, decisions)


def test_options_keep_their_help_on_every_python(densecast):
    assert "state file" in densecast("replay", "--help").stdout
