"""A refusal names the link whose lack of room caused it, if any did."""

import pytest

from tests.ledger.bench import HOST_PORT, Bench


def blamed(bench):
    decision = bench.log[-1]
    assert decision.verdict in ("waiting", "refused")
    return decision.full_link and tuple(port.switch for port in decision.full_link)


@pytest.mark.parametrize("late_admission", [True, False])
def test_the_narrow_link_of_a_path_is_blamed(late_admission):
    bench = Bench([(1, 2, 9), (2, 3, 1.5), (3, 4, 9)], late_admission=late_admission)
    bench.join(1, 4)
    bench.join(2, 4)
    assert blamed(bench) == (2, 3)


def test_a_full_link_is_blamed_when_the_way_round_it_is_too_dear():
    bench = Bench([(1, 2, 1), (1, 3, 9), (3, 2, 9)], policy="threshold", pricing="hops")
    bench.join(1, 2, revenue=1.5)
    bench.join(2, 2, revenue=1.5)
    assert (bench.log[-1].price, blamed(bench)) == (2, (1, 2))


@pytest.mark.parametrize(("revenue", "link"), [(0.5, (1, 2)), (0.001, None)])
def test_a_nearly_full_link_is_blamed_only_by_those_who_could_pay_for_an_idle_one(revenue, link):
    bench = Bench([(1, 2, 10)], policy="threshold", pricing="linear")
    bench.source(1, mbit=8)
    bench.join(1, 2, revenue=100)
    bench.join(2, 2, revenue)
    assert (bench.log[-1].price, blamed(bench)) == (pytest.approx(0.91), link)


def test_no_link_is_blamed_for_a_low_revenue_a_split_or_a_bound():
    bench = Bench([(1, 2, 10), (2, 3, 1), (4, 5, 10)], policy="threshold", pricing="linear")
    bench.join(1, 2, revenue=0.05)
    assert blamed(bench) is None
    bench.join(1, 5)
    assert blamed(bench) is None
    bench.source(2, mbit=2, max_hops=1)
    bench.join(2, 3, revenue=100)
    assert blamed(bench) is None


def test_a_host_port_with_a_capacity_is_blamed_like_any_link():
    bench = Bench([(1, 2, 10)])
    bench.limit(2, 1.5, port=HOST_PORT)
    bench.join(1, 2)
    bench.join(2, 2)
    assert bench.log[-1].full_link[0] == (2, HOST_PORT)
