"""Types a page's `console` examples as a reader would, and expects the lines that they show."""

import os
import re
import subprocess
import sys

from densecast.lab.processes import wait_until
from tests.examples import ENVIRONMENT

PROMPT = "mininet> "
# What an example leaves running ends with its shell. After an error, mn also kills processes by
# name, so it is shown only its own.
SHELL = ("unshare", "--pid", "--kill-child", "--mount-proc", "bash", "-ec")


def steps(console):
    """The prompt of each command, the command, and the text shown after it."""
    parts = re.split(rf"(?m)^([$#] |{PROMPT})((?:.*\\\n)*.*)\n", console)
    return list(zip(parts[1::3], parts[2::3], parts[3::3]))


def shows(output, shown):
    """Whether each shown line is in the output. A … stands for any text, and 8080 for any port."""
    lines = (
        re.escape(line).replace("…", ".*").replace("8080", r"\d+") for line in shown.splitlines()
    )
    return all(re.search(line, output) for line in lines)


def play(console, folder, setup=""):
    """Run the shell's commands after `setup`, and then type those of Mininet's prompt."""
    in_shell = [step for step in steps(console) if step[0] != PROMPT]
    typed = [step[1:] for step in steps(console) if step[0] == PROMPT]
    script = "\n".join(['sudo() { "$@"; }', setup, *(command for _, command, _ in in_shell)])
    if not (folder / ".venv").exists():
        (folder / ".venv").symlink_to(sys.prefix)
    screen = folder / "screen.txt"

    def answers():
        return screen.read_text().split(PROMPT)

    def answer_to(command):
        before = len(answers())
        print(command, file=shell.stdin, flush=True)
        return wait_until(lambda: answers()[before:] and answers(), command)[-2]

    with screen.open("w") as output:
        shell = subprocess.Popen(
            [*SHELL, script],
            cwd=folder,
            env=os.environ | {"PATH": ENVIRONMENT["PATH"] + os.pathsep + os.environ["PATH"]},
            stdin=subprocess.PIPE,
            stdout=output,
            stderr=output,
            text=True,
            start_new_session=True,  # With no terminal, a password is read from standard input.
        )
    try:
        wait_until(lambda: answers()[1:] or shell.poll() is not None, "a prompt or the end", 180)
        assert shows(answers()[0], "".join(shown for *_, shown in in_shell))
        for command, shown in typed[:-1]:  # A reader is slower than this, so ask until it is so.
            wait_until(lambda c=command, s=shown: shows(answer_to(c), s), f"{shown!r}")
        shell.communicate(f"{typed[-1][0]}\n" if typed else None, timeout=30)
    finally:
        shell.kill()
        print(screen.read_text())
    assert shell.returncode == 0
    return screen.read_text()
