"""The lab's commands, as a user runs them."""

import json
import os
import re
import shutil
import signal
import subprocess
import sys
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from densecast.lab.processes import wait_until
from tests.conftest import REPOSITORY

DENSECAST = [sys.executable, "-m", "densecast"]
FIGURE_2 = REPOSITORY / "topologies" / "figure-2.yaml"


def launch(command, folder):
    """Returns once the first decision has been shown. The lab's temporary files go in `folder`."""
    progress = folder / "progress.txt"
    with progress.open("w") as errors, (folder / "result.json").open("w") as output:
        environment = {**os.environ, "TMPDIR": str(folder)}
        process = subprocess.Popen(
            command,
            cwd=folder,
            env=environment,
            stdout=output,
            stderr=errors,
            # A shell starts background jobs with SIGINT ignored, and children inherit that.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        )
    try:
        wait_until(lambda: "revenue" in progress.read_text() or process.poll(), "a decision", 120)
    except BaseException:
        process.terminate()
        raise
    assert process.poll() is None, progress.read_text()
    return process


@pytest.fixture
def folder(tmp_path_factory):
    """Short, since the path of a Unix socket is limited."""
    return tmp_path_factory.mktemp("lab")


def install(way, folder):
    source = folder / "source"
    ignored = shutil.ignore_patterns("*.egg-info", "__pycache__")
    shutil.copytree(REPOSITORY / "controller", source / "controller", ignore=ignored)
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(REPOSITORY / name, source)
    if way == "wheel":
        subprocess.run([sys.executable, "-m", "build", "-o", folder, source], check=True)
        (package,) = folder.glob("*.whl")
    else:
        identity = ["-c", "user.name=test", "-c", "user.email=test@localhost"]
        for words in (["init"], ["add", "."], [*identity, "commit", "-m", "Copy the source"]):
            subprocess.run(["git", "-C", source, *words], check=True)
        package = f"git+file://{source}"
    subprocess.run([sys.executable, "-m", "venv", folder / "venv"], check=True)
    subprocess.run([folder / "venv/bin/pip", "install", "-qq", "--no-compile", package], check=True)
    return folder / "venv/bin/densecast"


@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_from_a_clean_install(folder, way):
    process = launch([install(way, folder), "demo", "--json"], folder)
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
    assert live["cascade"]["revenue"] > 1.1 * live["shortest-path"]["revenue"]
    assert (folder / "densecast-demo" / "report.html").exists()


def test_a_live_run_and_a_simulation_agree(folder):
    scenario = folder / "scenario.yaml"
    scenario.write_text(
        "{topology: 'ring:6', capacity: 400kbit, duration: 9, admission: {density: 1},"
        " workload: {requests: 60, channels: 8, span: 8, rate: 200kbit, revenues: [1, 1, 3]}}"
    )
    words = [scenario, "--policy", "cascade,greedy", "--json"]
    live, simulated = (
        json.loads(subprocess.check_output([*DENSECAST, command, *words], cwd=folder))["policies"]
        for command in ("lab", "simulate")
    )
    for policy, result in live.items():
        assert result["revenue"] == pytest.approx(simulated[policy]["revenue"], rel=0.05)
        assert result["revenue"] < result["offered_revenue"]


def children(pid):
    tasks = Path(f"/proc/{pid}/task").iterdir()
    return [int(word) for task in tasks for word in (task / "children").read_text().split()]


@pytest.mark.parametrize("ending", ["success", "ctrl-c", "error"])
def test_nothing_is_left_behind(folder, ending):
    interfaces = sorted(os.listdir("/sys/class/net"))
    process = launch([*DENSECAST, "lab", FIGURE_2], folder)
    started = children(process.pid)
    if ending == "ctrl-c":
        process.send_signal(signal.SIGINT)
    elif ending == "error":
        (controller,) = (
            p for p in started if b"\0run\0" in Path(f"/proc/{p}/cmdline").read_bytes()
        )
        os.kill(controller, signal.SIGKILL)
    assert process.wait(60) == {"success": 0, "ctrl-c": 130, "error": 2}[ending]
    assert len(started) > 8
    assert not [pid for pid in started if Path(f"/proc/{pid}").exists()]
    assert [path.name for path in folder.glob("densecast-*")] == ["densecast-lab"]
    assert sorted(os.listdir("/sys/class/net")) == interfaces
    assert "Traceback" not in (folder / "progress.txt").read_text()
