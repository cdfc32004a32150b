"""A value that was left empty never becomes a default in silence."""

import pytest

from densecast.config import load_config
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Trace
from densecast.inputs.errors import InputError
from densecast.simulation.sources import Sources, load_experiment


@pytest.mark.parametrize(
    ("text", "key"),
    [
        ("links:\n  capacity:\n", "links.capacity"),
        ("channels:\n- {group: 239.1.0.1, rate: }\n", "channels[0].rate"),
        ("http:\n  token:  # to do\n", "http.token"),
        ("openflow:\n  tls:\n", "openflow.tls"),
        ("discovery:\n  groups:\n", "discovery.groups"),
    ],
)
def test_a_blank_key_counts_as_absent_and_gets_a_warning(tmp_path, text, key):
    (tmp_path / "settings.yaml").write_text(text)
    config = load_config(tmp_path / "settings.yaml")
    assert config.warnings() == [f"line 2: {key} is empty, so it counts as absent"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("channels:\n- {group: 239.1.0.1, senders: }\n", "senders: is empty"),
        ("channels:\n- {group: 239.1.0.1, receivers: }\n", "receivers: is empty"),
        ("subscribers:\n- {hosts: 10.0.0.1, switch: 1, port: }\n", "port: is empty"),
        ("openflow:\n  tls:\n  listen: 0.0.0.0:6653\n", "tls: is empty"),
        ("http:\n  listen: 0.0.0.0:8080\n  token:\n", "needs http.token"),
    ],
)
def test_a_blank_that_would_let_anyone_in_is_refused(tmp_path, text, cause):
    (tmp_path / "settings.yaml").write_text(text)
    with pytest.raises(InputError, match=f":2: .*{cause}"):
        load_config(tmp_path / "settings.yaml")


def test_a_scenarios_blank_key_gets_a_warning(tmp_path):
    path = tmp_path / "scenario.yaml"
    path.write_text("topology: ring:3\ncapacity: 5Mbit\nduration:\nworkload: {requests: 3}\n")
    assert load_experiment(Sources(path)).warnings == [
        f"{path}: line 3: duration is empty, so it counts as absent"
    ]


def test_a_heading_with_nothing_under_it_and_a_null_mean_the_default(tmp_path):
    (tmp_path / "settings.yaml").write_text("channels:\nigmp:\nlinks: {capacity: null}\n")
    assert load_config(tmp_path / "settings.yaml") == load_config(None)


def test_an_empty_rate_is_its_channels_and_otherwise_gets_a_warning(tmp_path):
    path = tmp_path / "trace.csv"
    path.write_text(
        "time,node,group,source,rate,revenue\n0,s2,News,s1,,2\n1,s2,News,s1,4Mbit,2\n2,s2,Film,s1,,\n"
    )
    trace = Trace(path, load_topology("linear:2"))
    assert [(row.rate, row.revenue) for row in trace] == [(4e6, 2), (4e6, 2), (1e6, 1)]
    assert trace.warnings == [
        f"{path}:4: rate: is empty here; read as 1Mbit",
        f"{path}:4: revenue: is empty here; read as 1",
    ]
