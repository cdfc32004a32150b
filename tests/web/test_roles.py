"""What a leader and a standby each answer."""

from urllib.parse import urlsplit

import pytest

from densecast.cli.status import summary_table
from densecast.web.server import create_app
from tests.rig import GROUP

TOKEN = {"Authorization": "Bearer secret"}
LEADER = "http://127.0.0.1:8080"
READS = ("summary", "topology", "channels", "members", "requests", "decisions", "explain")


@pytest.fixture
def start(make_rig):
    """Starts a leader with one viewer, and a second controller. Gives a client of each."""
    others = []

    def start(first_state, second_state):
        rig = make_rig("linear:2", [1, 2], state=first_state, http={"token": "secret"})
        rig.send(rig.hosts[0])
        rig.join(rig.hosts[1])
        http = {"token": "secret", "listen": "127.0.0.1:8081"}
        others.append(rig.start_another(state=second_state, http=http))
        rig.wait(3)
        return [create_app(each.service).test_client() for each in (rig.process, others[0])]

    yield start
    for other in others:
        other.service.close()


def test_a_standby_answers_reads_and_sends_writers_to_the_leader(start, database_url):
    password = urlsplit(database_url).password
    leader, standby = start(database_url, database_url)
    assert [client.get("/leader").status_code for client in (leader, standby)] == [200, 503]
    assert standby.get("/health").json == {"status": "ok"}
    summary = standby.get("/api/v1/summary").json
    assert (summary["role"], summary["switches"], summary["alarms"]) == ("standby", 2, [])
    assert dict(summary_table(summary).rows)["leader"] == LEADER
    assert 'densecast_role{role="standby"} 1.0' in standby.get("/metrics").text
    assert 'densecast_role{role="leader"} 1.0' in leader.get("/metrics").text
    first, second, *_ = standby.get("/api/v1/explain?q=10.0.0.2").json["text"]
    assert (LEADER in first, "was admitted" in second) == (True, True)

    member = {"host": "10.0.0.2", "group": GROUP}
    for answer in (
        standby.post("/api/v1/requests", json={**member, "revenue": 1}, headers=TOKEN),
        standby.delete("/api/v1/requests", json=member, headers=TOKEN),
    ):
        assert (answer.status_code, answer.json["leader"]) == (503, LEADER)
        assert LEADER in answer.json["error"]
    for client in (leader, standby):
        for answer in [client.get(f"/api/v1/{route}") for route in READS]:
            assert (answer.status_code, password in answer.text) == (200, False)


def test_a_controller_that_shares_no_state_says_why_it_does_not_serve(start):
    _, rival = start("first.db", "second.db")
    (alarm,) = rival.get("/api/v1/summary").json["alarms"]
    assert (alarm["kind"], "another controller" in alarm["text"]) == ("not_serving", True)
    assert rival.get("/leader").status_code == 503
