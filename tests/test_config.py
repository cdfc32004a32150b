import codecs
import re
from ipaddress import IPv4Network
from typing import get_args

import pytest

from densecast.config import Config, load_config
from densecast.inputs.errors import InputError
from densecast.inputs.schema import Section
from tests.examples import PAGES

EXAMPLE = """\
# Köln
openflow: {listen: "127.0.0.1:6653"}
http: {listen: "127.0.0.1:8080"}
state: densecast.db
admission: {policy: cascade, density: auto, gamma: 0.1, late_admission: true, seed: 7}
links:
  capacity: 10Mbit
  pricing: exponential
  poll_interval: 1
  ports: [{switch: 1, port: 2, capacity: 5Mbit}]
channels:
  - {group: 239.1.0.0/16, rate: 1Mbit, revenue: 1}
subscribers:
  - {hosts: 10.0.1.0/24, multiplier: 3}
"""
BOMB = "a: &a [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"{b}: &{b} [{', '.join(9 * [f'*{a}'])}]\n" for a, b in zip("abcdefghi", "bcdefghij")
)


def load(folder, content):
    path = folder / "densecast.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config(path)


def test_every_promised_key_is_read(tmp_path):
    config = load(tmp_path, EXAMPLE)
    assert (config.links.capacity, config.links.ports[0].capacity) == (10**7, 5 * 10**6)
    assert (config.channels[0].rate, config.admission.seed) == (10**6, 7)
    assert config.subscribers[0].hosts == IPv4Network("10.0.1.0/24")
    assert config.state == tmp_path / "densecast.db"


def test_an_empty_file_gives_the_defaults(tmp_path):
    assert load(tmp_path, "# nothing yet\nlinks:\n").model_dump() == Config().model_dump()


@pytest.mark.parametrize(
    "content",
    [
        codecs.BOM_UTF8 + EXAMPLE.encode(),
        EXAMPLE.encode("utf-16"),
        EXAMPLE.encode("cp1252"),
        EXAMPLE.replace("\n", "\r\n"),
        EXAMPLE.replace("10Mbit", "10 Mbps").replace("links", "Links").replace("auto", "AUTO"),
    ],
    ids=["bom", "utf-16", "cp1252", "crlf", "spelling"],
)
def test_other_ways_of_saving_give_the_same(tmp_path, content):
    assert load(tmp_path, content) == load(tmp_path, EXAMPLE)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("10Mbit", "10", ':7: links.capacity: "10" has no unit; write 10Mbit'),
        ("10Mbit", "10MB/s", ":7: links.capacity: .* may mean bytes"),
        ("pricing", "prcing", ':8: links.prcing: unknown key; did you mean "pricing"'),
        ("cascade", "casade", ":5: admission.policy: .* did you mean cascade"),
        ("gamma: 0.1", "gamma: 1", ":5: admission.gamma: .* less than 1"),
        ("density: auto", "density: -1", ":5: admission.density: .* positive"),
        ("239.1.0.0/16", "10.1.0.0/16", r":12: channels\[0\].group: .* not multicast"),
        ("revenue: 1", "revenue: .nan", r":12: channels\[0\].revenue"),
        ("127.0.0.1:8080", "0.0.0.0:8080", ":3: http.listen: .* needs http.token"),
        ("  pricing", "\tpricing", ":8: not valid YAML.* not tabs"),
        ("  poll_interval: 1", "  pricing: hops", ':9: "pricing" is already set on line 8'),
        ("state: densecast.db", BOMB, "more than 250,000 values"),
    ],
)
def test_a_mistake_is_named_with_its_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, EXAMPLE.replace(old, new))


def test_protection_priorities_vlans_and_ipv6_are_read(tmp_path):
    config = load(
        tmp_path,
        """\
links:
  stream_share: 0.6
  ports: [{switch: 2, port: local, capacity: 2.5Mbit}, {switch: 2, port: 1, stream_share: 1}]
channels:
  - {group: 239.1.1.1, rate: 1Mbit, priority: 1}
  - {group: "FF05:0::/16", rate: 1Mbit, vlan: 10, receivers: "2001:DB8::/32"}
vlans:
  - {id: 10, tagged: [{switch: 1, port: 2}], untagged: [{switch: 2, port: 1}]}
""",
    )
    assert (config.links.stream_share, config.links.ports[0].port) == (0.6, 0xFFFFFFFE)
    assert [entry.priority for entry in config.channels] == [1, 0]
    assert (str(config.channels[1].group), config.channels[1].vlan) == ("ff05::/16", 10)
    assert list(map(str, config.channels[1].receivers)) == ["2001:db8::/32"]


PORT = "[{switch: 2, port: 1}]"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("vlans: [{id: 4095}]", "4095.* 1 to 4094"),
        ("vlans: [{id: 0}]", "0.* 1 to 4094"),
        ("vlans: [{id: 7}, {id: 7}]", "repeats"),
        (
            f"vlans: [{{id: 10, untagged: {PORT}}}, {{id: 20, untagged: {PORT}}}]",
            "switch 2 port 1 is untagged in VLAN 20 and also in VLAN 10",
        ),
        (f"vlans: [{{id: 10, untagged: {PORT}, tagged: {PORT}}}]", "also tagged"),
        ("vlans: [{id: 10}]\nchannels: [{group: 239.1.1.1, vlan: 20}]", "VLAN 20 is not listed"),
        ("links: {stream_share: 1.5}", "stream_share"),
        (f"links: {{ports: {PORT}}}", "capacity: is required"),
        ("channels: [{group: 'ff05::1', source: 10.0.0.1}]", "must be IPv6"),
        ("channels: [{group: '2001:db8::1'}]", "not multicast"),
        ("channels: [{group: 239.1.1.1, burst: 2}]", "needs a rate"),
        ("channels: [{group: 239.1.1.1, priority: 1.5}]", "priority"),
        ("http: {token_for_reads: true}", "needs http.token"),
        ("members: [{host: 10.0.0.2, group: 'ff05::1'}]", "host: must be IPv6"),
        ("members: [{host: 239.1.1.2, group: 239.1.1.1}]", "is a group"),
        ("members: [{host: 10.0.0.2, group: 239.1.1.1, port: 2}]", "switch and port together"),
        (
            "bonds: [{switch: 2, ports: [3, 4]}]\nrouters: {ports: [{switch: 2, port: 4}]}",
            "port 4 is in a bond; name that by its lowest port, 3",
        ),
        ("mld: {address: '2001:db8::1'}", "link-local"),
    ],
)
def test_settings_that_cannot_work_are_named(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def key_paths(annotation, path=()):
    """The dotted path of every key that holds a value, through sections and lists of entries."""
    if isinstance(annotation, type) and issubclass(annotation, Section):
        fields = annotation.model_fields.items()
        return {key for name, field in fields for key in key_paths(field.annotation, (*path, name))}
    leaf = ".".join(path)
    nested = {key for argument in get_args(annotation) for key in key_paths(argument, path)}
    return nested - {leaf} or {leaf}


def test_the_manual_lists_every_key_by_its_whole_path_and_no_other():
    rows = re.findall(r"^\| (`.*?) \|", PAGES["configuration"].read_text("utf-8"), re.M)
    listed, keys = set(re.findall("`(.*?)`", " ".join(rows))), key_paths(Config)
    assert keys - listed == set()
    assert {key for key in listed - keys if not any(k.startswith(f"{key}.") for k in keys)} == set()


def test_an_alias_to_a_long_text_counts_by_its_length(tmp_path):
    entries = "".join(f"- {{group: 239.1.0.{n}, name: *long}}\n" for n in range(200))
    path = tmp_path / "settings.yaml"
    path.write_text(f"switches: [{{switch: 1, name: &long {'x' * 10**5}}}]\nchannels:\n{entries}")
    with pytest.raises(InputError, match="more than 250,000 values"):
        load_config(path)


def test_many_vlan_ports_and_bonds_are_not_compared_in_pairs(monkeypatch):
    compared, equal = [], Section.__eq__
    monkeypatch.setattr(Section, "__eq__", lambda a, b: compared.append(a) or equal(a, b))
    ports = [{"switch": n, "port": port} for n in range(1, 101) for port in (1, 2, 3)]
    bonded, plain = [p for p in ports if p["port"] < 3], [p for p in ports if p["port"] == 3]
    Config(
        vlans=[{"id": 10, "tagged": bonded, "untagged": plain}],
        bonds=[{"switch": n, "ports": [1, 2]} for n in range(1, 101)],
    )
    assert len(compared) <= len(ports)
