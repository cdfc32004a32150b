"""`densecast move-state`, and what a wrong location is told."""

import shutil
import sys
from contextlib import closing

import pytest

from densecast.cli.state import move_state
from densecast.config import Config
from densecast.inputs.errors import InputError
from densecast.inputs.locations import hide_password
from densecast.service.service import Service
from densecast.simulation import replay
from densecast.store import schema
from densecast.store.backends import opened
from tests.postgres import name_in
from tests.rig import ports
from tests.store.test_store import FIGURE_2
from tests.store.test_upgrade import each_release, load


def contents(place):
    with opened(place) as database:
        return {
            table: sorted(database.query(f"SELECT {columns} FROM {table}"))
            for table, columns in schema.COLUMNS.items()
        }


def test_a_state_moves_to_postgresql_and_back_and_goes_on(make_rig, database_url, capsys):
    rig = make_rig("linear:4", [1, 2, 3, 4], **FIGURE_2)
    a, b, c, d = rig.hosts
    rig.send(d)
    rig.join(a)
    file, second = str(rig.service.store.path), str(rig.path.with_name("second.db"))
    for old, new, host in ((file, database_url, b), (database_url, second, c)):
        with pytest.raises(InputError, match="in use by another controller"):
            move_state(old, new)
        rig.crash()
        before = contents(old)
        move_state(old, new)
        assert contents(new) == contents(old) == before
        rig.configure(state=new)
        rig.start()
        rig.join(host)
    assert rig.reached(d) == ports(b, c)  # By the dead revenue that was left in PostgreSQL.
    assert replay.verify(second)[:2] == (len(contents(second)["decisions"]), 0)
    assert "sw0rdfish" not in capsys.readouterr().out


@each_release
def test_an_earlier_releases_file_moves_with_its_recording(tmp_path, database_url, release):
    path = load(tmp_path / "old.db", release.folder / "state.sql")
    rows = replay.recorded_rows(path)
    move_state(str(path), database_url)
    assert replay.recorded_rows(database_url) == rows
    with pytest.raises(InputError, match="already holds a state"):
        move_state(str(path), database_url)


def refusal(url):
    with pytest.raises((InputError, ValueError)) as raised:
        Service(Config(state=url), None, float)
    error = raised.value
    return str(error) if isinstance(error, InputError) else error.errors()[0]["msg"]


@pytest.mark.parametrize(
    ("wrong", "cure"),
    [
        (lambda url: url.replace("sw0rdfish", "sw0rdfish2"), "password authentication failed"),
        (lambda url: url.replace("/state", "/no"), "does not exist); check the URL"),
        (lambda url: url.replace("@", ""), "has a port that is not a number"),
        (lambda url: url + "&sslmode=always", "invalid sslmode value"),
        (lambda url: url + "&sslmod=x", "invalid URI query parameter); write postgresql://"),
        (lambda url: url + "&password=a&sw0rdfish", "write postgresql://"),
        (lambda url: url.replace("@", "@[::1"), "is not a valid URL"),
        (lambda url: url.replace(":sw", ":a@sw"), "write @ as %40"),
        (lambda url: url.replace(":sw", ":a/sw"), "/ as %2F"),
        (lambda url: url.replace(":sw", ":%sw"), "% as %25"),
        (lambda url: url.replace("postgresql", "mysql"), "write postgresql://"),
        (lambda url: url.replace("://", ":/"), "write postgresql://"),
        (lambda url: "host=db password=sw0rdfish", "write postgresql://"),
    ],
)
def test_a_wrong_url_is_told_its_cure_and_not_its_password(server, wrong, cure):
    message = refusal(wrong(server.url))
    assert cure in message
    assert "sw0rdfish" not in message


@pytest.mark.parametrize(
    "ending",
    [
        "ann:sw0rdfish@db/tv",
        "ann:sw0rd fish@sw0rdfish@db/tv",
        "db:12?sw0rdfish@db/tv",
        "db/tv?password=sw0rdfish",
        "db/tv?PASSWORD=sw0rdfish",
        "db/tv?pass%77ord=sw0rdfish",
        "db/tv?pwd=sw0rdfish",
        "db/tv?sslmode=require;password=sw0rdfish",
        "db/tv?sslmode=require&sslpassword=sw0rdfish",
        "db/tv?oauth_client_secret=sw0rdfish",
        "db/tv?scram_client_key=sw0rdfish",
        "db/tv?password=a&sw0rdfish&host=sw0rdfish",
        "db:5432?password=a@sw0rdfish",
        "db/tv password = 'a sw0rdfish'",
    ],
)
def test_a_secret_is_hidden_however_it_is_spelt(ending):
    shown = hide_password(f"postgresql://{ending}")
    assert ("sw0rdfish" in shown, "db" in shown) == (False, True)


@pytest.mark.skipif(not shutil.which("pgbouncer"), reason="pgbouncer is not installed")
def test_a_pooler_is_refused_unless_it_keeps_a_session_for_each_client(server, database_url):
    for in_turn in (0, 1):
        with server.pooler("pool_mode=transaction", f"server_round_robin={in_turn}") as url:
            assert "a pooler in transaction mode" in refusal(url)
    with (
        server.pooler("pool_mode=session") as url,
        closing(Service(Config(state=url), None, float)) as service,
    ):
        assert service.role == "leader"


def test_without_psycopg_the_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "psycopg", None)
    monkeypatch.delitem(sys.modules, "densecast.store.postgres", raising=False)
    assert "pip install 'densecast[postgres]'" in refusal("postgresql:///tv")


@pytest.mark.parametrize(
    ("statement", "cause"),
    [
        ("CREATE SCHEMA densecast CREATE TABLE events (id int)", "another program's tables"),
        ("ALTER DATABASE {} OWNER TO admin", "cannot be written: permission denied"),
    ],
)
def test_a_database_that_cannot_be_used_is_refused(server, statement, cause):
    name = name_in(database_url := server.new_database())
    server.sql(statement.format(name), name)
    message = refusal(database_url)
    assert message.startswith(hide_password(database_url))
    assert cause in message
