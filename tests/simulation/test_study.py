"""A whole study from Python: its grid, its comparison in pairs, its bounds and its files."""

import shutil
import statistics
import subprocess
from functools import partial

import networkx as nx
import pytest

import densecast
from densecast import BranchPolicy, InputError
from densecast.report import study
from densecast.report.latex import latex
from densecast.report.tables import Table
from tests.cli.conftest import table

WORKLOAD = {"requests": 40, "channels": 6, "stay": 300, "revenues": [1, 9]}
SCENARIO = {"topology": "ring:4", "capacity": "2Mbit", "workload": WORKLOAD}


class Nearby(BranchPolicy):
    def __init__(self, *args, reach=1, **kwargs):
        super().__init__(*args, **kwargs)
        self.reach = reach

    def accepts(self, branch, revenue):
        return len(branch) <= (self.reach(revenue) if callable(self.reach) else self.reach)


def test_each_run_of_the_grid_is_the_one_that_simulate_makes(tmp_path):
    (costs := tmp_path / "costs.csv").write_text("time,from,to,cost\n100,s1,s2,5\n")
    runs = densecast.sweep(
        SCENARIO,
        ["ring:4", "linear:3"],
        ["greedy"],
        capacity=["1Mbit", "3Mbit"],
        costs=["none", costs],
        workload={"requests": [10, 20], "revenues": [[1, 2]]},
        pricing="cost",
        seeds=2,
    ).runs
    assert len(runs) == 32
    for run in runs[::3]:
        workload = WORKLOAD | {"requests": run["workload.requests"], "revenues": [1, 2]}
        alone = densecast.simulate(
            SCENARIO | {"workload": workload},
            run["topology"],
            "greedy",
            run["seed"],
            capacity=run["capacity"],
            costs=None if run["costs"] == "none" else costs,
            pricing="cost",
            redraw=True,
        )["greedy"]
        assert (run["revenue"], run["cost"]) == (alone.revenue, alone.cost)


def test_only_redraw_makes_a_seed_draw_another_trace():
    def offered(**more):
        runs = (densecast.simulate(SCENARIO, None, "cascade", seed, **more) for seed in (1, 2, 3))
        return {run["cascade"].offered_revenue for run in runs}

    assert (len(offered()), len(offered(redraw=True))) == (1, 3)


def test_the_difference_is_taken_trace_by_trace():
    found = densecast.sweep(SCENARIO, policies=[Nearby], baseline="greedy", seeds=4, load=[1, 2])
    earned = {(run["policy"], run["load"], run["seed"]): run["revenue"] for run in found.runs}
    rows = [row for row in found.paired if row["measure"] == "revenue"]
    assert [(row["policy"], row["topology"], row["load"]) for row in rows] == [
        ("Nearby", "ring:4", load) for load in (1, 2)
    ]
    for row in rows:
        own, other = (
            [earned[p, row["load"], s] for s in (1, 2, 3, 4)] for p in ("Nearby", "greedy")
        )
        differences = [a - b for a, b in zip(own, other)]
        assert row["difference"] == pytest.approx(statistics.fmean(differences))
        assert row["ci95"] == pytest.approx(3.182 * statistics.stdev(differences) / 2)
    assert "revenue than greedy, over 2 points of the grid" in found.findings[0]


def test_a_policy_that_runs_once_is_paired_with_each_seed_and_setting_of_the_baseline():
    trace = densecast.generate_trace("ring:4", **WORKLOAD)
    found = densecast.sweep(
        trace, "ring:4", ["greedy"], baseline="cascade", capacity="2Mbit", density=[1, 2], seeds=3
    )
    rows = [row for row in found.paired if row["measure"] == "revenue"]
    assert ([(row["density"], row["pairs"]) for row in rows], len(found.runs)) == (
        [(1, 3), (2, 3)],
        7,
    )


def test_a_bound_is_solved_once_for_each_trace_and_kept(tmp_path, monkeypatch):
    solved, solve = [], study.bound_point
    monkeypatch.setattr(study, "bound_point", lambda *a, **k: solved.append(a) or solve(*a, **k))
    monkeypatch.setattr("densecast.report.page.figures", lambda report, look: ())
    for policies in (["greedy", "cascade"], ["greedy", "aap", "threshold"]):
        densecast.sweep(SCENARIO, None, policies, seeds=2, bound=True, out=tmp_path)
    runs = table(tmp_path / "runs.csv")
    assert (len(solved), len(runs)) == (2, 8)
    best = densecast.simulate(SCENARIO, None, "greedy", bound=True).bound.revenue
    for run in runs:
        assert 0 < float(run["share_of_bound"]) <= 1
        if run["seed"] == "1":
            assert float(run["share_of_bound"]) == pytest.approx(float(run["revenue"]) / best)


def test_a_folder_takes_a_further_topology_and_keeps_its_runs(tmp_path, monkeypatch):
    monkeypatch.setattr("densecast.report.page.figures", lambda report, look: ())
    for topologies in (["ring:4"], ["ring:4", "ring:5"]):
        densecast.sweep(SCENARIO, topologies, "greedy", seeds=1, out=tmp_path)
    assert [run["topology"] for run in table(tmp_path / "runs.csv")] == ["ring:4", "ring:5"]


def test_the_single_figures_show_where_policies_differ_unless_told():
    def shown(**more):
        found = densecast.sweep(SCENARIO, None, [Nearby, "greedy"], load=[9, 0.1], seeds=1, **more)
        return found._report["shown"]

    assert (shown(), shown(show={"load": 9})) == ({"load": 0.1}, {"load": 9})
    with pytest.raises(InputError, match="show: no run of this sweep has"):
        shown(show={"load": 3})


def test_partials_and_graphs_are_told_apart_in_several_processes():
    policies = [partial(Nearby, reach=0), partial(Nearby, reach=lambda revenue: 9), "greedy"]
    graphs = [nx.path_graph(4), nx.cycle_graph(4)]
    found = densecast.sweep(SCENARIO, graphs, policies, seeds=1, jobs=2)
    assert {run["topology"] for run in found.runs} == {"graph 1", "graph 2"}
    none, all_of_them, greedy = (run for run in found.runs if run["topology"] == "graph 2")
    assert none["policy"] == "Nearby:reach=0"
    assert none["revenue"] < all_of_them["revenue"] == greedy["revenue"]
    panels = found.figures["revenue-against-offered-load"].axes
    assert [panel.get_title() for panel in panels] == ["graph 1", "graph 2"]


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ("{laod: 1}", r"s.yaml:4: sweep.laod: .*did you mean \"load\""),
        ("{load: [1, -1]}", "s.yaml:4: sweep.load: -1 must be a positive"),
        ("{workload: {request: 3}}", "sweep.workload.request: .*workload.requests"),
        ("{workload: {requests: many}}", "workload.requests: "),
        ("{baseline: gredy}", "sweep.baseline: .*did you mean greedy"),
        ("[1]", "sweep: should have keys"),
    ],
)
def test_a_bad_study_gets_its_line_and_cause(tmp_path, section, cause):
    text = f"topology: ring:4\ncapacity: 2Mbit\nworkload: {{requests: 5}}\nsweep: {section}\n"
    (tmp_path / "s.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        densecast.sweep(tmp_path / "s.yaml")


AWKWARD = Table("Names", ["a_b & γ", "95% CI"], [[r"[x]{y}#$~^\<|>", "-1.0"], ["*", "±2"]])


def test_names_are_escaped_for_latex():
    lines = latex(AWKWARD).splitlines()
    assert r"a\_b \& $\gamma$ & 95\% CI \\" in lines
    assert r"{*} & $\pm$2 \\" in lines


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="TeX is too large to install for a test")
def test_a_table_compiles(tmp_path):
    (tmp_path / "table.tex").write_text(latex(AWKWARD))
    text = (
        r"\documentclass{article}\usepackage{booktabs}\begin{document}\input{table}\end{document}"
    )
    (tmp_path / "paper.tex").write_text(text)
    subprocess.run(["pdflatex", "-halt-on-error", "paper"], cwd=tmp_path, check=True, input=b"")
    assert (tmp_path / "paper.pdf").stat().st_size


@pytest.mark.filterwarnings("error")
def test_the_bounds_of_small_traces_are_all_solved():
    workload = {"requests": 30, "channels": 8, "stay": 300, "revenues": [1, 9]}
    scenario = {"topology": "linear:4", "capacity": "1Mbit", "workload": workload}
    grid = {"capacity": ["1Mbit", "2Mbit"], "workload": {"requests": [30, 60]}, "seeds": 2}
    runs = densecast.sweep(scenario, None, "greedy", bound=True, **grid).runs
    assert all(0 < run["share_of_bound"] <= 1 for run in runs)
