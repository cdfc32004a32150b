"""A controller's configuration, applied to a simulation."""

import pytest

import densecast

pytestmark = pytest.mark.filterwarnings("ignore:.*links.cost applies")

NETWORK = """from,to,capacity,cost,delay
Kiel,Ulm,10Mbit,1000,1ms
Kiel,Bonn,10Mbit,1,20ms
Bonn,Ulm,10Mbit,,20ms
"""
SCRIPT = """from mininet.topo import Topo

class Line(Topo):
    def build(self, delay):
        for name in ("s7", "s9"):
            self.addLink(self.addHost("h" + name[1]), self.addSwitch(name))
        self.addLink("s7", "s9", bw=1, delay=delay)

topos = {"line": Line}
"""


@pytest.fixture
def run(tmp_path):
    """One viewer at Ulm, worth 5, of a source at Kiel."""

    def simulate(config, network=NETWORK, name="net.csv", **cells):
        (tmp_path / name.partition(":")[0]).write_text(network)
        (tmp_path / "c.yaml").write_text(config)
        row = {"time": 0, "node": "Ulm", "group": "239.1.1.1", "source": "Kiel", "revenue": 5}
        trace, topology = [row | cells], f"{tmp_path}/{name}"
        return densecast.simulate(trace, topology, "greedy", config=tmp_path / "c.yaml")["greedy"]

    return simulate


@pytest.mark.parametrize(
    ("config", "cost", "delay_ms"),
    [
        ("links: {pricing: cost}", 2, 40),
        ("links: {pricing: delay}", 1000, 1),
        ("links: {pricing: cost, cost: 3}", 1 + 3, 40),
        ("links: {pricing: cost, ports: [{switch: 1, port: 1, cost: 0.5}]}", 0.5, 1),
        ("links: {pricing: cost, ports: [{switch: 2, port: 1, cost: 0.5}]}", 0.5, 1),
        ("links: {pricing: delay, ports: [{switch: 1, port: 1, delay: 50ms}]}", 2, 40),
        ("{links: {pricing: cost}, channels: [{group: 239.0.0.0/8, max_hops: 1}]}", 1000, 1),
        ("{links: {pricing: cost}, channels: [{group: 239.1.1.1, max_delay: 39ms}]}", 1000, 1),
    ],
)
def test_costs_delays_and_bounds_choose_the_path(run, config, cost, delay_ms):
    result = run(config)
    assert (result.cost, result.profit, result.worst_delay_ms) == (cost, 5 - cost, delay_ms)
    assert result.density_achieved == 5 / cost


def test_a_trace_may_use_the_names_of_switches_and_channels(run):
    config = "switches: [{switch: 2, name: South}]\n"
    config += "channels: [{group: 232.1.1.1, name: News, rate: 20Mbit}]"
    for node in ("South", "Ulm"):
        result = run(config, node=node, group="news")
        assert (result.worst_site, result.admitted) == ("South", 0)


def test_a_mininet_script_gives_hosts_delays_and_datapath_ids(run):
    script = {"network": SCRIPT, "name": "net.py:line,7ms", "node": "h9", "source": "h7"}
    assert run("{}", **script).worst_delay_ms == 7
    assert run("links: {ports: [{switch: 9, port: 2, delay: 3ms}]}", **script).worst_delay_ms == 3


@pytest.mark.parametrize(
    ("config", "warning"),
    [
        ("switches: [{switch: 8, name: X}]", "has no switch 8"),
        ("channels: [{group: 239.2.2.2, protect: true}]", "closest match for no request"),
        ("bonds: [{switch: 1, ports: [1, 2]}]", "only a running controller.*bonds"),
    ],
)
def test_a_key_that_cannot_apply_says_so(run, config, warning):
    with pytest.warns(UserWarning, match=warning):
        run(config)
