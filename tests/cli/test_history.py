"""`usage`, `log`, `topology` and `simulate` on a controller's state."""

import csv
import json
import subprocess
import sys
from datetime import datetime

import pytest

from densecast.cli import history
from densecast.cli.main import app
from densecast.inputs.errors import InputError
from densecast.inputs.moments import read_moment
from densecast.web.client import Client
from densecast.web.server import create_app
from tests.rig import GROUP
from tests.runner import RUNNER
from tests.store.test_upgrade import each_release, load
from tests.views.test_usage import OTHER, one_at_a_time


def run(*words):
    return RUNNER.invoke(app, list(map(str, words)), catch_exceptions=False)


@pytest.fixture
def rig(make_rig):
    """One viewer has watched for three seconds, while another waited."""
    names = [{"switch": 2, "name": "core"}]
    tariffs = [{"group": "224.0.0.0/4", "rate": "1Mbit", "name": "News"}]
    rig = one_at_a_time(make_rig, switches=names, channels=tariffs)
    rig.wait(3)
    rig.leave(rig.hosts[1])
    return rig


@pytest.fixture
def state(rig):
    return rig.service.store.path


def test_usage_prints_tables_and_csv(state):
    done = run("usage", state)
    assert "2 stays, served for 0:00:03, earned 36.00" in done.stdout
    assert done.stdout.splitlines()[-2].split() == ["core:2", "s3:1", "1", "0:00:03", "72.00"]
    assert done.stderr.startswith("running stays are counted up to the last event")
    first, second = csv.DictReader(run("usage", state, "--csv").stdout.splitlines())
    stay = datetime.fromisoformat(first["left"]) - datetime.fromisoformat(first["joined"])
    assert (round(stay.total_seconds()), first["earned"], second["left"]) == (3, "36.0", "")
    (link,) = csv.DictReader(run("usage", state, "--csv", "--links").stdout.splitlines())
    assert (link["from"], link["to"], link["lost_revenue"]) == ("core", "s3", "72.0")


def test_reading_a_state_prints_no_warning_of_a_library(state):
    command = [sys.executable, "-m", "densecast", "log", state]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert (len(done.stdout.splitlines()), done.stderr) == (3, "")


def test_the_configuration_leads_to_the_controller_and_else_to_its_state(rig, monkeypatch):
    api = create_app(rig.service).test_client()
    monkeypatch.setattr(Client, "call", lambda _, method, route: api.get(f"/api/v1/{route}").json)
    questions = [
        (name, "--config", rig.path, "--json", "--group", OTHER) for name in ("log", "usage")
    ]
    running = [run(*words) for words in questions]
    assert json.loads(running[1].stdout)["stays"][0]["name"] == "News"

    def refuse(*_):
        raise InputError("no controller answers") from ConnectionRefusedError()

    rig.crash()
    monkeypatch.setattr(Client, "call", refuse)
    for words, before in zip(questions, running):
        done = run(*words)
        assert (before.stderr, "densecast.db is read" in done.stderr) == ("", True)
        lines = [json.loads(each.stdout) | {"warnings": []} for each in (done, before)]
        assert lines[0] == lines[1]
        with pytest.raises(InputError, match="no controller answers"):
            run(*words, "--url", "127.0.0.1:1")


def test_log_has_no_cap_and_shows_all_that_a_filter_selects(rig, state, monkeypatch):
    monkeypatch.setattr(history, "LARGEST_PAGE", 4)
    for _ in range(12):
        rig.join(rig.hosts[1])
        rig.leave(rig.hosts[1])

    def ids(*flags):
        return [
            json.loads(line)["id"]
            for line in run("log", state, "--json", *flags).stdout.splitlines()
        ]

    assert (ids(), ids("--lines", 5000)) == ([*range(8, 28)], [*range(1, 28)])
    assert ids("--host", "10.0.0.2") == [1, *range(3, 28)]
    assert ids("--host", "10.0.0.2", "--lines", 5) == [*range(23, 28)]
    assert (ids("--until", rig.now - 1), ids("--since", rig.now + 1)) == ([1, 2], [])


def test_the_filters_find_blocks_and_denials_and_a_refusal_names_its_link(rig, state):
    rig.engine.viewers.block("10.0.0.3", None)
    rig.settle()
    rig.join(rig.hosts[2])
    rig.engine.maintenance.set_drain(rig.engine.maintenance.part_called("s1", 1), True)
    rig.settle()

    def verdicts(*flags):
        lines = run("log", state, "--json", *flags).stdout.splitlines()
        return [json.loads(line)["verdict"] for line in lines]

    assert verdicts("--host", "10.0.0.3", "--group", GROUP) == ["blocked", "denied"]
    assert verdicts("--group", OTHER)[-2:] == ["blocked", "removed"]
    assert (verdicts("--host", "10.0.0.2"), verdicts()[-1]) == (["admitted", "left"], "drained")
    assert (
        "no room, waiting for lack of room on the link from core to s3" in run("log", state).stdout
    )
    assert "removed by a block" in run("usage", state).stdout


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (("usage", "--since", "2026-13-01"), "--since: .* is not a time"),
        (("usage", "--since", "1h", "--until", "2h"), "--until must be later"),
        (("usage", "--csv", "--json"), "not both"),
        (("log", "--host", "me"), "--host: .* is not an address"),
        (("log", "--follow", "--until", "1h"), "has no end"),
        (("usage", "--url", "127.0.0.1:1"), "--url has no effect"),
        (("usage", "site.yaml", "--config"), "give a configuration with --config"),
        (("log", "--token", "secret"), "--token has no effect"),
        (("usage",), "missing.db: is not a file"),
    ],
)
def test_bad_input_names_its_cause(tmp_path, words, cause):
    with pytest.raises(InputError, match=cause):
        run(*words, tmp_path / "missing.db")


def test_a_time_with_no_date_is_todays_and_one_with_no_zone_is_local():
    now, morning = datetime(2026, 3, 1, 20).timestamp(), datetime(2026, 3, 1, 8, 30).timestamp()
    assert [read_moment(text, now) for text in ("8:30", "2026-03-01 08:30", "11.5h")] == [
        morning
    ] * 3


def test_a_state_is_a_topology_with_its_names_capacities_costs_and_failed_cables(rig, state):
    rig.engine.set_cost(rig.cable(1, 2), 7.0)
    rig.network.set_up(rig.cable(2, 3), False)
    rig.wait(1)
    read = json.loads(run("topology", state, "--json").stdout)
    keys = ("from", "to", "capacity_bps", "return_bps", "cost")
    assert [[cable[key] for key in keys] for cable in read["cables"]] == [
        ["s1", "core", 10_000_000, 10_000_000, 7],
        ["core", "s3", 1_500_000, 10_000_000, 1],
    ]
    assert read["warnings"] == [f"{state}: includes 1 cable now down, as at core:2"]
    assert {"name": "10.0.0.2", "switch": "s3"} in read["hosts"]


def test_a_recorded_run_is_simulated_again_with_one_link_faster(state, tmp_path):
    trace, faster = tmp_path / "joins.csv", tmp_path / "faster.yaml"
    run("trace", state, "--out", trace)
    faster.write_text("links: {ports: [{switch: 2, port: 2, capacity: 10Mbit}]}")

    def admitted_at_once(*flags):
        done = run("simulate", trace, "--topology", state, "--policy", "greedy", "--json", *flags)
        return json.loads(done.stdout)["policies"]["greedy"]["admitted_on_arrival"]

    assert (admitted_at_once(), admitted_at_once("--config", faster)) == (1, 2)


def test_a_report_hides_the_password_of_a_state_that_is_its_topology(state, monkeypatch):
    url = "postgresql://ann:s3cret@db/tv"
    monkeypatch.setattr("sys.argv", ["densecast", "--topology", url, f"--topology={url}"])
    report = json.loads(run("replay", state, "--policy", "greedy", "--json").stdout)
    assert report["command_line"].count("ann:***@db") == 2


@each_release
def test_the_state_of_an_earlier_release_is_a_topology_and_has_a_log(tmp_path, release):
    path = load(tmp_path / "old.db", release.folder / "state.sql")
    read = json.loads(run("topology", path, "--json").stdout)
    assert (read["names"], read["links"]) == (["s1", "s2", "s3", "s4"], 4)
    assert len(run("log", path, "--since", 0).stdout.splitlines()) == release.facts["decisions"]
