"""Hourly accounts and costs that change, against sums done by hand."""

import itertools
import random

import networkx as nx
import pytest

import densecast
from densecast.inputs.errors import InputError
from densecast.simulation.densest import richest_tree

HOUR = 3600


def viewer(node, revenue, time=0, duration=2 * HOUR):
    row = {"node": node, "source": "a", "group": "239.1.0.1", "revenue": revenue}
    return {"time": time, "duration": duration, **row}


def triangle():
    graph = nx.Graph()
    graph.add_edges_from(["ab", "bc", "ac"], cost=1)
    return graph


def run(rows, graph, policy="resurrection", **more):
    settings = {"capacity": "10Mbit", "pricing": "cost", "accounts": "hourly"} | more
    return densecast.simulate(rows, graph, [policy], **settings)


def table(folder, *lines):
    (path := folder / "costs.csv").write_text("\n".join(lines))
    return path


def line():
    graph = triangle()
    graph.remove_edge("a", "c")
    return graph


@pytest.mark.parametrize("policy", ["resurrection", "cascade", "threshold", "greedy", "kmb"])
def test_a_viewer_earns_and_its_links_cost_for_each_hour(policy):
    result = run([viewer("c", 3)], line(), policy)[policy]
    assert (result.offered_revenue, result.revenue, result.cost) == pytest.approx((6, 6, 4))


@pytest.mark.parametrize("policy", ["resurrection", "cascade", "threshold", "greedy"])
@pytest.mark.parametrize(("replan", "cost"), [(None, 3), (False, 11)])
def test_a_rise_in_cost_moves_the_tree_unless_that_is_off(tmp_path, policy, replan, cost):
    costs = table(tmp_path, "Time (h);From;To;Price", "1;c;a;10")
    results = run([viewer("c", 5)], triangle(), policy, costs=costs, replan=replan, bound=True)
    assert (results[policy].revenue, results[policy].cost) == pytest.approx((10, cost))
    assert results.bound.profit == pytest.approx(7)


@pytest.mark.parametrize("policy", ["resurrection", "cascade", "threshold"])
@pytest.mark.parametrize(("accounts", "revenue"), [("hourly", 1.5), ("once", 0.75)])
def test_a_fall_in_cost_admits_a_viewer_who_can_now_pay(tmp_path, policy, accounts, revenue):
    costs = table(tmp_path, "time,from,to,cost", "1h,b,c,0.4")
    result = run([viewer("c", 1.5)], line(), policy, costs=costs, accounts=accounts)[policy]
    assert result.revenue == pytest.approx(revenue, rel=1e-3)


@pytest.mark.parametrize("late_admission", [True, False])
def test_a_branch_goes_with_its_last_viewer_and_an_unprofitable_one_stays(late_admission):
    rows = [viewer("c", 0.5, duration=3 * HOUR), viewer("c", 2, duration=HOUR)]
    result = run(rows, line(), late_admission=late_admission, replan=False)["resurrection"]
    assert (result.revenue, result.cost) == pytest.approx((3.5, 6) if late_admission else (2, 2))


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("5,a,c,1", "costs.csv:3: no link joins"),
        ("5,a,b,-1", "costs.csv:3: cost"),
        ("0,b,a,7", "costs.csv:3: this link is also given the cost 2"),
    ],
)
def test_a_cost_that_cannot_be_played_is_refused_at_its_line(tmp_path, row, cause):
    with pytest.raises(InputError, match=cause):
        run([viewer("c", 3)], line(), costs=table(tmp_path, "time,from,to,cost", "0,a,b,2", row))


@pytest.mark.parametrize("late_admission", [True, False])
def test_a_loss_on_revenue_that_never_came_names_the_other_accounts(late_admission):
    rows = [viewer("c", 1.5, duration=100), viewer("c", 0.6, time=99, duration=1)]
    with pytest.warns(UserWarning, match="made a loss.*--accounts hourly"):
        run(rows, line(), accounts="once", late_admission=late_admission)


def test_the_example_earns_what_its_story_says():
    results = densecast.simulate("example:tariffs", policies="resurrection,threshold", bound=True)
    houston = 8 * 2500 - 5 * 2035.9 - 3 * 2080.2  # By Kansas City, and by Atlanta.
    assert results["threshold"].profit == pytest.approx(houston, rel=1e-3)
    assert results["resurrection"].profit == pytest.approx(houston + 3 * (1200 - 892), rel=1e-3)
    assert results["resurrection"].moves == 2
    assert results.bound.papers_tree["revenue"] == pytest.approx(8 * 2500)


@pytest.mark.parametrize("seed", range(8))
def test_the_papers_tree_has_the_most_revenue_of_all_trees_that_are_dense_enough(seed):
    rng, graph = random.Random(seed), nx.connected_watts_strogatz_graph(7, 3, 0.5, seed=seed)
    nx.set_edge_attributes(graph, {edge: rng.uniform(0.5, 2) for edge in graph.edges}, "weight")
    revenues, best = {node: rng.uniform(0, 2.5) for node in range(1, 7)}, 0
    for size in range(1, 7):
        for nodes in itertools.combinations(revenues, size):
            part, revenue = graph.subgraph([0, *nodes]), sum(map(revenues.get, nodes))
            if nx.is_connected(part) and revenue >= nx.minimum_spanning_tree(part).size("weight"):
                best = max(best, revenue)
    arcs = list(graph.to_directed().edges(data="weight"))
    assert richest_tree(arcs, 0, revenues, 1.0, 60).revenue == pytest.approx(best)
