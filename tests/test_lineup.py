"""A configuration in several files, entries that inherit, and a token that is kept elsewhere."""

import pytest

from densecast.cli.connecting import connect
from densecast.cli.main import app
from densecast.config import load_config
from densecast.engine.tariffs import Tariffs
from densecast.inputs.errors import InputError
from densecast.ledger.events import ChannelId
from densecast.network.links import Port
from densecast.simulation import replay
from densecast.simulation.sources import Sources, load_experiment
from tests.rig import GROUP, ports
from tests.runner import RUNNER

POLICY = "from densecast.admission.catalogue import POLICIES\nMine = POLICIES['greedy']\n"


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes main.yaml, and other files under tv/, in the working folder."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "tv").mkdir()

    def write(main, **others):
        (tmp_path / "main.yaml").write_text(main)
        for name, text in others.items():
            (tmp_path / "tv" / f"{name}.yaml").write_text(text)
        return (tmp_path / "main.yaml").relative_to(tmp_path)

    return write


def test_included_files_are_joined_and_their_paths_start_from_their_own_folder(write, tmp_path):
    (tmp_path / "tv" / "mine.py").write_text(POLICY)
    (tmp_path / "tv" / "token").write_text("s3cret\r\n")
    config = load_config(
        write(
            "include: tv/a.yaml\nlinks: {capacity: 1Mbit}\nchannels: [{group: 239.1.0.1}]\nstate:",
            a="include: [b.yaml]\nlinks: {cost: 2}\nchannels: [{group: 239.1.0.2}]\nstate: a.db",
            b="admission: {shadow: [mine.py:Mine]}\nhttp: {token_file: token}\nchannels:",
        )
    )
    assert [str(entry.group) for entry in config.channels] == ["239.1.0.1/32", "239.1.0.2/32"]
    assert (config.links.capacity, config.links.cost) == (10**6, 2)
    assert config.state.absolute() == tmp_path / "tv" / "a.db"
    assert config.admission.shadow == [f"{tmp_path}/tv/mine.py:Mine"]
    assert (config.http.token, config.warnings()) == ("s3cret", [])


MAIN = "include: [tv/a.yaml]\nlinks: {cost: 2}\nchannels:\n- {group: 239.1.0.1}\n"


@pytest.mark.parametrize(
    ("included", "message"),
    [
        ("channels:\n- {group: 239.1.0.2, rate: 2}", r"2: channels\[0\].rate: .* has no unit"),
        ("channels:\n- {name: News}", r"2: channels\[0\].group: is required"),
        ("channels:\n- {group: 239.1.0.2, senders: }", r"2: channels\[0\].senders: is empty"),
        ("channels:\n- {group: 239.1.0.1}", r"2: channels\[0\]: repeats the entry at main.yaml:4"),
        ("\nlinks: {cost: 2}", "2: links.cost: is already set at main.yaml:2"),
        ("\nchannels: none", "2: channels: is already set at main.yaml:3"),
        ("links:\n  cots: 2", '2: links.cots: unknown key; did you mean "cost"'),
        ("\ninclude: [../main.yaml]", "2: .*main.yaml is already part of the configuration"),
        ("\ninclude: [b.yaml]", "2: .*cannot find the file tv/b.yaml"),
        ("\ninclude: {a: b}", "2: include: .* should be a list"),
        ("- {group: 239.1.0.2}", "1: .* should be keys with values"),
        ("a: b\n\tc: d", "2: not valid YAML"),
    ],
)
def test_a_mistake_in_an_included_file_is_named_with_that_file_and_line(write, included, message):
    with pytest.raises(InputError, match=f"^tv/a.yaml:{message}"):
        load_config(write(MAIN, a=included))


def test_a_blank_in_an_included_file_is_named_with_that_file(write):
    assert load_config(write(MAIN, a="channels:\n- {group: 239.1.0.2, rate: }")).warnings() == [
        "line 2 of tv/a.yaml: channels[0].rate is empty, so it counts as absent"
    ]


def test_a_playlist_included_by_a_reload_keeps_the_wider_entrys_terms(make_rig, tmp_path):
    (lineup := tmp_path / "lineup.yaml").write_text("")
    wide = {"group": "239.0.0.0/8", "rate": "1Mbit", "receivers": "10.0.0.2"}
    rig = make_rig("linear:2", [1, 2, 2], include=[str(lineup)], channels=[wide])
    (tmp_path / "tv.m3u").write_text(f"#EXTINF:-1,News\nudp://@{GROUP}:5000\n")
    lineup.write_text(RUNNER.invoke(app, ["playlist", str(tmp_path / "tv.m3u")]).stdout)
    rig.reload()
    source, allowed, other = rig.hosts
    rig.send(source)
    rig.join(allowed)
    rig.join(other)
    assert rig.reached(source) == ports(allowed)
    tariff = rig.engine.view.tariff(ChannelId(source.address, GROUP))
    assert (tariff.name, tariff.rate) == ("News", 10**6)
    rig.crash()
    lineup.unlink()  # A recording has the terms themselves.
    assert replay.verify(rig.service.store.path)[1] == 0


def test_the_controller_warns_of_an_opening_as_it_starts(make_rig, caplog):
    channels = [{"group": "239.0.0.0/8", "senders": "10.0.0.1"}, {"group": GROUP}]
    make_rig("linear:2", [1, 2], channels=channels)
    assert "channels[1] has no senders, so it opens up" in caplog.text


def test_an_entry_inherits_from_the_one_that_would_apply_without_it(write):
    text = """
    channels:
    - {group: 224.0.0.0/4, priority: 7}
    - {group: 239.0.0.0/8, rate: 1Mbit, revenue: 2, protect: true}
    - {group: 239.1.0.0/16, vlan: 10, receivers: 10.0.1.0/24, inherit: true}
    - {group: 239.1.0.1, revenue: 1, burst: 2, inherit: true}
    """
    config = load_config(write(text))
    tariffs, port = Tariffs(config), Port(1, 1)
    for vlan, is_open in ((0, True), (10, False)):
        channel = ChannelId("10.0.0.1", "239.1.0.1", vlan)
        entry = tariffs.channel(channel)
        assert (entry.rate, entry.revenue, entry.protect, entry.priority) == (10**6, 1, True, 0)
        assert tariffs.may_join(channel, ["10.0.2.1"], port) == is_open
        assert tariffs.may_join_some(channel.group, vlan, ["10.0.2.1"], port) == is_open
    assert config.warnings() == []


def test_a_simulation_follows_includes_and_inheritance_and_needs_no_token(write, tmp_path):
    path = write(
        "include: tv/a.yaml\nchannels: [{group: 239.0.0.0/8, rate: 3Mbit}]\nhttp: {token_env: NO}",
        a="channels:\n- {group: 239.1.0.1, name: News, inherit: true}"
        "\n- {group: 239.1.0.2, inherit: true}\n- {group: 239.1.0.3}",
    )
    trace = tmp_path / "trace.csv"
    trace.write_text("time,node,group,source\n0,s2,News,s1\n1,s2,239.1.0.2,s1\n")
    loaded = load_experiment(Sources(trace, topology="linear:2", capacity="9Mbit", config=path))
    assert [row.rate for row in loaded.experiment.rows] == [3e6, 3e6]
    assert [warning for warning in loaded.warnings if "channels" in warning] == [
        "main.yaml: channels[2] of tv/a.yaml is not applied: it is the closest match for no request"
    ]


def test_a_subscriber_inherits_its_tie_but_not_another_switchs_port(write):
    text = """
    subscribers:
    - {hosts: 10.0.1.0/24, switch: 1, port: 2, multiplier: 3}
    - {hosts: 10.0.1.1, multiplier: 5, inherit: true}
    - {hosts: 10.0.1.2, switch: 2, inherit: true}
    """
    tariffs = Tariffs(load_config(write(text)))
    found = [tariffs.subscriber(host, 0) for host in ("10.0.1.1", "10.0.1.2")]
    assert [(each.switch, each.port, each.multiplier) for each in found] == [
        (1, 2, 5),
        (2, None, 3),
    ]


@pytest.mark.parametrize(
    ("wide", "narrow", "warning"),
    [
        ("receivers: 10.0.1.0/24", "name: News", "has no receivers, so it opens up"),
        ("senders: [], vlan: 10", "name: News", "has no senders, so it opens up"),
        ("senders: [], source: 10.0.0.0/24", "source: 10.0.0.1", "has no senders"),
        ("revenue: 2", "burst: 2, inherit: true", "burst has no effect"),
        ("senders: [], source: 10.0.0.0/24", "source: 10.0.1.1", None),
        ("senders: [], vlan: 10", "vlan: 20", None),
        ("senders: 0.0.0.0/0", "name: News", None),
        ("senders: 10.0.0.1", "senders: 10.0.0.2", None),
        ("senders: 10.0.0.1", "inherit: true", None),
        ("senders: 10.0.0.1", "inherit: false", None),
    ],
)
def test_check_warns_of_an_entry_that_opens_what_a_wider_one_closes(write, wide, narrow, warning):
    write(
        f"include: tv/a.yaml\nchannels: [{{group: 239.1.0.0/16, {wide}}}]",
        a=f"channels: [{{group: 239.1.0.0, {narrow}}}]",
    )
    result = RUNNER.invoke(app, ["check", "--config", "main.yaml"])
    assert "main.yaml: ok" in result.stdout
    if warning:
        assert result.stderr.startswith("main.yaml: line 1 of tv/a.yaml: channels[0]")
    assert warning in result.stderr if warning else not result.stderr


def test_a_subscriber_that_drops_a_tie_gets_a_warning(write):
    path = write("subscribers:\n- {hosts: 10.0.1.0/24, switch: 1}\n- {hosts: 10.0.1.1}")
    (warning,) = load_config(path).warnings()
    assert "subscribers[1] has no switch, so it opens up what the entry at main.yaml:2" in warning


def test_the_token_comes_from_a_variable_only_by_token_env(write, monkeypatch):
    monkeypatch.setenv("TV_TOKEN", "s3cret")
    config = load_config(write("http: {listen: '0.0.0.0:1', token_env: TV_TOKEN}"))
    assert (config.http.token, config.warnings()) == ("s3cret", [])
    config = load_config(write('http: {token: "${TV_TOKEN}"}'))
    assert config.http.token == "${TV_TOKEN}"
    assert "write token_env" in config.warnings()[0]


@pytest.mark.parametrize(
    ("http", "message"),
    [
        ("token_env: TV_UNSET", '"TV_UNSET" holds no token'),
        ("token_env: $TV_TOKEN", "only a variable's name"),
        ("token_file: tv/none", "cannot find the file tv/none"),
        ("token_file: tv/empty.yaml", "holds no token"),
        ("token_file: tv/two.yaml", "must hold one line"),
        ("token: s3cret, token_env: TV_TOKEN", "keep one"),
    ],
)
def test_a_token_that_cannot_be_read_is_refused_and_not_repeated(write, http, message):
    with pytest.raises(InputError, match=f"main.yaml:1: http.token_.*{message}") as raised:
        load_config(write(f"http: {{{http}}}", empty="\n", two="s3cret\ns3cret"))
    assert "s3cret" not in str(raised.value)


HTTP = "http:\n  listen: 127.0.0.1:8123\n\n  # Ours\n  token: s3cret\n"


@pytest.mark.parametrize(
    ("main", "included"),
    [
        (f"links: {{capacity: 10}}\n{HTTP}", ""),
        (f"channels: [{{group\n{HTTP}links:\n\tcost: 1", ""),
        (f"{HTTP}  nams: [tv]", ""),
        (f"{HTTP}  names: [tv", ""),
        (f"{HTTP}include: tv/a.yaml", "a: ["),
        ("links: [\ninclude:\n- tv/none.yaml\n- main.yaml\n- tv/a.yaml", HTTP),
    ],
)
def test_a_broken_file_still_gives_the_controllers_address_and_token(write, capsys, main, included):
    client = connect(None, None, write(main, a=included))
    assert (client.url, client._headers) == (
        "http://127.0.0.1:8123",
        {"Authorization": "Bearer s3cret"},
    )
    mistake, note = capsys.readouterr().err.splitlines()
    assert ".yaml:" in mistake
    assert note == "asking http://127.0.0.1:8123 all the same"


@pytest.mark.parametrize("main", ["http: {listen: 'a:b'}", "http: {listen: [", "include: none"])
def test_no_address_is_guessed_in_place_of_one_that_cannot_be_read(write, main):
    with pytest.raises(InputError, match=r"^main\.yaml:"):
        connect(None, None, write(main))


@pytest.mark.parametrize("main", ["links: [", "- links", "links: {capacity: 10}"])
def test_a_broken_file_that_names_no_address_means_the_default_one(write, main):
    assert connect(None, None, write(main)).url == "http://127.0.0.1:8080"


def test_check_only_warns_of_a_variable_that_the_controller_alone_may_have(write):
    result = RUNNER.invoke(app, ["check", str(write("http: {token_env: TV_UNSET}"))])
    assert result.exit_code == 0
    assert '"TV_UNSET" holds no token' in result.stderr


def test_a_missing_file_is_an_error_unless_the_address_is_given(tmp_path):
    assert connect("127.0.0.1:8123", None, tmp_path / "none").url == "http://127.0.0.1:8123"
    with pytest.raises(InputError, match="cannot be read"):
        connect(None, None, tmp_path / "none")
