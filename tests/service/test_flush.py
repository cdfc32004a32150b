"""The order of a flush, and what others may do while it waits for the disk."""

import logging
import re
import sqlite3
import threading
from contextlib import closing

import eventlet
import pytest

from densecast.service.log import EachLineDated
from densecast.web.server import create_app
from tests.rig import GROUP, ports


@pytest.fixture
def rig(make_rig):
    rig = make_rig("linear:2", [1, 2])
    rig.send(rig.hosts[0])
    return rig


def test_a_join_is_saved_before_any_switch_is_sent_it(rig):
    saved = []

    def watched(send):
        def send_and_look(data):
            with closing(sqlite3.connect(rig.service.store.path)) as database:
                query = "SELECT count(*) FROM state WHERE kind = 'request'"
                saved.append(database.execute(query).fetchone()[0])
            send(data)

        return send_and_look

    for datapath in rig.datapaths.values():
        datapath.send = watched(datapath.send)
    rig.join(rig.hosts[1])
    assert (rig.reached(rig.hosts[0]), set(saved)) == (ports(rig.hosts[1]), {1})


def test_http_waits_for_a_flush_that_waits_for_the_disk_but_other_threads_run(rig):
    service, disk = rig.service, threading.Event()
    client = create_app(service).test_client()
    service.store.connection.begin(lambda _: disk.wait(10))

    joining = eventlet.spawn(rig.join, rig.hosts[1])
    asking = eventlet.spawn(client.get, "/api/v1/summary")
    for _ in range(20):
        eventlet.sleep(0)
    assert (joining.dead, asking.dead, service.turn.balance) == (False, False, -1)
    disk.set()
    assert asking.wait().json["active"]["admitted"] == 1
    joining.wait()
    assert not service.turn.locked()


def test_each_decision_of_a_batch_has_a_dated_line_of_the_log(make_rig, caplog):
    rig = make_rig("linear:1", [1, 1, 1])
    rig.send(rig.hosts[0])
    caplog.set_level(logging.INFO)
    for host in rig.hosts[1:]:
        rig.network.carry(host.port, host.join(GROUP))
    rig.settle()
    text = "\n".join(map(EachLineDated().format, caplog.records))
    assert re.findall(
        r"^\d{4}-\d\d-\d\d \d\d:\d\d:\d\d INFO (\S+) at .* admitted$", text, re.M
    ) == [host.address for host in rig.hosts[1:]]
