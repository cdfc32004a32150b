import socket

import pytest

from densecast.config import Config, load_config
from densecast.inputs.errors import InputError
from densecast.lab.processes import wait_until
from densecast.ledger.events import Tick
from densecast.service.state import State, fingerprint
from densecast.store.backends import opened
from densecast.store.schema import present_rows
from tests.rig import ports, worth

HOPS = {"capacity": "2Mbit", "pricing": "hops"}


@pytest.fixture
def rig(make_rig):
    admission = {"density": 0.5, "gamma": 0.5, "shadow": ["greedy"]}
    rig = make_rig(
        "linear:3", [1, 2, 3], admission=admission, links=HOPS, subscribers=worth(1, 1, 0.25)
    )
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    rig.join(rig.hosts[2])
    return rig


def test_a_shadow_keeps_its_own_books_and_installs_nothing(rig):
    (shadow,) = rig.service.scoreboard.shadows
    wait_until(lambda: rig.wait(0.1) or shadow.totals.requests == 2, "the shadow's totals")
    assert (shadow.totals.revenue, rig.ledger.totals(rig.now).revenue) == (1.25, 1)
    assert rig.reached(rig.hosts[0]) == ports(rig.hosts[1])


def test_a_shadow_that_dies_stops_nothing_else(rig):
    (shadow,) = rig.service.scoreboard.shadows
    shadow._process.kill()
    wait_until(lambda: rig.wait(0.1) or not shadow.running, "the shadow to be missed")
    rig.leave(rig.hosts[1])
    assert rig.reached(rig.hosts[0]) == set()


def test_reload_changes_tariffs_and_capacities_and_interrupts_nobody(rig):
    source, served, waiting = rig.hosts

    def watch():
        assert served.port in rig.reached(source)

    rig.after_each_message = watch
    rig.configure(subscribers=worth(1, 0, 2), links={**HOPS, "capacity": "5Mbit"})
    assert rig.service.reload() == []
    rig.settle()
    assert rig.reached(source) == ports(served, waiting)
    assert {link.capacity_bps for link in rig.ledger.network.links.values()} == {5_000_000}


def test_reload_names_what_needs_a_restart(rig):
    rig.configure(admission={"policy": "greedy"}, links={"capacity": "2Mbit"})
    assert rig.service.reload() == ["admission", "links.pricing"]
    assert rig.engine.view.config.links.pricing == "hops"


@pytest.mark.parametrize(("density", "warns"), [("auto", False), (2, True)])
def test_a_horizon_that_has_no_effect_is_logged(make_rig, caplog, density, warns):
    make_rig("linear:1", [1], admission={"density": density, "horizon": "60s"})
    assert ("admission.horizon has no effect" in caplog.text) == warns


def test_a_bad_file_leaves_the_old_settings(rig):
    before = rig.service.engine.view.config
    rig.path.write_text("links:\n  capacity: 10\n")
    with pytest.raises(InputError, match=r"densecast.yaml:2: links.capacity"):
        rig.service.reload()
    assert rig.service.engine.view.config == before


def test_a_reload_applies_every_key_or_says_that_it_needs_a_restart(rig):
    applied = {
        "links": {**HOPS, "stream_share": 0.5, "stream_queue": 1, "poll_interval": 2},
        "channels": [{"group": "239.0.0.0/8", "rate": "500kbit", "priority": 3}],
        "subscribers": worth(2, 2, 2),
        "switches": [{"switch": 1, "name": "north"}],
        "vlans": [{"id": 10, "tagged": [{"switch": 1, "port": 2}]}],
        "routers": {"detect": False},
        "discovery": {"rate": "100kbit"},
        "source_timeout": 5,
        "members": [{"host": "10.0.0.3", "group": "239.1.0.7"}],
        "bonds": [{"switch": 1, "ports": [8, 9]}],
        "limits": {"history": 200},
    }
    fixed = {
        "openflow": {"barrier_timeout": 9},
        "http": {"token": "secret"},
        "state": "other.db",
        "admission": {"replan": True},
        "igmp": {"version": 2},
        "mld": {"version": 1},
    }
    assert {*applied, *fixed, "include"} == set(Config.model_fields)
    before = rig.engine.view.config
    rig.configure(**applied, **fixed)
    assert rig.service.reload() == list(fixed)
    in_force, written = rig.engine.view.config, load_config(rig.path)
    for key in Config.model_fields:
        assert getattr(in_force, key) == getattr(written if key in applied else before, key)
    assert rig.service.store.history == 200


def test_a_shadow_ticks_at_a_reloaded_poll_interval_at_once(make_rig):
    admission, links = {"shadow": ["greedy"]}, {**HOPS, "poll_interval": 600}
    rig = make_rig("linear:2", [1, 2], admission=admission, links=links)
    (shadow,) = rig.service.scoreboard.shadows
    sent = []
    shadow.exchange = sent.extend
    rig.reload(links={**HOPS, "poll_interval": 1})
    rig.wait(3)
    assert sum(isinstance(event, Tick) for event in sent) == 3


def test_a_restart_knows_the_settings_of_the_last_reload(rig):
    rig.reload(source_timeout=77)
    rig.crash()
    with opened(rig.path.with_name("densecast.db")) as database:
        state = State(load_config(rig.path), present_rows(database), rig.service.clock)
    assert not state.settings_are_new
    rig.start()


def test_controllers_that_differ_only_in_their_addresses_have_the_same_settings():
    other = {"http": {"listen": "127.0.0.1:8081"}, "openflow": {"listen": "127.0.0.1:6654"}}
    assert fingerprint(Config.model_validate(other)) == fingerprint(Config())
    assert fingerprint(Config(source_timeout=77)) != fingerprint(Config())


@pytest.mark.parametrize("everywhere", ["0.0.0.0:8080", "[::]:8080"])
def test_a_controller_that_listens_everywhere_is_named_by_its_host(make_rig, everywhere):
    rig = make_rig("linear:1", http={"listen": everywhere, "token": "secret"})
    assert rig.service.address == f"http://{socket.gethostname()}:8080"


def test_the_chart_starts_from_nothing_and_keeps_its_start(rig, monkeypatch):
    monkeypatch.setattr("densecast.service.scoreboard.MOST_SAMPLES", 4)
    rig.leave(rig.hosts[1])
    rig.configure(admission={"density": 0.5, "gamma": 0.5})
    rig.restart()
    started = rig.now
    rig.wait(12)
    time, (revenue,) = rig.service.scoreboard.samples[0]
    assert (time, revenue) == (pytest.approx(started, abs=0.2), 0)


def test_after_a_restart_no_line_of_the_chart_has_the_earlier_viewers_revenue(rig):
    rig.restart()
    scoreboard = rig.service.scoreboard
    (shadow,) = scoreboard.shadows
    wait_until(lambda: rig.wait(0.1) or shadow.totals.revenue == 1.25, "the shadow to catch up")
    rig.wait(2)
    assert {tuple(revenues) for _, revenues in scoreboard.samples} == {(0, 0)}
