"""Types the tutorial's commands at the lab's prompt, and expects the lines that it shows."""

import os
import re
import shlex
import subprocess

from densecast.lab.processes import wait_until
from tests.examples import ENVIRONMENT, blocks, script

PROMPT = "mininet> "


def steps(page):
    """Each command of a page's console blocks, with the text shown after it."""
    parts = re.split(
        r"(?m)^(?:\$ sudo \.venv/bin/|mininet> )(.*)\n", "".join(blocks(page, "console"))
    )
    return list(zip(parts[1::2], parts[2::2]))


def shows(output, shown):
    """Whether each shown line is in the output. A … stands for any text, and 8080 for any port."""
    lines = (
        re.escape(line).replace("…", ".*").replace("8080", r"\d+") for line in shown.splitlines()
    )
    return all(re.search(line, output) for line in lines)


def test_a_refused_viewer_is_resurrected_by_a_neighbour_and_gets_real_video(tmp_path):
    place = {"cwd": tmp_path, "env": os.environ | ENVIRONMENT}
    subprocess.run(["bash", "-ec", script(tmp_path, "tutorial")], check=True, **place)
    (start, greeting), *typed, (leave, _) = steps("tutorial")
    screen = tmp_path / "screen.txt"

    def answers():
        return screen.read_text().split(PROMPT)

    def answer_to(command):
        before = len(answers())
        print(command, file=lab.stdin, flush=True)
        return wait_until(lambda: answers()[before:] and answers(), command)[-2]

    with screen.open("w") as output:
        streams = {"stdin": subprocess.PIPE, "stdout": output, "stderr": output, "text": True}
        lab = subprocess.Popen(shlex.split(start), **place, **streams)
    try:
        wait_until(lambda: answers()[1:] or lab.poll(), "the prompt", 60)
        assert shows(answers()[0], greeting)
        for command, shown in typed:  # A reader is slower than this, so ask until it is so.
            wait_until(lambda c=command, s=shown: shows(answer_to(c), s), f"{shown!r}")
        lab.communicate(f"{leave}\n", timeout=30)
    finally:
        lab.terminate()
        print(screen.read_text())
    assert lab.returncode == 0
