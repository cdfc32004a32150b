import csv
import json
import re
import subprocess
import sys

import pytest

from densecast.lab.processes import wait_until

RING = ("joins.csv", "--topology", "ring:6", "--capacity", "2Mbit")
GRID = ("sweep", *RING, "--density", "0.1,auto", "--load", "1,2", "--seeds", "2", "--json")


@pytest.fixture
def joins(densecast):
    densecast("trace", "--topology", "ring:6", "--requests", 80, "--channels", 9, "--out", RING[0])


def test_simulate_prints_the_promised_json(densecast, joins):
    report = json.loads(densecast("simulate", *RING, "--policy", "cascade,greedy", "--json").stdout)
    sizes = [report[key] for key in ("requests", "offered_revenue", "switches", "links")]
    assert (sizes, list(report["policies"])) == ([80, 80, 6, 6], ["cascade", "greedy"])
    promised = {"revenue", "revenue_on_arrival", "admitted", "peak_utilisation"}
    assert promised <= report["policies"]["cascade"].keys()


def test_a_report_needs_no_network_and_keeps_names_as_text(densecast, tmp_path):
    name = "<img src=x onerror=alert(1)>$x^"
    (tmp_path / "net.txt").write_text(f"{name};b;1Mbit\n")
    (tmp_path / "<b>.csv").write_text(f"time,node,group,source\n0,b,239.1.0.1,{name}\n")
    densecast("simulate", "<b>.csv", "--topology", "net.txt", "--bound", "--out", "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "onerror=alert(1)>" not in page
    assert "&lt;b&gt;" in page
    assert {url[:5] for url in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"data:"}
    assert json.loads((tmp_path / "out" / "report.json").read_text())["bound"]["revenue"] == 1


def test_output_survives_an_ascii_locale(densecast, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "net.txt").write_text("Köln Ulm\n", "utf-8")
    assert "K\\xf6ln" in densecast("trace", "--topology", "net.txt").stdout


def test_a_sweep_resumes_after_an_interruption(densecast, joins, tmp_path):
    whole = json.loads(densecast(*GRID).stdout)["sweep"]
    runs = tmp_path / "densecast-sweep" / "runs.csv"
    lines = runs.read_text().splitlines(keepends=True)
    runs.write_text("".join(lines[:6]) + lines[6][:20])
    resumed = densecast(*GRID)
    assert "16 runs, of which 5 are already" in resumed.stderr
    assert json.loads(resumed.stdout)["sweep"] == whole
    assert len(list(csv.DictReader(runs.read_text().splitlines()))) == 16
    assert "other inputs" in densecast(*GRID, "--capacity", "3Mbit", code=2).stderr


def test_a_sweep_on_dask_gives_the_same(densecast, joins, tmp_path):
    file = tmp_path / "scheduler.json"
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    roles = [["scheduler", "--port", "0"], *(2 * [["worker", "--no-nanny", "--nthreads", "1"]])]
    cluster = [
        subprocess.Popen([sys.executable, "-m", "dask", *role, *shared, "--no-dashboard"])
        for role in roles
    ]
    try:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "Dask", 60)
        remote = densecast(*GRID, "--scheduler", json.loads(file.read_text())["address"])
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    local = densecast(*GRID, "--out", "local")
    assert json.loads(remote.stdout)["sweep"] == json.loads(local.stdout)["sweep"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("simulate", "none.csv", *RING[1:]), "none.csv: cannot be read"),
        (("simulate", *RING[:3]), "give a capacity"),
        (("simulate", *RING[:4], "2"), '--capacity: "2" has no unit'),
        (("simulate", *RING, "--policy", "gredy"), "did you mean greedy"),
        (("simulate", *RING, "--policy", "nowhere:Policy"), "cannot import"),
        (("check", "joins.csv"), "joins.csv:1: "),
        (("replay", "joins.csv"), "joins.csv: is damaged"),
        (("lab", "joins.csv"), "joins.csv:1: "),
    ],
)
def test_bad_input_exits_2_with_one_line(densecast, tmp_path, words, message):
    (tmp_path / "joins.csv").write_text("time,node,group,source\n0,s1,239.1.0.1,s2\n")
    done = densecast(*words, code=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert message in done.stderr
