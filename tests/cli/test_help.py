import re
import runpy

import pytest
from typer.main import get_command

from densecast.cli.main import app
from tests.conftest import REPOSITORY
from tests.runner import RUNNER

REFERENCE = runpy.run_path(str(REPOSITORY / "scripts" / "reference"))
COMMANDS = dict(REFERENCE["leaves"](get_command(app), ()))


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_h_shows_help_without_python_s_types(name):
    done = RUNNER.invoke(app, [*name.split(), "-h"])
    assert (done.exit_code, "Usage:" in done.output) == (0, True)
    assert not re.findall(r"<bool>|--[\w-]+ +<\w+", done.output)


def test_the_shell_completes_commands_and_flags(densecast, monkeypatch):
    monkeypatch.setenv("_DENSECAST_COMPLETE", "complete_bash")
    for line, word in (("densecast sw", "sweep"), ("densecast sweep --pric", "--pricing")):
        monkeypatch.setenv("COMP_WORDS", line)
        monkeypatch.setenv("COMP_CWORD", str(line.count(" ")))
        assert densecast().stdout.split() == [word]


def test_the_reference_pages_are_what_the_code_gives():
    for path, text in REFERENCE["pages"]():
        assert path.read_text("utf-8") == text, "run scripts/reference"
