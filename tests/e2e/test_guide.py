"""The examples of the manual that need switches."""

import re

from densecast.lab.openvswitch import datapath, private_openvswitch
from tests.databases import server
from tests.e2e.console import play
from tests.examples import NEED_SWITCHES, blocks, script

__all__ = ["server"]


def two_bridges():
    """What the guide's two bridges need: a place for named namespaces, and a datapath."""
    kind = {"user": "netdev", "kernel": "system"}[datapath()]
    return f"mount -t tmpfs none /run\nexport DATAPATH={kind} no_proxy='*'\n"


def test_the_guides_that_continue_from_two_bridges(tmp_path):
    with private_openvswitch():
        text = play("", tmp_path, two_bridges() + "set -x\n" + script(tmp_path, *NEED_SWITCHES))
    assert "Mbits/sec" in text
    assert "The stream comes by s1 > s2." in text
    assert "decisions are the same" in text
    assert "It is safe to unplug." in text
    assert "removed by a block" in text
    assert re.search(r"reloaded .*densecast.yaml", text)
    assert "10.0.0.2," in (tmp_path / "week.csv").read_text()


def test_stock_mininet_carries_a_stream_as_the_lab_s_page_says(tmp_path):
    script(tmp_path, "lab")
    with private_openvswitch():
        setup = f'mn() {{ command mn "$@" --switch ovs,datapath={datapath()}; }}'
        play("".join(blocks("lab", "console")), tmp_path, setup)


def test_a_standby_that_is_set_up_as_its_page_says_takes_over(tmp_path, server):
    """Both machines are this one, and the database is on a socket."""
    script(tmp_path, "standby")
    for file in tmp_path.glob("*.yaml"):
        file.write_text(file.read_text().replace("db.example", ""))
    setup = f"""
        export PGHOST={server.folder} PGPASSWORD=sw0rdfish no_proxy='*'
        pip() {{ :; }}
        sudo() {{ yes $PGPASSWORD | PGUSER=admin "${{@:3}}"; }}
        createuser() {{ command createuser "${{@/densecast/another}}"; }}  # The server has it.
        ip address add 192.0.2.1 dev lo
        ip address add 192.0.2.2 dev lo
        ovs-vsctl add-br br1 -- set bridge br1 datapath_type=netdev protocols=OpenFlow13
    """
    with private_openvswitch():
        play("".join(blocks("standby", "console")), tmp_path, setup)
