"""Which requests need the token."""

import pytest

from densecast.web.server import create_app

TOKEN = {"Authorization": "Bearer secret"}
READS = ("/api/v1/summary", "/api/v1/decisions", "/metrics", "/health")


@pytest.fixture
def statuses(make_rig):
    def statuses(headers, routes=READS, **http):
        client = create_app(make_rig("linear:1", http=http).service).test_client()
        return [
            {client.get(route, headers=headers | token).status_code for route in routes}
            for token in ({}, TOKEN)
        ]

    return statuses


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "TV.example.com:8443"},
        {"X-Forwarded-For": "192.0.2.7"},
        {"X-Forwarded-For": ""},
        {"X-Forwarded-Proto": "https"},
        {"Forwarded": "for=192.0.2.7"},
        {"X-Real-IP": "192.0.2.7"},
        {"Via": "1.1 proxy"},
    ],
    ids=str,
)
def test_a_read_through_a_proxy_needs_the_token(statuses, headers):
    assert statuses(headers, token="secret", names="tv.example.com") == [{401}, {200}]


def test_a_local_read_needs_the_token_only_if_the_key_says_so(statuses):
    assert statuses({}, token="secret", names="tv.example.com") == [{200}, {200}]
    assert statuses({}, token="secret", token_for_reads=True) == [{401}, {200}]


def test_with_no_token_set_a_proxy_may_read(statuses):
    headers = {"Host": "tv.example.com", "X-Forwarded-For": "192.0.2.7"}
    assert statuses(headers, names="tv.example.com") == [{200}, {200}]


def test_the_page_that_asks_for_the_token_needs_none(statuses):
    routes = ("/", "/static/main.js")
    assert statuses({}, routes, token="secret", token_for_reads=True) == [{200}, {200}]


def test_a_listed_name_may_have_capitals(statuses):
    assert statuses({"Host": "tv.example.com"}, names="TV.example.com") == [{200}, {200}]


def test_the_token_counts_only_as_a_bearer_token(statuses):
    basic = {"Authorization": "Basic secret"}
    assert statuses(basic, token="secret", token_for_reads=True)[0] == {401}
