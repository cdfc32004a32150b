import json
import sqlite3
from contextlib import closing

import pytest

from tests.store.test_upgrade import FIRST, load, start


@pytest.fixture
def state(make_rig):
    rig = make_rig("linear:2", [1, 2])
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.wait(3)
    rig.leave(rig.hosts[1])
    return rig.service.store.path


def test_replay_agrees_until_the_record_is_changed(densecast, state):
    assert densecast("replay", state).stdout == "all 2 decisions are the same\n"
    with closing(sqlite3.connect(state)) as database, database:
        database.execute("UPDATE decisions SET decision = replace(decision, 'admitted', 'refused')")
    assert "1 of 2 decisions differ" in densecast("replay", state, code=1).stdout


def test_replay_under_another_policy(densecast, state):
    report = json.loads(densecast("replay", state, "--policy", "greedy", "--json").stdout)
    assert report["policies"]["greedy"]["revenue"] == 1


def test_a_run_is_exported_as_a_trace(densecast, state):
    assert densecast("trace", state).stdout.splitlines()[1:] == ["0.0,s2,239.1.0.1,s1,1Mbit,1,3.0"]


@pytest.mark.parametrize("release", [FIRST])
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
