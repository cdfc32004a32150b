import pytest

from densecast.config import Config
from densecast.formats.topologies import LinkOptions
from densecast.inputs.errors import InputError
from densecast.lab.host_plan import HostPlan
from densecast.lab.settings import scenario_settings
from densecast.ledger.rules import Rules
from densecast.simulation.scenario import load_scenario


@pytest.fixture
def plan(tmp_path):
    def make(*requests):
        entries = "".join(f"\n  - {{node: s2, source: s1, {request}}}" for request in requests)
        path = tmp_path / "scenario.yaml"
        path.write_text(f"topology: linear:2\ncapacity: 5Mbit\nrequests:{entries}")
        return HostPlan(load_scenario(path))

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
