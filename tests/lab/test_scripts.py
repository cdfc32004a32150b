"""What the scripts print while they install."""

import shutil
import subprocess

import pytest

from tests.conftest import REPOSITORY


@pytest.mark.parametrize(("status", "shown"), [(0, False), (1, True)])
def test_the_installers_output_is_shown_only_when_it_fails(tmp_path, status, shown):
    (tmp_path / "scripts").mkdir()
    script = shutil.copy(REPOSITORY / "scripts" / "prepare.sh", tmp_path / "scripts")
    commands = f"source $0; logged echo first; logged sh -c 'seq 700 701; exit {status}'; echo on"
    done = subprocess.run(["bash", "-c", commands, script], capture_output=True, text=True)
    assert (done.returncode, done.stdout) == ((2, "") if shown else (0, "on\n"))
    assert ("700\n701\n" in done.stderr) == shown
    assert {"first", "701"} <= set((tmp_path / "install.log").read_text().splitlines())
