"""The routes for the bill and for searching the log."""

import eventlet
import pytest

from densecast.web.server import create_app
from tests.rig import GROUP
from tests.views.test_usage import OTHER, bill, one_at_a_time


@pytest.fixture
def rig(make_rig):
    return one_at_a_time(make_rig)


def get(rig, route, **query):
    return create_app(rig.service).test_client().get(f"/api/v1/{route}", query_string=query)


def test_the_controller_goes_on_working_while_a_bill_is_drawn_up(rig):
    rig.wait(2)
    asking, turns = eventlet.spawn(get, rig, "usage", group=OTHER), 0
    while not asking.dead:
        eventlet.sleep(0.001)
        with rig.service.turn:
            turns += 1
    assert asking.wait().json == bill(rig, group=OTHER)
    assert (turns > 3, rig.service.turn.balance) == (True, 1)


def test_a_state_that_cannot_be_read_gives_its_cause(rig):
    rig.service.store.path.rename(rig.path.with_name("elsewhere"))
    answer = get(rig, "usage")
    assert (answer.status_code, answer.json["error"].endswith("is not a file")) == (503, True)


@pytest.mark.parametrize("route", ["usage", "decisions"])
@pytest.mark.parametrize(
    "query", [{"since": "soon"}, {"since": "nan"}, {"until": 5, "since": 5}, {"group": "10.0.0.1"}]
)
def test_a_bad_filter_is_refused_by_its_name(rig, route, query):
    answer = get(rig, route, **query)
    assert (answer.status_code, answer.json["error"].partition(":")[0]) == (400, next(iter(query)))


@pytest.mark.parametrize("limit", [1, 100])
def test_a_search_of_the_log_misses_nothing_in_either_direction(rig, monkeypatch, limit):
    monkeypatch.setattr("densecast.views.history.log.MOST_SEARCHED", 3)
    for group in (GROUP, OTHER, OTHER, GROUP):
        rig.leave(rig.hosts[2], group)
        rig.join(rig.hosts[2], group)
    every = get(rig, "decisions").json["decisions"]
    wanted = [d["id"] for d in every if (d["host"], d["group"]) == ("10.0.0.3", GROUP)]
    assert len(wanted) == 3
    for cursor, key, onward in (({"after": 0}, "after", "next"), ({}, "before", "previous")):
        found, page = [], {"more": True}
        while page["more"]:
            page = get(rig, "decisions", host="10.0.0.3", group=GROUP, limit=limit, **cursor).json
            found += [decision["id"] for decision in page["decisions"]]
            cursor = {key: page[onward]}
        assert sorted(found) == wanted
