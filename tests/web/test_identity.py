"""An IPv6 host joins by MLD under one address and through the API under another, but is one."""

import pytest

from densecast.web.server import create_app
from tests.rig import GROUP6, ports


@pytest.fixture
def rig(make_rig):
    rig = make_rig("linear:2", [1, 2], http={"token": "secret"})
    source, viewer = rig.hosts
    rig.send(source, GROUP6)
    rig.put(viewer, viewer.solicitation(source))
    return rig


def post(rig):
    body = {"host": rig.hosts[1].address6, "group": GROUP6, "revenue": 5}
    return call(rig, "POST", json=body)


def delete(rig):
    return call(rig, "DELETE", query_string={"host": rig.hosts[1].address6, "group": GROUP6})


def join(rig):
    rig.join(rig.hosts[1], GROUP6)


def leave(rig):
    rig.leave(rig.hosts[1], GROUP6)
    rig.wait(3)


def call(rig, method, **arguments):
    answer = (
        create_app(rig.service)
        .test_client()
        .open(
            "/api/v1/requests",
            method=method,
            headers={"Authorization": "Bearer secret"},
            **arguments,
        )
    )
    rig.settle()
    assert answer.status_code < 300


@pytest.mark.parametrize("joins", [(post, join), (join, post)])
@pytest.mark.parametrize("leaves", [(delete, leave), (leave, delete)])
def test_one_request_lasts_until_both_ways_of_joining_have_ended(rig, joins, leaves):
    source, viewer = rig.hosts
    for step in (*joins, leaves[0]):
        step(rig)
        assert rig.reached(source, GROUP6) == ports(viewer)
        assert rig.ledger.totals(rig.now).requests == 1
    leaves[1](rig)
    assert not list(rig.ledger.requests())


@pytest.mark.parametrize("joins", [(post, join), (join, post)])
def test_a_posted_request_can_be_deleted_once_its_port_is_down(rig, joins):
    for step in joins:
        step(rig)
    rig.network.set_up(rig.hosts[1].port, False)
    rig.settle()
    assert len(list(rig.ledger.requests())) == rig.ledger.totals(rig.now).requests == 1
    delete(rig)
    assert not list(rig.ledger.requests())
