"""By the defaults of RFC 3376, section 8, a membership lasts 260 s and a leave takes 2 s."""

import pytest

from densecast.config import Igmp, Limits, Mld
from densecast.igmp.addresses import ANY
from densecast.igmp.membership import EVERYTHING, NOTHING, Filter
from densecast.igmp.messages import Change, Query, Record, Report
from densecast.igmp.querier import Querier, Wants

GROUP, SSM = "239.1.0.1", "232.1.0.1"
A, B, S, T = "10.0.0.1", "10.0.0.2", "10.9.0.1", "10.9.0.2"


class Segment:
    def __init__(self, mld=None, **settings):
        self.now, self.wants, self.queries = 0.0, {}, []
        self.querier = Querier(Igmp(**settings), Limits(), 0.0, mld)
        self.wait(5)

    def hear(self, message):
        self._note(self.querier.receive(message, self.now))

    def report(self, host, change, *sources, version=3, group=GROUP):
        self.hear(Report(host, version, (Record(change, group, sources),)))

    def join(self, host, version=3, group=GROUP):
        self.report(host, Change.IS_EXCLUDE, version=version, group=group)

    def leave(self, host, version=3):
        self.report(host, Change.TO_INCLUDE, version=version)

    def wait(self, seconds):
        end = self.now + seconds
        while self.querier.due <= end:
            self.now = self.querier.due
            self._note(self.querier.advance(self.now))
        self.now = end

    def asked(self, group):
        return [time for time, query in self.queries if query.group == group]

    def _note(self, outputs):
        for output in outputs:
            if isinstance(output, Query):
                self.queries.append((self.now, output))
            elif isinstance(output, Wants) and output.filter == NOTHING:
                del self.wants[output.host]
            elif isinstance(output, Wants):
                self.wants[output.host] = output.filter


@pytest.fixture
def port():
    return Segment()


def test_general_queries_start_quickly_and_then_keep_the_interval(port):
    port.wait(300)
    assert port.asked(ANY) == [0, 31.25, 156.25, 281.25]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_silent_host_expires(port, version):
    port.join(A, version)
    port.wait(259)
    assert port.wants == {A: EVERYTHING}
    port.wait(2)
    assert port.wants == {}


def test_timers_are_configurable():
    port = Segment(robustness=3, query_interval=10, query_response_interval=2)
    port.join(A)
    port.wait(31.9)
    assert A in port.wants
    port.wait(0.2)
    assert A not in port.wants


def test_where_every_member_is_known_a_leave_is_immediate(port):
    port.join(A)
    port.join(B)
    port.leave(A)
    assert (port.wants, port.asked(GROUP)) == ({B: EVERYTHING}, [])


def test_a_v2_leave_asks_twice_so_a_hidden_host_keeps_the_stream(port):
    port.join(A, 2)
    port.leave(A, 2)
    port.wait(1.5)
    assert (port.asked(GROUP), set(port.wants)) == ([5, 6], {A})
    port.join(B, 2)
    port.wait(1)
    assert set(port.wants) == {B}


def test_with_immediate_leave_off_a_v3_leave_asks_too():
    port = Segment(immediate_leave=False)
    port.join(A)
    port.leave(A)
    assert A in port.wants
    port.wait(2.1)
    assert (port.wants, len(port.asked(GROUP))) == ({}, 2)


def test_a_v1_host_outlasts_anothers_leave(port):
    port.join(A, 1)
    port.join(B, 2)
    port.leave(B, 2)
    port.wait(20)
    assert set(port.wants) == {A}


def test_an_older_host_that_suppresses_its_report_is_not_expired(port):
    port.join(A, 2)
    for _ in range(5):
        port.wait(125)
        port.join(B, 2)
    assert set(port.wants) == {A, B}


@pytest.mark.parametrize("versions", [(2, 3), (3, 2)])
def test_a_host_that_changes_version_keeps_its_stream_past_the_old_timer(port, versions):
    for version in versions:
        port.join(A, version)
        port.wait(200)
    assert port.wants == {A: EVERYTHING}


@pytest.mark.parametrize(
    ("records", "expected"),
    [
        ([(Change.TO_EXCLUDE, S)], Filter(True, (S,))),
        ([(Change.TO_EXCLUDE, S), (Change.ALLOW, S)], EVERYTHING),
        ([(Change.TO_EXCLUDE,), (Change.BLOCK, T)], Filter(True, (T,))),
        ([(Change.ALLOW, S), (Change.ALLOW, T)], Filter(False, (S, T))),
        ([(Change.ALLOW, S, T), (Change.BLOCK, S)], Filter(False, (T,))),
        ([(Change.TO_EXCLUDE,), (Change.TO_INCLUDE, S)], Filter(False, (S,))),
        ([(Change.ALLOW, S), (Change.TO_EXCLUDE, S)], Filter(True, (S,))),
        ([(Change.IS_INCLUDE, S), (Change.IS_INCLUDE, T)], Filter(False, (S, T))),
        ([(Change.BLOCK, S)], None),
    ],
)
def test_records_add_up_to_the_hosts_own_filter(port, records, expected):
    for record in records:
        port.report(A, *record)
    assert port.wants.get(A) == expected


def test_source_specific_groups_need_a_source(port):
    port.join(A, 2, SSM)
    port.report(A, Change.TO_EXCLUDE, T, group=SSM)
    assert port.wants == {}
    port.report(A, Change.ALLOW, S, group=SSM)
    assert port.wants == {A: Filter(False, (S,))}


def test_link_local_groups_are_never_requests(port):
    port.join(A, group="224.0.0.251")
    assert port.wants == {}


@pytest.mark.parametrize(
    ("other", "yields"), [("10.0.0.4", True), ("10.0.0.6", False), (ANY, False)]
)
def test_the_lowest_address_is_querier_until_it_falls_silent(other, yields):
    port = Segment(address="10.0.0.5")
    port.hear(Query(other, 3, robustness=2, interval=125))
    port.wait(256)
    assert port.asked(ANY)[1] == (5 + 255 if yields else 31.25)


def test_a_non_querier_follows_the_queriers_specific_query(port):
    port.join(A, 2)
    port.hear(Query("10.0.0.4", 2, GROUP, 1.0))
    port.wait(2.1)
    assert (port.wants, port.asked(GROUP)) == ({}, [])


@pytest.mark.parametrize("version", [1, 3])
def test_a_v2_leave_is_ignored_where_no_query_would_follow(version):
    port = Segment(version=version)
    if version == 3:
        port.hear(Query("10.0.0.4", 2))
    port.join(A, 2)
    port.join(B, 2)
    port.leave(A, 2)
    port.wait(20)
    assert B in port.wants


def test_a_v2_report_does_not_speak_for_a_v1_host(port):
    port.join(A, 1)
    for _ in range(3):
        port.wait(125)
        port.join(B, 2)
    assert set(port.wants) == {B}


def test_one_source_too_many_costs_a_host_none_of_the_others(port):
    sources = [f"10.9.0.{n}" for n in range(65)]
    port.report(A, Change.ALLOW, *sources[:64])
    for _ in range(3):
        port.wait(125)
        port.report(A, Change.IS_INCLUDE, *sources)
    assert set(port.wants[A].sources) == set(sources[:64])


@pytest.mark.parametrize("change", Change)
def test_sources_cannot_pile_up_while_a_leave_lingers(change):
    port = Segment(immediate_leave=False)
    port.join(A)
    port.leave(A)
    for block in range(20):
        port.report(A, change, *(f"10.9.{block}.{n}" for n in range(64)))
    assert len(port.querier.groups[GROUP][A].source_until) <= 128


def test_unnumbered_hosts_do_not_cancel_each_other(port):
    port.join(ANY)
    port.report(ANY, Change.IS_INCLUDE, S)
    port.wait(10)
    assert (port.wants, port.asked(GROUP)) == ({ANY: EVERYTHING}, [])


def test_a_current_state_record_does_not_change_the_mode(port):
    port.join(A)
    port.report(A, Change.IS_INCLUDE, S)
    port.wait(10)
    assert (port.wants, port.asked(GROUP)) == ({A: EVERYTHING}, [])


def test_a_current_state_record_takes_its_sources_off_the_excluded(port):
    port.report(A, Change.TO_EXCLUDE, S, T)
    port.wait(100)
    port.report(A, Change.IS_INCLUDE, S)
    assert port.wants == {A: Filter(True, (T,))}
    port.wait(161)
    assert port.wants == {A: Filter(False, (S,))}


def test_a_recheck_asks_twice_and_drops_only_the_host_that_stays_silent(port):
    port.join(A)
    port.join(B)
    port.querier.recheck(A, port.now)
    port.wait(3.1)
    assert (port.asked(ANY), set(port.wants)) == ([0, 5, 6], {B})


def test_a_recheck_does_not_take_the_election_back(port):
    port.hear(Query("10.0.0.4", 2))
    port.querier.recheck(None, port.now)
    port.wait(250)
    assert [(time, query.version) for time, query in port.queries[1:]] == [(5, 2), (6, 2)]


@pytest.mark.parametrize(("version", "spoken"), [(1, 2), (2, 3)])
def test_mld_has_the_same_querier(version, spoken):
    port = Segment(Mld(version=version))
    assert port.queries[0][1][:3] == ("fe80::ffff:ffff:ffff:ffff", spoken, "::")
    for group in ("ff02::fb", "ff12::1", "ff3e::8000:1"):
        port.join("fe80::1", group=group)
    assert port.wants == {}
    port.join("fe80::1", group="ff3e:30:2001:db8::1")
    assert port.wants == {"fe80::1": EVERYTHING}


@pytest.mark.parametrize(("other", "yields"), [("fe80::9", True), ("fe80::11", False), (A, False)])
def test_the_mld_election_compares_addresses_as_numbers(other, yields):
    port = Segment(Mld(address="fe80::10"))
    port.hear(Query(other, 3, "::"))
    port.wait(256)
    assert port.asked("::")[1] == (5 + 255 if yields else 31.25)


def test_hosts_without_an_address_are_asked_before_their_group_ends(port):
    port.join(ANY)
    port.join(ANY)  # Another box, which cannot be told from the first.
    port.leave(ANY)
    assert port.wants
    assert port.asked(GROUP)


def test_with_leaves_always_immediate_a_host_that_kept_silent_is_asked_for_afterwards():
    segment = Segment(immediate_leave="Always")
    segment.join(A, version=2)
    segment.leave(A, version=2)
    assert (segment.wants, segment.asked(GROUP)) == ({}, [segment.now])


def test_an_unknown_kind_of_immediate_leave_is_refused_with_the_choices():
    with pytest.raises(ValueError, match="must be true, false or always"):
        Igmp(immediate_leave="sometimes")
