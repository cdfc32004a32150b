import os
import subprocess

from densecast.lab.openvswitch import datapath, private_openvswitch
from tests.examples import ENVIRONMENT, NEED_SWITCHES, script


def test_the_guides_that_continue_from_two_bridges(tmp_path):
    commands = "mount -t tmpfs none /run\n" + script(tmp_path, *NEED_SWITCHES)
    commands += "densecast check tls.yaml\n"
    kind = {"user": "netdev", "kernel": "system"}
    with private_openvswitch(), (tmp_path / "output.txt").open("w") as output:
        path = ENVIRONMENT["PATH"] + os.pathsep + os.environ["PATH"]
        subprocess.run(
            # The guide's named namespaces and background jobs end with its shell.
            ["unshare", "--pid", "--kill-child", "--mount-proc", "bash", "-exc", commands],
            cwd=tmp_path,
            env=os.environ | {"PATH": path, "DATAPATH": kind[datapath()], "no_proxy": "*"},
            stdout=output,
            check=True,
            timeout=120,
        )
    text = (tmp_path / "output.txt").read_text()
    assert "Mbits/sec" in text
    assert "The stream comes by s1 > s2." in text
    assert "all 1 decisions are the same" in text
