"""`densecast backup` and `densecast restore`."""

import os
import shutil
from pathlib import Path

import pytest

from densecast.cli.state import backup, restore
from densecast.inputs.errors import InputError
from densecast.simulation import replay
from densecast.store.backends import opened
from densecast.store.database import DatabaseError
from densecast.store.sqlite import Sqlite
from tests.rig import ports
from tests.store.test_moving import contents
from tests.store.test_store import FIGURE_2
from tests.store.test_upgrade import FIRST, THIRD, each_release, load


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (folder := tmp_path / "backups").mkdir()
    monkeypatch.chdir(folder)


@pytest.fixture
def state():
    return load(Path("state.db"), THIRD.folder / "state.sql")


def kept(capsys):
    return capsys.readouterr().out.partition("is kept as ")[2].strip()


@pytest.mark.parametrize("on_a_server", [False, True])
def test_a_running_controllers_backup_is_restored_and_goes_on(
    make_rig, request, capsys, on_a_server
):
    settings = {"state": request.getfixturevalue("database_url")} if on_a_server else {}
    rig = make_rig("linear:4", [1, 2, 3, 4], **FIGURE_2, **settings)
    a, b, c, d = rig.hosts
    place = settings.get("state", str(rig.service.store.path))
    rig.send(d)
    rig.join(a)
    rig.join(b)
    backup(place, "copy.db")
    then = contents(place)
    assert contents("copy.db") == then
    assert (os.listdir(), os.stat("copy.db").st_mode & 0o777) == (["copy.db"], 0o600)
    rig.leave(b)
    with pytest.raises(InputError, match="in use by another controller"):
        restore("copy.db", place)
    rig.crash()
    later = contents(place)
    restore("copy.db", place)
    assert contents(place) == then != later == contents(kept(capsys))
    rig.start()
    rig.join(c)
    assert rig.reached(d) >= ports(c)  # By the dead revenue in the backup.
    rig.crash()
    assert replay.verify(place)[1] == 0


def test_a_restore_is_safe_beside_a_crashed_controllers_log(make_rig, capsys):
    rig = make_rig("linear:2", [1, 2])
    backup(live := str(rig.service.store.path), "copy.db")
    rig.send(rig.hosts[0])
    rig.join(rig.hosts[1])
    for ending in ("", "-wal", "-shm"):
        shutil.copy(live + ending, f"crashed.db{ending}")
    assert os.path.getsize("crashed.db-wal")
    restore("copy.db", "crashed.db")
    assert contents("crashed.db") == contents("copy.db") != contents(live)
    assert contents(kept(capsys)) == contents(live)
    assert os.stat("crashed.db").st_mode & 0o777 == 0o600


def test_each_state_that_is_replaced_is_kept_even_if_it_is_damaged(state, capsys):
    names = []
    for junk in ("one\0", "two\0"):
        Path("damaged.db").write_text(junk)
        restore("state.db", "damaged.db")
        names.append(kept(capsys))
    assert [Path(name).read_text() for name in names] == ["one\0", "two\0"]
    assert contents("damaged.db") == contents(state)


@each_release
def test_a_backup_keeps_an_earlier_releases_format(release):
    path = load(Path("old.db"), release.folder / "state.sql")
    backup("old.db", "copy.db")
    restore("copy.db", "new.db")
    with opened(path) as old, opened("new.db") as new:
        assert list(old.connection.iterdump()) == list(new.connection.iterdump())
        assert old.format() == new.format() < 4


def test_a_backup_of_the_first_format_is_untouched_by_a_restore_to_a_server(database_url):
    before = (path := load(Path("copy.db"), FIRST.folder / "state.sql")).read_bytes()
    restore("copy.db", database_url)
    assert path.read_bytes() == before
    assert replay.recorded_rows(database_url) == replay.recorded_rows(path)


@pytest.mark.parametrize(
    ("command", "source", "target", "cause"),
    [
        (backup, "state.db", "notes", "notes: exists already"),
        (backup, "state.db", "stale.db", "stale.db-wal: exists already"),
        (backup, "state.db", "no/copy.db", "no/copy.db: cannot be written: No such file"),
        (backup, "state.db", "postgresql:///tv", "name a new file"),
        (backup, "none.db", "copy.db", "none.db: is not a file"),
        (restore, "notes", "state.db", "notes: holds no state"),
        (restore, "state.db", "notes", "notes: is text, not a state"),
        (restore, "cut.db", "state.db", "cut.db: is damaged"),
        (restore, "state.db", "../backups/state.db", "is given twice"),
    ],
)
def test_a_refused_copy_changes_no_file(state, command, source, target, cause):
    Path("notes").write_text("mine")
    Path("stale.db-wal").write_text("old")
    Path("cut.db").write_bytes(state.read_bytes()[:10_000])
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match=cause):
        command(source, target)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_restore_that_runs_out_of_room_leaves_the_state_in_place(state, monkeypatch):
    def fail(*_):
        raise DatabaseError("database or disk is full")

    backup("state.db", "copy.db")
    before = state.read_bytes()
    monkeypatch.setattr(Sqlite, "copy_to", fail)
    with pytest.raises(InputError, match=r"state\.db: cannot be written: .* full"):
        restore("copy.db", "state.db")
    assert state.read_bytes() == before


@pytest.mark.skipif(os.geteuid() != 0, reason="only root can give a file away")
def test_a_state_that_root_restores_still_belongs_to_the_controllers_user(state):
    backup("state.db", "copy.db")
    os.chown(state, 61234, 61234)
    restore("copy.db", "state.db")
    assert {os.stat(name).st_uid for name in ("state.db", "state.db.lock")} == {61234}
