"""`densecast check --schema`, as an editor would use it."""

import json

import pytest
import yaml
from jsonschema import Draft202012Validator

from densecast.cli.main import app
from densecast.config import Config
from tests.conftest import REPOSITORY
from tests.runner import RUNNER

SOUND = """
state: postgresql://densecast@db.example/densecast
openflow: {listen: "0.0.0.0:6653", barrier_timeout: 500ms}
http: {token: 1234, names: tv.example}
admission: {density: auto, gamma: 0.5, shadow: [greedy]}
links: {capacity: 10Mbit, ports: [{switch: "0x1f", port: local, delay: 12ms}]}
channels: [{group: 239.1.1.0/24, rate: 2Mbit, senders: 10.0.0.1, vlan: 10}]
subscribers:
routers:
"""


@pytest.fixture(scope="module")
def validator():
    schema = json.loads(RUNNER.invoke(app, ["check", "--schema"]).stdout)
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


@pytest.mark.parametrize("text", [SOUND, (REPOSITORY / "topologies/densecast.yaml").read_text()])
def test_the_schema_accepts_what_people_write(validator, text):
    validator.validate(yaml.safe_load(text))


@pytest.mark.parametrize(
    "text",
    [
        "link: {}",
        "links: {capcity: 1Mbit}",
        "links: {capacity: 10}",
        "links: {pricing: dear}",
        "admission: {gamma: 1.5}",
        "igmp: {query_interval: 0}",
        "channels: [{rate: 1Mbit}]",
    ],
)
def test_the_schema_refuses_what_the_controller_refuses(validator, text):
    assert not validator.is_valid(yaml.safe_load(text))


def test_each_default_in_the_schema_can_be_written_in_a_file(validator):
    sections = validator.schema["$defs"]

    def defaults(section):
        return {
            key: defaults(sections[field["$ref"].rpartition("/")[2]])
            if "$ref" in field
            else field.get("default")
            for key, field in section["properties"].items()
        }

    written, unwritten = Config.model_validate(defaults(validator.schema)), Config()
    assert repr(written) == repr(unwritten)
