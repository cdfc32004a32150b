import csv
import json
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

from densecast.lab.processes import wait_until
from tests.cli.conftest import RING, table

GRID = ("sweep", *RING, "--density", "0.1,auto", "--load", "1,2", "--seeds", "2", "--json")
GRID += ("--policy", "cascade,greedy", "--figure-width", "column")
NEARBY = """from densecast import BranchPolicy
from limits import SLACK

class Nearby(BranchPolicy):
    def __init__(self, *args, reach, **kwargs):
        super().__init__(*args, **kwargs)
        self.reach = reach

    def accepts(self, branch, revenue):
        return len(branch) <= self.reach + SLACK
"""


@pytest.mark.parametrize("release", ["43a6da8", "e6dbdef", "cac2884"])
def test_an_earlier_release_s_runs_are_kept_and_made_again(densecast, tmp_path, release):
    folder = shutil.copytree(Path(__file__).with_name(f"sweep-{release}"), tmp_path / "old")
    before, runs = json.loads((folder / "report.json").read_text()), table(folder / "runs.csv")
    densecast("report", "old", "--figure-width", "column")
    words = "sweep old/joins.csv --topology ring:4 --capacity 1Mbit --policy cascade,greedy"
    words += " --seeds 2 --set late_admission=on,off --jobs 1 --out old --json"
    words += " --figure-width column"
    done = densecast(*words.split())
    assert "3 runs from an earlier release are kept, but not used" in done.stderr
    assert "6 runs, of which 0 are already" in done.stderr
    assert [{key: run[key] for key in runs[0]} for run in table(folder / "runs.csv")[:3]] == runs
    after = json.loads(done.stdout)
    assert before.keys() <= after.keys()
    assert before["policies"]["cascade"].keys() <= after["policies"]["cascade"].keys()
    assert before["sweep"][0].keys() <= after["sweep"][0].keys()
    assert [row["revenue_late"] for row in after["sweep"] if not row["late_admission"]] == [0, 0]


def test_a_parameter_is_swept_and_an_edited_policy_runs_again(densecast, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,node,group,source\n0,s2,A,s1\n1,s3,B,s1\n2,s4,C,s1\n3,s1,C,s1\n"
    )
    (tmp_path / "mine.py").write_text(NEARBY)
    words = "sweep log.csv --topology linear:4 --capacity 9Mbit --policy mine.py:Nearby,greedy"
    words += " --param reach=1,2 --seeds 1 --jobs 1 --out out --figure-width column"
    for slack, earned, kept in (("0", [2, 3, 4], 0), ("1.0", [3, 4, 4], 1)):
        (tmp_path / "limits.py").write_text(f"SLACK = {slack}\n")
        assert f"3 runs, of which {kept} are already" in densecast(*words.split()).stderr
        rows = table(tmp_path / "out" / "summary.csv")
        assert [(r["reach"], float(r["revenue"])) for r in rows] == [*zip(("1", "2", ""), earned)]
        assert len(table(tmp_path / "out" / "runs.csv")) == 3
    assert (tmp_path / "out" / "figures" / "revenue-against-reach.pdf").exists()


def test_a_sweep_resumes_after_an_interruption(densecast, joins, tmp_path):
    whole = json.loads(densecast(*GRID).stdout)["sweep"]
    runs = tmp_path / "densecast-sweep" / "runs.csv"
    lines = runs.read_text().splitlines(keepends=True)
    runs.write_text("".join(lines[:6]) + lines[6][:20])
    resumed = densecast(*GRID)
    assert "10 runs, of which 5 are already" in resumed.stderr
    assert json.loads(resumed.stdout)["sweep"] == whole
    assert len(list(csv.DictReader(runs.read_text().splitlines()))) == 10
    other = ["3Mbit" if word.endswith("Mbit") else word for word in GRID]
    assert "other inputs" in densecast(*other, code=2).stderr


def test_a_sweep_on_dask_outlives_a_worker_and_gives_the_same(densecast, joins, tmp_path):
    file = tmp_path / "scheduler.json"
    shared = ["--scheduler-file", file, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
    worker = ["worker", "--no-nanny", "--nthreads", "1"]

    def start(role):
        return subprocess.Popen([sys.executable, "-m", "dask", *role, *shared, "--no-dashboard"])

    cluster = [start(["scheduler", "--port", "0"]), start(worker)]
    try:
        wait_until(lambda: file.exists() and file.read_text().endswith("}"), "Dask", 60)
        address, runs = (
            json.loads(file.read_text())["address"],
            tmp_path / "densecast-sweep/runs.csv",
        )
        with ThreadPoolExecutor() as threads:
            sweep = threads.submit(densecast, *GRID, "--scheduler", address)
            wait_until(lambda: sweep.done() or (runs.exists() and table(runs)), "a first run", 60)
            cluster[1].kill()  # The only worker, which has the experiment.
            cluster.append(start(worker))
        remote = sweep.result()
    finally:
        for process in cluster:
            process.kill()
            process.wait()
    local = densecast(*GRID, "--out", "local")
    assert json.loads(remote.stdout)["sweep"] == json.loads(local.stdout)["sweep"]
