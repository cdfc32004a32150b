import os
import subprocess

from tests.e2e.console import play
from tests.examples import ENVIRONMENT, blocks, script


def test_a_refused_viewer_is_resurrected_by_a_neighbour_and_gets_real_video(tmp_path):
    commands = ["bash", "-ec", script(tmp_path, "tutorial")]
    subprocess.run(commands, cwd=tmp_path, env=os.environ | ENVIRONMENT, check=True)
    play("".join(blocks("tutorial", "console")), tmp_path)
