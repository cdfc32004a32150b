import doctest
import os
import re
import subprocess

import pytest

from densecast import config
from densecast.simulation.scenario import load_scenario
from tests.conftest import REPOSITORY
from tests.examples import ENVIRONMENT, NEED_SWITCHES, PAGES, blocks, script


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "sh") and p not in NEED_SWITCHES])
def test_commands_succeed(page, tmp_path):
    command = ["bash", "-ec", script(tmp_path, page)]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | ENVIRONMENT, capture_output=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "pycon")])
def test_python_sessions_are_true(page):
    session = doctest.DocTestParser().get_doctest("".join(blocks(page, "pycon")), {}, page, None, 0)
    assert doctest.DocTestRunner().run(session).failed == 0


@pytest.mark.parametrize("page", PAGES)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", PAGES[page].read_text("utf-8")):
        target = PAGES[page].parent / file if file else PAGES[page]
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w-]", "", h.lower().replace(" ", "-")) for h in headings]


def test_the_example_files_load():
    for path in (REPOSITORY / "topologies").glob("*.yaml"):
        assert (config.load_config if path.stem == "densecast" else load_scenario)(path)
