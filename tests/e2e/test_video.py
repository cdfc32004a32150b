"""Real video at the lab's prompt, on a user's own Mininet script."""

import filecmp
import re
import subprocess
import sys

from densecast.lab.processes import wait_until

SCRIPT = """
from mininet.topo import Topo

class Star(Topo):
    def build(self, floods):
        studio, home = self.addSwitch("s30"), self.addSwitch("s40")
        self.addLink(self.addHost("camera"), studio)
        self.addLink(self.addHost("screen"), home, bw=5)
        self.addLink(studio, home, bw=5, delay="2ms")
        self.addLink(self.addHost("noise"), studio)
        for n in range(1, floods + 1):
            self.addLink(studio, self.addSwitch(f"s{n}"), bw=2)
            self.addLink(self.addHost(f"victim{n}"), f"s{n}")

topos = {"star": Star}
"""
FLOODS = 3
VIDEO = "udp://239.1.0.1:5004"
COMMANDS = f"""\
screen timeout 60 socat -u UDP4-RECV:5004,ip-add-membership=239.1.0.1:screen-eth0,rcvbuf=999999 \
CREATE:received.ts &
{"".join(f"noise iperf -u -b 6M -t 6 -c victim{n + 1} &{chr(10)}" for n in range(FLOODS))}\
sh for n in $(seq 30); do densecast explain 10.0.0.3 239.1.0.1 | grep -q 'not joined' || break; done
camera ffmpeg -v error -nostdin -re -i clip.ts -map 0 -c copy -f tee \
'[f=mpegts]sent.ts|[f=mpegts]{VIDEO}?pkt_size=1316'
sh tc -s qdisc show dev s30-eth4 > draft.txt; mv draft.txt queue.txt
"""


def test_video_arrives_whole_while_other_links_are_overloaded(tmp_path):
    (tmp_path / "star.py").write_text(SCRIPT)
    (tmp_path / "commands").write_text(COMMANDS)
    picture = ["-f", "lavfi", "-i", "testsrc2=size=1280x720,noise=alls=12", "-t", "4"]
    coding = ["-c:v", "libx264", "-preset", "ultrafast", "-b:v", "1500k", "-g", "25"]
    subprocess.run(["ffmpeg", "-v", "error", *picture, *coding, tmp_path / "clip.ts"], check=True)
    command = [sys.executable, "-m", "densecast", "lab", f"star.py:star,{FLOODS}"]
    sent, received, queue = (tmp_path / name for name in ("sent.ts", "received.ts", "queue.txt"))
    with subprocess.Popen(command, cwd=tmp_path, stdin=subprocess.PIPE, text=True) as lab:
        try:
            print("source commands", file=lab.stdin, flush=True)
            wait_until(queue.exists, "the clip to be sent", 50)
            wait_until(lambda: received.read_bytes().endswith(sent.read_bytes()[-999:]), "it", 5)
        finally:
            lab.terminate()
    assert re.search("dropped [1-9]", queue.read_text()), "the floods must overload their links"
    assert received.stat().st_size == sent.stat().st_size > 600_000
    assert filecmp.cmp(received, sent, shallow=False)
