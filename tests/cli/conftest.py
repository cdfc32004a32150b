import csv
import subprocess
import sys

import pytest

RING = ("joins.csv", "--topology", "ring:6", "--capacity", "2Mbit")


def table(path):
    return list(csv.DictReader(path.read_text("utf-8").splitlines()))


@pytest.fixture
def densecast(tmp_path):
    """Runs the command in an empty folder, and checks its exit code."""

    def run(*words, code=0):
        command = [sys.executable, "-m", "densecast", *map(str, words)]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, timeout=120)
        assert done.returncode == code, done.stderr
        assert "Traceback" not in done.stderr
        return done

    return run


@pytest.fixture
def joins(densecast):
    densecast("trace", "--topology", "ring:6", "--requests", 80, "--channels", 9, "--out", RING[0])
