"""The docs' examples. Every `sh` block is run, and a block that opens with a file name is saved."""

import os
import re
import sys
from pathlib import Path

from tests.conftest import REPOSITORY

PAGES = {path.stem: path for path in REPOSITORY.glob("docs/**/*.md")}
PAGES |= {"reference": PAGES["README"]}
PAGES |= {name: REPOSITORY / f"{name}.md" for name in ("README", "CONTRIBUTING")}
NEED_SWITCHES = ("deploying", "monitoring", "runbook", "api", "metrics", "state")
ENVIRONMENT = {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}


def blocks(page, *languages):
    found = re.findall(r"^```(\w+)\n(.*?)^```", PAGES[page].read_text("utf-8"), re.M | re.S)
    return [text for language, text in found if language in languages]


def script(folder, *pages):
    """Puts the pages' files in a folder, and returns their commands."""
    for name in ("topologies", "workloads"):
        (folder / name).symlink_to(REPOSITORY / name)
    for page in pages:
        for text in blocks(page, "yaml", "python", "csv"):
            (folder / text.split()[1]).write_text(text, "utf-8")
    return "".join(text for page in pages for text in blocks(page, "sh"))
