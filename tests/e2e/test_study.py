"""The researcher's uses of real packets: the end of the worked study, and the calls from Python."""

import json
from functools import partial

import densecast
from densecast.lab.namespaces import network_of
from densecast.lab.openvswitch import datapath, private_openvswitch
from densecast.lab.processes import run, wait_until
from densecast.lab.testbed import LabHost
from densecast.lab.traffic import Traffic
from tests.cli.conftest import table
from tests.e2e.console import play
from tests.examples import blocks, script


def test_the_worked_study_ends_in_the_lab_and_its_replay(tmp_path):
    script(tmp_path, "study")
    output = play("".join(blocks("study", "console")), tmp_path)
    assert "decisions are the same" in output
    (result,) = json.loads((tmp_path / "live" / "report.json").read_text())["policies"].values()
    assert result["viewers_hit"] > 0
    assert (tmp_path / "live" / "figures" / "received-rate.pdf").exists()
    joins = [row for row in table(tmp_path / "live" / "decisions.csv") if row["cause"] == "join"]
    assert sorted(int(row["request"]) for row in joins) == list(range(1, 13))


def test_a_run_from_python_measures_an_outage_in_packets(tmp_path):
    scenario = {
        "topology": "linear:2",
        "capacity": "2Mbit",
        "duration": 4,
        "requests": [{"node": "s2", "source": "s1", "group": "239.1.0.1"}],
        "failures": [{"time": 1, "from": "s1", "to": "s2", "duration": 1}],
    }
    result = densecast.run_lab(scenario, "greedy", out=tmp_path)["greedy"]
    assert (result.viewers_hit, result.viewers_protected) == (1, 0)
    assert 0.8 < result.outage_seconds < 3


def test_a_network_of_your_own_is_limited_by_its_links_speeds():
    from mininet.link import TCLink
    from mininet.net import Mininet
    from mininet.node import OVSSwitch
    from mininet.topo import LinearTopo

    with private_openvswitch():
        Mininet.inited = True  # Its set-up would change the whole machine's kernel settings.
        switch = partial(OVSSwitch, datapath=datapath())
        net = Mininet(LinearTopo(2), switch, controller=None, link=partial(TCLink, bw=3))
        channels = [{"group": "239.1.0.0/16", "rate": "2Mbit"}]
        try:
            with densecast.attach(net, channels=channels) as controller, Traffic() as traffic:
                source, viewer = (LabHost(n, net[f"h{n}"].pid, None) for n in (1, 2))
                with network_of(source.pid):
                    run("ethtool", "-K", source.interface, "tx", "off")
                streams = [traffic.send(source, f"239.1.0.{n}", 100_000) for n in (1, 2)]
                controller.wait_for("both sources", channels=2)
                first = traffic.join(viewer, streams[0].destination)
                wait_until(lambda: first.received(streams[0]), "the stream")
                second = traffic.join(viewer, streams[1].destination)
                wait_until(lambda: controller.summary()["active"]["waiting"], "a refusal")
                assert not second.received(streams[1])
            assert controller.process.poll() is not None
        finally:
            for node in net.values():
                node.terminate()
