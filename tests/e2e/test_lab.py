"""The lab's commands, as a user runs them."""

import csv
import html
import json
import os
import re
import shutil
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from densecast.lab.processes import wait_until
from tests.conftest import REPOSITORY

DENSECAST = [sys.executable, "-m", "densecast"]
FIGURE_2 = REPOSITORY / "topologies" / "figure-2.yaml"


def launch(command, folder, until="revenue"):
    """Start the lab with its temporary files in `folder`, and wait until it prints `until`."""
    progress = folder / "progress.txt"
    with progress.open("w") as errors, (folder / "result.json").open("w") as output:
        environment = {**os.environ, "TMPDIR": str(folder)}
        process = subprocess.Popen(
            command, cwd=folder, env=environment, stdout=output, stderr=errors
        )
    try:
        wait_until(lambda: until in progress.read_text() or process.poll(), until, 120)
    except BaseException:
        process.terminate()
        raise
    assert process.poll() is None, progress.read_text()
    return process


@pytest.fixture
def folder(tmp_path_factory):
    """A folder with a short path, since the path of a Unix socket is limited."""
    return tmp_path_factory.mktemp("lab")


def install_from_a_wheel_and_then_from_git(folder):
    """Return the command in a new environment, once both ways have installed the same files."""
    source, venv = folder / "source", folder / "venv"
    ignored = shutil.ignore_patterns("*.egg-info", "__pycache__")
    shutil.copytree(REPOSITORY / "controller", source / "controller", ignore=ignored)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(REPOSITORY / name, source)
    identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
    for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy the source"]):
        subprocess.run(["git", "-C", source, *words], check=True)
    with subprocess.Popen([sys.executable, "-m", "build", "-o", folder, source]) as build:
        subprocess.run([sys.executable, "-m", "venv", venv], check=True)
    assert build.returncode == 0

    def install(*words):
        subprocess.run([venv / "bin/pip", "install", "-qq", "--no-compile", *words], check=True)
        files = [*venv.glob("lib/*/site-packages/densecast/**/*"), venv / "bin/densecast"]
        return {path: path.read_bytes() for path in files if path.is_file()}

    from_wheel = install(*folder.glob("*.whl"))
    assert install("--no-deps", "--force-reinstall", f"git+file://{source}") == from_wheel
    return venv / "bin/densecast"


def test_the_demo_from_a_clean_install(folder):
    command = [install_from_a_wheel_and_then_from_git(folder), "demo", "--json"]
    process = launch(command, folder, until="running")
    try:
        url = re.search(r"dashboard: (\S+)", (folder / "progress.txt").read_text())[1]
        for path, text in (
            ("", "<title>"),
            ("static/main.js", "import"),
            ("api/v1/topology", "uk1"),
        ):
            with build_opener(ProxyHandler({})).open(url + path, timeout=10) as response:
                assert text in response.read().decode()
        assert process.wait(300) == 0
    finally:
        process.terminate()
    live = json.loads((folder / "result.json").read_text())["policies"]
    for result in live.values():
        admitted, refused = (result["delivery"][kind] for kind in ("admitted", "refused"))
        assert admitted["received"] >= 0.99 * admitted["sent"] > 0
        assert refused["received"] == 0 < refused["sent"]
        crowded, floods = (result["delivery"][kind] for kind in ("admitted_crowded", "background"))
        assert crowded["received"] >= 0.98 * crowded["sent"] > 0
        assert 0 < floods["received"] < floods["sent"] / 2
    assert live["cascade"]["revenue"] > 1.1 * live["shortest-path"]["revenue"]
    assert (folder / "densecast-demo" / "report.html").exists()
    assert len((folder / "progress.txt").read_text().splitlines()) < 10


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [int(word) for task in tasks for word in (task / "children").read_text().split()]


@contextmanager
def lab_that_leaves_nothing(folder, *words, status):
    """Yield a running lab, and check that it ends with `status` and takes all it made with it."""
    interfaces = sorted(os.listdir("/sys/class/net"))
    process = launch([*DENSECAST, "lab", *words], folder)
    started = children(process.pid)
    try:
        yield process
        assert process.wait(90) == status
    finally:
        process.terminate()
    assert len(started) > 8
    assert not [pid for pid in started if Path(f"/proc/{pid}").exists()]
    assert [path.name for path in folder.glob("densecast-*")] == ["densecast-lab"]
    assert sorted(os.listdir("/sys/class/net")) == interfaces
    assert "Traceback" not in (folder / "progress.txt").read_text()


def sheet(folder, name):
    return list(csv.DictReader((folder / "densecast-lab" / f"{name}.csv").read_text().splitlines()))


def test_a_live_run_agrees_with_a_simulation_and_leaves_nothing_behind(folder):
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        "{topology: 'ring:6', capacity: 400kbit, duration: 5, admission: {density: 1},"
        " workload: {requests: 60, channels: 8, span: 4, rate: 200kbit, revenues: [1, 1, 3]}}"
    )
    words = [scenario, "--policy", "cascade,greedy", "--seed", "1", "--json"]
    with lab_that_leaves_nothing(folder, *words, status=0):
        simulated = json.loads(subprocess.check_output([*DENSECAST, "simulate", *words]))
    live = json.loads((folder / "result.json").read_text())
    for policy, result in live["policies"].items():
        expected = simulated["policies"][policy]["revenue"]
        assert result["revenue"] == pytest.approx(expected, rel=0.05)
        assert result["revenue"] < result["offered_revenue"]
        rows = [row for row in sheet(folder, "requests") if row["policy"] == policy]
        assert len(rows) == 60
        assert sum(float(row["earned"]) for row in rows) == pytest.approx(result["revenue"])
    assert max(float(row["peak_utilisation"]) for row in sheet(folder, "links")) == 1
    page = html.unescape((folder / "densecast-lab" / "report.html").read_text())
    assert f"densecast lab {scenario} --policy cascade,greedy --seed 1" in page
    assert live["version"] in page


def test_a_request_that_makes_way_for_priority_earns_only_while_served(folder):
    scenario = REPOSITORY / "topologies" / "both-families.yaml"
    report = json.loads(
        subprocess.check_output([*DENSECAST, "lab", scenario, "--json"], cwd=folder)
    )
    # The IPv6 viewer, of revenue 3, stays for 9 s and is served for 3 to 5 of them.
    first, interrupted, urgent = (float(row["earned"]) for row in sheet(folder, "requests"))
    assert (first, urgent) == pytest.approx((2, 1))
    counts = report["policies"]["cascade"]["delivery"]["admitted_interrupted"]
    assert 0.9 < interrupted < 1.7
    assert interrupted == pytest.approx(3 * counts["received"] / 125 / 9, rel=0.05)


@pytest.mark.parametrize("ending", ["ctrl-c", "error"])
def test_nothing_is_left_behind(folder, ending):
    status = {"ctrl-c": 130, "error": 2}[ending]
    with lab_that_leaves_nothing(folder, FIGURE_2, status=status) as process:
        if ending == "ctrl-c":
            process.send_signal(signal.SIGINT)
        else:
            commands = {p: Path(f"/proc/{p}/cmdline").read_bytes() for p in children(process.pid)}
            (controller,) = (pid for pid, command in commands.items() if b"\0run\0" in command)
            os.kill(controller, signal.SIGKILL)


def test_vlans_and_a_failure_are_played_and_the_last_flood_stops(folder):
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        """
        topology: linear:3
        capacity: 2Mbit
        duration: 4
        admission: {policy: greedy}
        requests:
          - {node: s2, source: s1, group: 239.1.0.1, rate: 400kbit, vlan: 10}
          - {node: s3, source: s1, group: 239.1.0.1, rate: 200kbit, vlan: 20}
          - {node: s2, source: s1, group: 239.1.0.1, rate: 200kbit}
        failures: [{time: 1, from: s2, to: s3, duration: 1}]
        background: [{time: 3, from: s2, to: s1, rate: 1Mbit, duration: 1}]
        """
    )
    sent = "sh tc -s qdisc show dev s2-eth1 root | grep Sent >> sent.txt\n"
    command = [*DENSECAST, "lab", scenario, "--cli"]
    typed = f"sh sleep 0.5\n{sent}sh sleep 1\n{sent}"
    subprocess.run(command, cwd=folder, input=typed, text=True, check=True, timeout=90)
    report = json.loads((folder / "densecast-lab" / "report.json").read_text())
    in_10, in_20, untagged = report["policies"]["greedy"]["receivers"]
    assert in_10["received"] >= 0.98 * in_10["sent"] > 170
    assert untagged["received"] >= 0.98 * untagged["sent"] > 85
    (_, failed), (restored, _) = in_20["served"]
    assert 1 <= failed < 2 <= restored
    before, after = map(int, re.findall(r"(\d+) pkt", (folder / "sent.txt").read_text()))
    assert after - before < 20
