"""Topologies for stock Mininet, with one host at each switch.

    sudo mn --custom topologies/mininet_topologies.py --topo ring,6 --controller remote

Start `densecast run` first.
"""

from mininet.node import Host
from mininet.topo import Topo


class MulticastHost(Host):
    def config(self, **parameters):
        result = super().config(**parameters)
        self.cmd("ip route add 224.0.0.0/4 dev", self.defaultIntf())
        # The userspace datapath does not fill in offloaded checksums.
        self.cmd("ethtool -K", self.defaultIntf(), "tx off")
        return result


class Wired(Topo):
    """Switch n is `sn`, and its host is `hn` at 10.0.0.n."""

    def wire(self, cables):
        for number in sorted({end for cable in cables for end in cable}):
            host = self.addHost(f"h{number}", cls=MulticastHost)
            self.addLink(host, self.addSwitch(f"s{number}"))
        for a, b in cables:
            self.addLink(f"s{a}", f"s{b}")


class Ring(Wired):
    def build(self, switches=6):
        self.wire([(n, n % switches + 1) for n in range(1, switches + 1)])


class Mesh(Wired):
    def build(self, switches=4):
        self.wire([(a, b) for a in range(1, switches) for b in range(a + 1, switches + 1)])


topos = {"ring": Ring, "mesh": Mesh}
