"""What switches are called in the log and the API."""

import pytest

from densecast.config import Config
from densecast.engine.settings import Settings
from densecast.inputs.identifiers import LOCAL
from densecast.network.ports import PortDescription

REAL, OTHER = 0x6244C9D3BE40, 0x1A2B3C4D5E6F


@pytest.mark.parametrize(
    ("own_names", "given", "switch", "name"),
    [
        ({1: "br1"}, [], 1, "s1"),
        ({REAL: "br-lab"}, [], REAL, "br-lab"),
        ({}, [], REAL, "0x6244c9d3be40"),
        ({REAL: "LOCAL"}, [], REAL, "0x6244c9d3be40"),
        ({REAL: "br0", OTHER: "br0"}, [], REAL, "0x6244c9d3be40"),
        ({REAL: "br0"}, [{"switch": OTHER, "name": "br0"}], REAL, "0x6244c9d3be40"),
        ({REAL: "br0"}, [{"switch": REAL, "name": "studio"}], REAL, "studio"),
    ],
)
def test_a_switch_has_one_name_by_which_it_is_found(own_names, given, switch, name):
    settings = Settings(Config.model_validate({"switches": given}))
    for id, own in own_names.items():
        settings.learn_name(id, [PortDescription(1, "", "eth0"), PortDescription(LOCAL, "", own)])
    assert settings.name(switch) == name
    for text in (name, str(switch), f"s{switch}", hex(switch)):
        assert set(settings.switches_called(text)) == {switch}
