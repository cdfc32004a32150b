import pytest

from densecast.config import Config
from densecast.formats.topologies import LinkOptions
from densecast.inputs.errors import InputError
from densecast.lab.host_plan import ScenarioHosts
from densecast.lab.settings import network_settings, scenario_settings
from densecast.ledger.rules import Rules
from densecast.simulation.scenario import load_scenario


@pytest.fixture
def plan(tmp_path):
    def make(*requests):
        entries = "".join(f"\n  - {{node: s2, source: s1, {request}}}" for request in requests)
        path = tmp_path / "scenario.yaml"
        path.write_text(f"topology: linear:2\ncapacity: 5Mbit\nrequests:{entries}")
        return ScenarioHosts(load_scenario(path))

    return make


def test_every_spelling_of_an_ipv6_group_is_one_channel(plan):
    spellings = ("ff05::abcd", "FF05:0:0:0:0:0:0:ABCD", "ff05:0000::0.0.171.205", "[ff05::abcd]")
    made = plan(*(f'group: "{group}", priority: 2' for group in spellings))
    (channel,) = Config.model_validate(scenario_settings(made, Rules())).channels
    assert (str(channel.group), str(channel.source)) == ("ff05::abcd/128", "fd00::1/128")
    assert (channel.priority, made.ipv6) == (2, True)


def test_a_channel_with_two_priorities_is_left_to_the_simulator(plan):
    with pytest.raises(InputError, match=r"239\.1\.0\.1 .*different priorities.*; simulate it"):
        plan("group: 239.1.0.1", "group: 239.1.0.1, priority: 1")


def test_a_traces_ignored_column_is_passed_on_and_a_capacity_overrides_the_files(tmp_path):
    (tmp_path / "trace.csv").write_text("time,node,group,source,colour\n0,s2,239.1.0.1,s1,red\n")
    (tmp_path / "scenario.yaml").write_text("{topology: 'linear:2', trace: trace.csv}")
    scenario = load_scenario(tmp_path / "scenario.yaml", LinkOptions(3_000_000))
    assert "colour" in " ".join(scenario.experiment.warnings())
    assert {bps for _, _, bps in scenario.experiment.topology.links()} == {3_000_000}


def test_a_scenarios_costs_delays_and_terms_reach_the_controller(tmp_path):
    (tmp_path / "links.csv").write_text("from,to,capacity,km\nKiel,Ulm,5Mbit,600\n")
    (tmp_path / "scenario.yaml").write_text(
        """
        topology: links.csv
        cost_from: length
        delay_from: length
        pricing: cost
        channels:
          - {group: 239.1.0.0/16, rate: 2Mbit, max_hops: 3, max_delay: 9ms, protect: true}
        requests: [{node: Ulm, source: Kiel, group: 239.1.0.1}]
        """
    )
    scenario = load_scenario(tmp_path / "scenario.yaml")
    config = Config.model_validate(
        scenario_settings(ScenarioHosts(scenario), Rules.of(scenario.config))
    )
    assert config.links.pricing == "cost"
    assert [(port.cost, port.delay) for port in config.links.ports] == [(600, 0.003)] * 2
    (channel,) = config.channels
    assert (channel.rate, channel.max_hops, channel.protect) == (2_000_000, 3, True)
    assert channel.max_delay == pytest.approx(0.009)


def test_a_topologys_own_hosts_are_used_before_new_ones(tmp_path):
    (tmp_path / "net.dot").write_text("graph { tv [type=host]; a -- b; tv -- b }")
    (tmp_path / "scenario.yaml").write_text(
        "{topology: net.dot, capacity: 5Mbit, requests: [{node: tv, source: a, group: 239.1.0.1},"
        " {node: b, source: a, group: 239.1.0.1}]}"
    )
    plan = ScenarioHosts(load_scenario(tmp_path / "scenario.yaml"))
    assert [plan.hosts[index][:2] for index in plan.receivers] == [("tv", (2, 2)), ("", (2, 3))]


def test_a_users_settings_for_a_port_override_the_topologys():
    text = {"links": {"ports": [{"switch": "0x2", "port": "1", "cost": "7"}]}, "state": "x.db"}
    topology = LinkOptions(5_000_000).load("linear:2")
    settings = network_settings(topology, Rules(), Config.model_validate(text), text)
    ports = Config.model_validate(settings).links.ports
    assert [(port.switch, port.capacity, port.cost) for port in ports] == [
        (1, 5e6, None),
        (2, 5e6, 7),
    ]
    assert "state" not in settings


@pytest.mark.parametrize(
    ("failure", "cause"),
    [("from: s1, to: s3", "no link joins"), ("time: 60, from: s1, to: s2", "comes after the end")],
)
def test_a_failure_that_cannot_happen_is_refused(tmp_path, failure, cause):
    (tmp_path / "scenario.yaml").write_text(
        "topology: linear:3\ncapacity: 1Mbit\nrequests: [{node: s2, source: s1, group: 239.1.0.1}]"
        f"\nfailures: [{{{failure}}}]"
    )
    with pytest.raises(InputError, match=rf":4: failures\[0\]: {cause}"):
        load_scenario(tmp_path / "scenario.yaml")
