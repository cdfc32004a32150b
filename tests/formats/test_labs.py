"""Files that know hosts from switches, or that state their own counts."""

import json

import pytest

from densecast.cli.main import app
from densecast.config import load_config
from densecast.formats.topologies import load_topology
from densecast.inputs.errors import InputError
from densecast.lab.testbed import bridge

SCRIPT = """\
from mininet.topo import Topo
print("building")

class Line(Topo):
    def build(self, count=2, bw=10):
        for n in range(3, 3 + count):
            self.addLink(self.addHost(f"pc{n}"), self.addSwitch(f"s{n}"))
        for n in range(4, 3 + count):
            self.addLink(f"s{n - 1}", f"s{n}", bw=bw, delay="5ms")

class Odd(Topo):
    def build(self):
        self.addSwitch("left", dpid="00:1f"), self.addSwitch("s2")
        self.addLink("left", "s2", 7, 9, params1={"bw": 1}, params2={"bw": 2}, delay=250)
        self.addLink("s2", "left", port1=3, port2=4, bw=3, loss=1)
        self.addLink(self.addHost("h1"), "s2", port2=5, bw=4)

topos = {"line": Line, "odd": lambda: Odd()}
"""


@pytest.fixture
def read(tmp_path):
    def read(text, name="net"):
        (tmp_path / name.partition(":")[0]).write_text(text)
        return load_topology(name, tmp_path)

    return read


def hosts_of(topology):
    return {host.name: topology.label(host.port.switch) for host in topology.hosts}


@pytest.mark.parametrize(
    ("name", "hosts", "has_speeds"),
    [
        ("containerlab.clab.yml", 3, False),
        ("miniedit.mn", 3, True),
        ("mininet-topo.py", 3, True),
        ("ns3-counted.txt", 3, True),
        ("ns3-inet.txt", 0, False),
        ("p4-tutorial.json", 3, True),
        ("steinlib.stp", 0, False),
    ],
)
def test_one_network_as_each_lab_writes_it(shared, name, hosts, has_speeds):
    topology = load_topology(str(shared(f"inputs/labs/{name}")))
    pairs = sorted(sorted(cable[:2]) for cable in topology.cables)
    assert (len(topology.sites), pairs) == (4, [[1, 2], [1, 3], [1, 4], [2, 3], [3, 4]])
    assert [host.port.switch for host in topology.hosts] == [1, 2, 4][:hosts]
    assert {cable.capacity_bps for cable in topology.cables} == {10**7 if has_speeds else None}
    assert list(topology.delays.values()) == [0.005] * 10 * has_speeds


def test_a_script_takes_a_topologys_name_and_arguments(read, capsys):
    topology = read(SCRIPT, "net.py:line,3,bw=2.5")
    assert topology.cables == [(1, 2, 2_500_000), (2, 3, 2_500_000)]
    assert hosts_of(topology) == {"pc3": "s3", "pc4": "s4", "pc5": "s5"}
    assert topology.switch("PC5") == 3
    assert capsys.readouterr().out == ""


def test_the_ports_of_a_script_are_those_that_mininet_gives(tmp_path, capsys):
    (tmp_path / "net.py").write_text(SCRIPT)
    app(["topology", f"{tmp_path}/net.py:odd", "--ports"], standalone_mode=False)
    printed = capsys.readouterr()
    (tmp_path / "ports.yaml").write_text(printed.out)
    entries = load_config(tmp_path / "ports.yaml").links.ports
    assert {(e.switch, e.port): (e.capacity / 1e6, e.delay) for e in entries} == {
        (31, 7): (1, 0.00025),
        (2, 9): (2, 0.00025),
        (31, 4): (3, None),
        (2, 3): (3, None),
        (2, 5): (4, None),
    }
    assert "ignored loss on 1 link" in printed.err


@pytest.mark.parametrize(
    ("text", "name", "cause"),
    [
        (SCRIPT, "net.py", "several topologies; choose from line, odd"),
        (SCRIPT, "net.py:ring", 'no topology "ring"'),
        (SCRIPT, "net.py:line,many", ":6: TypeError"),
        ("x = 1\nprint 'x'\n", "net.py", ":2: not valid Python 3"),
        ("import sys\nsys.exit(0)\n", "net.py", ":2: SystemExit"),
        ("from mininet.net import Mininet\nMininet().start()\n", "net.py", "defines no topology"),
        ("x = 1\n", "net.py", "defines no topology"),
        ("import os, time\nwhile not os.system('ls'): time.sleep(1)", "net.py", "1,000 commands"),
    ],
    ids=range(8),
)
def test_a_bad_script_gets_its_cause(read, text, name, cause):
    with pytest.raises(InputError, match=cause):
        read(text, name)


@pytest.mark.parametrize("name", ["by-hand.py", "topo-object.py"])
def test_the_shared_scripts_with_no_subclass(shared, name):
    topology = load_topology(str(shared(f"inputs/more/{name}")))
    assert [cable.capacity_bps for cable in topology.cables] == [10**7] * 3
    assert list(topology.delays.values()) == [0.005] * 6
    assert (hosts_of(topology), topology.warnings) == ({"h1": "s1", "h2": "s3"}, [])


BY_HAND = """\
import os, subprocess, sys
from mininet.cli import CLI
from mininet.link import TCLink
from mininet.net import Mininet
from mininet.node import CPULimitedHost, RemoteController
from mininet.nodelib import NAT

def main(marker):
    if os.geteuid() != 0:
        sys.exit("needs root")
    os.system(f"touch {marker}")
    subprocess.check_call(["touch", marker])
    net = Mininet(host=CPULimitedHost, build=False)
    c0 = net.addController("c0", controller=RemoteController)
    s1, s2 = net.addSwitch("s1"), net.addSwitch("edge", dpid="1f")
    net.addHost("h1", cls=NAT).configDefault()
    net["h1"].cmd("touch", marker)
    net.addLink("h1", s1, port2=4)
    net.delLink(net.addLink(s1, s2))
    TCLink(s1, s2, bw=10).intf2.config(bw=2)
    try:
        net.build()
        c0.start()
        s1.start([c0])
        open(marker, "w")
        CLI(net)
    except Exception:
        open(marker, "w")
    finally:
        net.stop()

if __name__ == "__main__":
    main(sys.argv[1])
"""


def test_a_network_built_by_hand_is_recorded_and_nothing_is_started(read, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.geteuid", lambda: 1000)
    topology = read(BY_HAND, "net.py:ran")
    links = {(topology.datapath_id(a.switch), a.number): bps for a, _, bps in topology.links()}
    assert links == {(1, 5): 10**7, (31, 1): 2 * 10**6}
    assert hosts_of(topology) == {"h1": "s1"}
    assert topology.warnings == ["net.py:ran: did not run 2 commands of the script"]
    assert not (tmp_path / "ran").exists()


def test_a_script_for_mn_custom_may_build_from_what_a_command_prints(read):
    text = (
        "from subprocess import check_output\nfrom mininet.topo import LinearTopo\n"
        "topos = {'line': lambda: LinearTopo(int(check_output(['echo', '4'])))}"
    )
    assert len(read(text, "net.py").sites) == 4


@pytest.mark.parametrize(
    "text",
    [
        "net = Mininet(LinearTopo(3))\nnet.start()",
        "topo = LinearTopo(3)",
        "class Line(LinearTopo):\n def build(self, size): super().build(size)\n"
        "if __name__ == '__main__': Mininet(Line(3)).run(print)",
        "class Line(LinearTopo):\n def build(self): pass\n"
        "if __name__ == '__main__': topo = Line(); LinearTopo.build(topo, 3); Mininet(topo)",
    ],
    ids=["unguarded", "object", "arguments", "filled"],
)
def test_a_script_that_makes_its_topology_as_it_runs(read, text):
    imports = "from mininet.net import Mininet\nfrom mininet.topo import LinearTopo\n"
    topology = read(imports + text, "net.py")
    assert (len(topology.cables), hosts_of(topology)) == (2, {"h1": "s1", "h2": "s2", "h3": "s3"})


def test_a_script_is_run_only_if_it_is_named_so(read, tmp_path):
    with pytest.raises(InputError, match=r"run only if its name ends in \.py"):
        read(f"{SCRIPT}open({str(tmp_path / 'ran')!r}, 'w')", "net.py.txt")
    assert not (tmp_path / "ran").exists()


def test_any_graph_may_mark_its_hosts(read):
    topology = read(
        "graph { h [type=host]; lost [role=Host]; a -- b; h -- b; h -- a; c -- a }",
    )
    assert (len(topology.sites), hosts_of(topology)) == (3, {"h": "b"})
    assert ["h" in topology.warnings[0], "lost" in topology.warnings[1]] == [True, True]


def test_a_container_with_several_links_is_a_switch(read):
    topology = read(
        "topology:\n defaults: {kind: linux}\n nodes: {R1: , PC: , srl: {kind: nokia_srlinux}}\n"
        " links:\n - endpoints: [{node: R1, interface: e1}, {node: srl, interface: e1}]\n"
        " - endpoints: ['PC:e1', 'R1:e2']\n - endpoints: ['srl:e2', 'host:e2']\n"
    )
    assert (topology.cables, hosts_of(topology)) == ([(1, 2, None)], {"PC": "R1"})
    assert len(topology.warnings) == 2


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("3 4\n0 50 60\n1 51 61\n2 52 62\n0 1 9\n1 2 9\n", "says it has 4 edges, but lists 2"),
        ("3 2 3\n0 1\n0 1 1Gbps 1ms 0\n2 1 1Gbps 1ms 0\n", "says it has 3 edges, but lists 2"),
        ("SECTION Graph\nNodes 3\nEdges 5\nE 1 2 1\nEND\n", "says it has 5 edges, but lists 1"),
        ("# Nodes: 9 Edges: 2\n0 1\n1 2\n", "says it has 9 nodes, but lists 3"),
        ("NODES 3\nlabel x y\na 0 0\nb 0 0\nEDGES 1\ne 0 1 1 9 9\n", "has 3 nodes, but lists 2"),
        ('<graphml><graph parse.nodes="2"><node id="a"/></graph></graphml>', "has 2 nodes"),
        (
            "3 9\n0 1 5\n1 2 5\n2 0 5\n0 1 7\n",
            "remove it if it counts: the other lines have 3 nodes",
        ),
        ("*Vertices 2\n*Edges\n1 2\n*Events\nx\n", 'ignored line 5, under "*events"'),
        (json.dumps({"links": [["a", "b"]], "stations": ["c"]}), 'what is under "stations"'),
        (json.dumps({"switches": ["a"], "links": [], "aps": ["c"]}), 'what is under "aps"'),
    ],
    ids=range(10),
)
def test_wrong_counts_and_parts_that_are_not_understood_get_a_warning(read, text, warning):
    assert warning in " ".join(read(text).warnings)


def test_json_may_list_its_switches_and_hosts_in_its_own_way(read):
    links = [{"source": "a", "target": "b"}, {"source": "pc", "target": "b"}]
    switches = [{"id": "a"}, {"name": "b"}]
    topology = read(json.dumps({"switches": switches, "hosts": ["pc"], "links": links}))
    assert (topology.cables, hosts_of(topology)) == ([(1, 2, None)], {"pc": "b"})


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("topology: ring:4\ncapacity: 2Mbit\n", "is a scenario"),
        ("time,node,group,source,rate\n0,a,News,b,1Mbit\n1,b,News,b,1Mbit\n", "is a trace"),
    ],
)
def test_other_inputs_are_not_read_as_graphs(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


def test_a_switch_numbered_0_gets_a_datapath_id_that_open_vswitch_keeps(read):
    topology = read('{"switches": ["s0", "s1", "s4"], "links": [["s0", "s1", "1ms", 1.5]]}')
    assert [topology.datapath_id(switch) for switch in topology.switches] == [5, 1, 4]
    assert [bridge(topology, switch) for switch in topology.switches] == ["s0", "s1", "s4"]
    assert ['dpid="5"' in warning for warning in topology.warnings] == [True]
