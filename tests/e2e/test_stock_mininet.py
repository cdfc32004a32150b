import re
import subprocess

from densecast.lab.controller import ControllerProcess
from densecast.lab.openvswitch import datapath, private_openvswitch
from densecast.lab.processes import wait_until
from tests.conftest import REPOSITORY

VIDEO = "udp://239.1.0.2:5004"
COMMANDS = f"""\
pingall
h3 timeout 30 iperf -s -u -B 239.1.0.1 > iperf.txt &
h1 iperf -c 239.1.0.1 -u -b 1M -t 2 -T 8
h1 ffmpeg -nostdin -re -f lavfi -i testsrc -t 20 -g 10 -f mpegts {VIDEO} 2> sent.txt &
h3 timeout 20 ffmpeg -nostdin -probesize 32k -i {VIDEO} -frames:v 50 -f framecrc frames.txt
sh touch done
"""


def test_pingall_iperf_and_video_on_a_looped_topology_with_no_configuration(tmp_path):
    (tmp_path / "commands").write_text(COMMANDS)
    command = [
        # After an error mn kills processes by name, so it is shown only its own.
        *("unshare", "--pid", "--kill-child", "--mount-proc"),
        *("mn", "--custom", REPOSITORY / "topologies" / "mininet_topologies.py"),
        *("--topo", "mesh,4", "--controller", "remote"),
    ]
    with private_openvswitch(), ControllerProcess(tmp_path, {}) as controller:
        with (tmp_path / "mn.txt").open("w") as output:
            mininet = subprocess.Popen(
                [*command, "--switch", f"ovs,datapath={datapath()}"],
                cwd=tmp_path,
                stdin=subprocess.PIPE,
                stdout=output,
                stderr=output,
            )
        try:
            controller.wait_for("the mesh", 60, switches=4, links=6)
            wait_until(lambda: "mininet>" in (tmp_path / "mn.txt").read_text(), "the prompt")
            mininet.stdin.write(b"source commands\n")
            mininet.stdin.flush()
            wait_until((tmp_path / "done").exists, "the commands", 90)
        finally:
            mininet.kill()
            mininet.communicate()
    assert "0% dropped (12/12 received)" in (tmp_path / "mn.txt").read_text()
    lost, total = re.search(r"(\d+)/\s*(\d+) \(", (tmp_path / "iperf.txt").read_text()).groups()
    assert int(total) - int(lost) > 150
    frames = re.findall(r"0x[0-9a-f]{8}$", (tmp_path / "frames.txt").read_text(), re.MULTILINE)
    assert len(frames) == 50
    assert len(set(frames)) > 30
