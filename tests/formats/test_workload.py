import statistics
from collections import Counter

import pytest
from pydantic import ValidationError

from densecast.formats.topologies import load_topology
from densecast.formats.workload import Workload
from densecast.inputs.errors import InputError


def rows(topology="ring:6", **settings):
    network = load_topology(topology).with_capacity(2 * 10**6)
    return list(Workload(**{"requests": 4000, **settings}).rows(network))


def between(trace, start, end):
    return [row for row in trace if start <= row.time < end]


def test_the_stated_load_is_what_serving_everyone_would_need():
    trace = rows("linear:4", load=1.5, requests=8000, spread=0.5)
    needed = []
    for now in range(100, 1000, 5):
        present = [row for row in trace if row.time <= now < row.time + row.duration]
        hops = {
            (row.group, hop)
            for row in present
            for hop in range(min(row.node, row.source), max(row.node, row.source))
        }
        needed.append(len(hops))
    assert statistics.fmean(needed) / (6 * 2) == pytest.approx(1.5, rel=0.05)


def test_a_load_that_the_channels_cannot_make_is_refused():
    with pytest.raises(InputError, match=r"out of reach.* 0\.25;"):
        rows("linear:4", load=1, channels=1)


def test_a_peak_is_that_many_times_the_quietest_pace():
    trace = rows(peak=6, requests=20000)
    quiet = between(trace, 0, 25) + between(trace, 975, 1001)
    assert len(between(trace, 475, 525)) / len(quiet) == pytest.approx(6, rel=0.15)
    assert [row.time for row in trace] == sorted(row.time for row in trace)


def test_a_flash_crowd_comes_at_once_for_three_channels():
    crowd = Counter(row.group for row in between(rows(flash=0.25), 500, 510))
    assert sum(count for _, count in crowd.most_common(3)) == pytest.approx(1000, rel=0.1)


def test_zaps_are_short_and_pay_less():
    zaps = [row for row in rows(zapping=0.7, stay=10**6) if row.duration < 100]
    assert len(zaps) == pytest.approx(2800, rel=0.05)
    assert {row.revenue for row in zaps} == {0.1}


def test_head_ends_are_hubs_and_hosts_sit_at_the_edge():
    trace = rows("tree:3,2", head_ends=2, edge=True)
    assert {row.source for row in trace} == {2, 3}
    assert {row.node for row in trace} == {4, 5, 6, 7}


def test_a_channel_has_one_of_the_mixed_rates_and_pays_by_its_square_root():
    trace = rows(rates=["1Mbit", "4Mbit"])
    assert {(row.rate, row.revenue) for row in trace} == {(10**6, 1), (4 * 10**6, 2)}
    assert len({(row.group, row.rate) for row in trace}) == len({row.group for row in trace})


@pytest.mark.parametrize(
    "settings",
    [{"load": 1, "stay": 5}, {"rate": "1Mbit", "rates": ["2Mbit"]}, {"spread": 1}, {"flash": 1}],
)
def test_settings_that_contradict_or_do_nothing_are_refused(settings):
    with pytest.raises(ValidationError):
        Workload(**settings)
