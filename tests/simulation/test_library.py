"""`densecast.simulate`, as a notebook calls it."""

import json
import random
import subprocess
import sys

import networkx
import numpy
import pytest

import densecast
from densecast import BranchPolicy, InputError


def request(node, revenue=1, group="News", time=0):
    return {"time": time, "node": node, "group": group, "source": "Kiel", "revenue": revenue}


@pytest.fixture
def triangle():
    """Ulm is one dear, quick link from Kiel, or two cheap, slow ones."""
    graph = networkx.Graph()
    graph.add_edge("Kiel", "Ulm", capacity="10Mbit", cost=1000, delay="1ms")
    graph.add_edge("Kiel", "Bonn", capacity="10Mbit", cost=1, delay="20ms")
    graph.add_edge("Bonn", "Ulm", capacity="10Mbit", cost=1, delay="20ms")
    return graph


def test_files_give_what_the_command_gives(tmp_path):
    (tmp_path / "net.txt").write_text("Kiel Ulm 1Mbit\n")
    (tmp_path / "log.csv").write_text("time,node,group,source\n0,Ulm,A,Kiel\n1,Ulm,B,Kiel\n")
    trace, topology = tmp_path / "log.csv", tmp_path / "net.txt"
    ours = densecast.simulate(trace, topology, policies=["cascade"], seed=1)["cascade"]
    words = ["simulate", trace, "--topology", topology, "--json"]
    theirs = json.loads(subprocess.check_output([sys.executable, "-m", "densecast", *words]))
    assert ours.revenue == theirs["policies"]["cascade"]["revenue"] == 1


def test_pandas_takes_the_results_and_gives_the_trace(triangle):
    pandas = pytest.importorskip("pandas")
    trace = pandas.DataFrame([request("Ulm", 5) | {"duration": 9, "priority": 1}, request("Bonn")])
    results = densecast.simulate(trace, triangle, ["greedy", "kmb"])
    for rows in (results.rows, results.values()):
        assert pandas.DataFrame(rows).set_index("policy").revenue.to_dict() == {
            "greedy": 6,
            "kmb": 6,
        }
    assert pandas.DataFrame(results)["kmb"]["revenue"] == 6
    assert pandas.DataFrame(results.requests).groupby("node").earned.sum()["Ulm"] == 10
    assert len(pandas.DataFrame(results.links)) == 2 * 6


@pytest.mark.parametrize("draw", [random.random, numpy.random.random])
def test_the_seed_reaches_a_policy_that_draws_at_random(triangle, draw):
    class Coin(BranchPolicy):
        def accepts(self, branch, revenue):
            return draw() < 0.5

    trace = [request("Ulm", 2**n, group=f"c{n}") for n in range(20)]
    before = random.getstate()
    first, again, other = (
        densecast.simulate(trace, triangle, [Coin], seed, capacity="1Gbit")["Coin"].revenue
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert random.getstate() == before


def test_a_policy_sees_the_names_costs_and_delays_of_links(triangle):
    seen = set()

    class Curious(BranchPolicy):
        def accepts(self, branch, revenue):
            seen.update(self.link(edge)[:4] for edge in branch)
            return True

    densecast.simulate([request("Ulm")], triangle, [Curious], pricing="cost")
    assert seen == {("Kiel", "Bonn", 1, 0.02), ("Bonn", "Ulm", 1, 0.02)}


def test_a_policy_that_raises_is_named(triangle):
    class Broken(BranchPolicy):
        def accepts(self, branch, revenue):
            return 1 / 0

    with pytest.raises(RuntimeError, match=r"Broken failed.*ZeroDivisionError"):
        densecast.simulate([request("Ulm")], triangle, [Broken])


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"policies": ["gredy"]}, InputError, "did you mean greedy"),
        ({"gamma": 7}, InputError, "gamma: "),
        ({"policy": "greedy"}, TypeError, 'did you mean "policies"'),
        ({"trace": [request("Ulmm")]}, InputError, 'did you mean "Ulm"'),
        ({"trace": [1, 2]}, InputError, "a list of dictionaries"),
        ({"trace": []}, InputError, "trace"),
    ],
)
def test_bad_arguments_name_their_cause(triangle, arguments, error, message):
    with pytest.raises(error, match=message):
        densecast.simulate(**{"trace": [request("Ulm")], "topology": triangle, **arguments})


@pytest.mark.parametrize(
    ("policy", "settings"),
    [
        ("greedy", {"gamma": 0.3}),
        ("cascade", {"horizon": 9, "density": 1}),
        ("cascade", {"horizon": 9, "pricing": "cost"}),
    ],
)
def test_a_setting_with_no_effect_gets_a_warning(triangle, policy, settings):
    with pytest.warns(UserWarning, match=f"{next(iter(settings))} has no effect on {policy}"):
        densecast.simulate([request("Ulm")], triangle, policy, **settings)


def test_importing_densecast_loads_no_library():
    code = "import sys, densecast; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"pydantic", "networkx", "numpy", "yaml", "densecast.simulation"} & set(loaded)
