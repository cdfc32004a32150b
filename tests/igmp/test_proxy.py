"""The host side, against the tables of RFC 3376, sections 5 and 7.2."""

import itertools
import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from densecast.config import Igmp, Limits
from densecast.igmp.membership import EVERYTHING, NOTHING, Filter
from densecast.igmp.messages import Change, Hello, Query, Record, Report
from densecast.igmp.presence import Presence
from densecast.igmp.proxy import Proxy, merge
from densecast.igmp.querier import Querier

GROUP, ROUTER = "239.1.0.1", "10.0.0.254"
S, T, U = SOURCES = "10.9.0.1", "10.9.0.2", "10.9.0.3"
filters = st.builds(Filter, st.booleans(), st.sets(st.sampled_from(SOURCES)).map(sorted).map(tuple))


def said(proxy, until):
    records = []
    while proxy.due <= until:
        records += proxy.advance(proxy.due)
    return [(record.change, *record.sources) for record in records]


def wanting(filter):
    proxy = Proxy(Igmp(), 3, random.Random(1))
    proxy.want(GROUP, filter, 0)
    said(proxy, 5)
    return proxy


def answers_to_older_queries(seed, groups):
    """For each of two general queries, the time after it at which each group is reported."""
    proxy = Proxy(Igmp(), 3, random.Random(seed))
    for group in groups:
        proxy.want(group, EVERYTHING, 0)
    said(proxy, 5)
    for asked in (100, 200):
        proxy.hear(Query(ROUTER, 2, max_response=10), asked)
        times = {}
        while (now := proxy.due) < asked + 50:
            times |= {record.group: now - asked for record in proxy.advance(now)}
        yield times


def test_answers_to_an_older_router_are_spread_at_random_within_its_time():
    groups = [f"239.1.{n // 250}.{n % 250}" for n in range(500)]
    first, second = answers_to_older_queries(1, groups)
    assert first.keys() == second.keys() == set(groups)
    assert max(first.values()) < 10
    assert max(Counter(int(10 * time) for time in first.values()).values()) < 20
    assert groups != list(first) != list(second)
    assert list(answers_to_older_queries(1, groups)) == [first, second]


@given(st.lists(filters, max_size=4))
def test_a_merged_filter_wants_what_any_member_wants(members):
    for source in (*SOURCES, "10.9.0.4"):
        assert merge(members).wants(source) == any(member.wants(source) for member in members)


@pytest.mark.parametrize(
    ("before", "after", "records"),
    [
        (NOTHING, EVERYTHING, [(Change.TO_EXCLUDE,)]),
        (EVERYTHING, NOTHING, [(Change.TO_INCLUDE,)]),
        (EVERYTHING, EVERYTHING, []),
        (Filter(False, (S,)), Filter(False, (T,)), [(Change.ALLOW, T), (Change.BLOCK, S)]),
        (Filter(True, (S,)), Filter(True, (T,)), [(Change.ALLOW, S), (Change.BLOCK, T)]),
        (Filter(True, (S,)), Filter(False, (T,)), [(Change.TO_INCLUDE, T)]),
    ],
)
def test_a_change_is_reported_twice_within_a_second(before, after, records):
    proxy = wanting(before)
    proxy.want(GROUP, after, 10)
    assert (said(proxy, 10), said(proxy, 11), said(proxy, 999)) == (records, records, [])


@given(st.lists(filters, min_size=1, max_size=5), st.integers(0, 5))
def test_a_router_that_misses_one_report_still_ends_with_the_last_filter(history, lost):
    proxy, router, number = (
        Proxy(Igmp(), 3, random.Random(1)),
        Querier(Igmp(), Limits(), 0),
        itertools.count(),
    )
    for step in range(100):
        now = 5 + step / 10
        if step < len(history):
            proxy.want(GROUP, history[step], now)
        records = proxy.advance(now)
        if records and next(number) != lost:
            router.receive(Report("10.0.0.1", 3, tuple(records)), now)
        router.advance(now)
    member = router.groups.get(GROUP, {}).get("10.0.0.1")
    assert (member.filter if member else NOTHING) == history[-1]


@pytest.mark.parametrize(
    ("filter", "query", "answer"),
    [
        (Filter(True, (S,)), Query(ROUTER, 3), [(Change.IS_EXCLUDE, S)]),
        (Filter(False, (S,)), Query(ROUTER, 3, GROUP), [(Change.IS_INCLUDE, S)]),
        (Filter(False, (S, U)), Query(ROUTER, 3, GROUP, 1, (S, T)), [(Change.IS_INCLUDE, S)]),
        (Filter(True, (S,)), Query(ROUTER, 3, GROUP, 1, (S, T)), [(Change.IS_INCLUDE, T)]),
        (Filter(True, (S,)), Query(ROUTER, 3, GROUP, 1, (S,)), []),
        (EVERYTHING, Query(ROUTER, 3, "239.9.9.9"), []),
        (Filter(False, (S,)), Query(ROUTER, 2), [(Change.IS_EXCLUDE,)]),
    ],
)
def test_a_query_is_answered_once_and_in_time(filter, query, answer):
    proxy = wanting(filter)
    proxy.hear(query, 10)
    proxy.hear(query, 10)
    assert (said(proxy, 10 + query.max_response / 2), said(proxy, 999)) == (answer, [])


@pytest.mark.parametrize(("version", "leaves"), [(1, 0), (2, 2)])
def test_an_older_router_is_spoken_to_in_its_version_until_it_has_gone(version, leaves):
    proxy = wanting(Filter(False, (S,)))
    proxy.hear(Query(ROUTER, version), 10)
    proxy.hear(Query(ROUTER, 3), 10)
    said(proxy, 20)
    proxy.want(GROUP, EVERYTHING, 20)
    assert said(proxy, 30) == []
    proxy.want(GROUP, NOTHING, 30)
    assert (said(proxy, 40), proxy.version) == (leaves * [(Change.TO_INCLUDE,)], version)
    proxy.want(GROUP, EVERYTHING, 271)
    assert (proxy.advance(271), proxy.version) == ([Record(Change.TO_EXCLUDE, GROUP)], 3)


@pytest.mark.parametrize(
    ("message", "lasts"),
    [
        (Query(ROUTER, 2), 255),
        (Query(ROUTER, 3, robustness=3, interval=10), 35),
        (Hello(ROUTER, 105), 105),
    ],
)
def test_a_router_is_present_until_it_falls_silent(message, lasts):
    presence = Presence(Igmp())
    presence.hear(message, 0)
    presence.expire(lasts - 1)
    assert presence.addresses == [ROUTER]
    presence.expire(lasts)
    assert presence.addresses == []


def test_a_goodbye_or_a_snooping_switchs_query_leaves_no_router():
    presence = Presence(Igmp())
    for message in (Hello(ROUTER, 105), Hello(ROUTER, 0), Query("0.0.0.0", 3)):
        presence.hear(message, 0)
    assert presence.addresses == []
