import pytest

from densecast.inputs.errors import InputError
from densecast.lab.openvswitch import check_machine


@pytest.mark.parametrize(
    ("platform", "user", "message"),
    [
        ("darwin", 0, "needs Linux"),
        ("linux", 1000, "needs root"),
        (
            "linux",
            0,
            "ovs-vswitchd, ovsdb-server not found; run: apt-get install openvswitch-switch$",
        ),
    ],
)
def test_what_is_missing_is_named(monkeypatch, platform, user, message):
    monkeypatch.setattr("sys.platform", platform)
    monkeypatch.setattr("os.geteuid", lambda: user)
    monkeypatch.setattr("shutil.which", lambda tool, path: not tool.startswith("ovs"))
    with pytest.raises(InputError, match=message):
        check_machine()
