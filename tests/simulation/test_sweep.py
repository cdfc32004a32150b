from dataclasses import replace

import pytest

from densecast.config import Config
from densecast.formats.failures import Failure
from densecast.formats.trace import Load
from densecast.inputs.errors import InputError
from densecast.ledger.rules import Rules
from densecast.simulation import fingerprints
from densecast.simulation.configured import configured
from densecast.simulation.means import summary
from densecast.simulation.scenario import load_scenario
from densecast.simulation.settings import with_each_parameter
from densecast.simulation.sweep import distinct, grid, run_point
from densecast.simulation.sweep_folder import SweepFolder

GREEDY = Rules("greedy", replan=False)
CASE = (("topology", "ring:4"),)


@pytest.fixture
def generated(tmp_path):
    def load(seed=1):
        workload = f"{{requests: 30, channels: 5, stay: 300, revenues: [1, 9], seed: {seed}}}"
        (tmp_path / "s.yaml").write_text(f"topology: ring:4\ncapacity: 2Mbit\nworkload: {workload}")
        return load_scenario(tmp_path / "s.yaml").experiment

    return load


def test_each_seed_draws_a_trace_of_its_own(generated):
    experiment = generated()
    runs = {
        p: run_point(experiment, p) for p in grid([CASE], GREEDY, {"seed": [1, 2, 3]}, redraws=True)
    }
    (row,) = summary(runs, lambda point: {"offered_revenue": runs[point]["offered_revenue"]})
    assert (row["runs"], row["offered_revenue_ci95"] > 0) == (3, True)
    third, redrawn = generated(seed=3), experiment.redrawn(3)
    assert (redrawn.rows, redrawn.end) == (third.rows, third.end)


def test_a_policy_that_draws_nothing_runs_once_on_a_fixed_trace():
    assert len(distinct(grid([CASE], GREEDY, {"seed": [1, 2, 3]}, redraws=False))) == 1


def test_a_parameter_in_a_policy_s_name_is_not_swept(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from densecast import BranchPolicy\nclass P(BranchPolicy):\n"
        "    def __init__(self, *args, k, **kwargs): super().__init__(*args, **kwargs)\n"
    )
    mine = f"{tmp_path}/mine.py:P"
    names = with_each_parameter([f"{mine}:k=9", mine, "Greedy"], {"k": ["1", "2"]})
    assert names == [f"{mine}:k=9", f"{mine}:k=1", f"{mine}:k=2", "greedy"]


def with_keys(**keys):
    return lambda experiment: configured(experiment, Config.model_validate(keys))


@pytest.mark.parametrize(
    "change",
    [
        with_keys(links={"cost": 2}),
        with_keys(links={"ports": [{"switch": 1, "port": 1, "delay": "1ms"}]}),
        with_keys(channels=[{"group": "239.0.0.0/8", "max_hops": 1}]),
        with_keys(channels=[{"group": "239.0.0.0/8", "protect": True}]),
        with_keys(switches=[{"switch": 1, "name": "Kiel"}]),
        lambda experiment: replace(experiment, failures=[Failure(1, 1, 2)]),
        lambda experiment: replace(experiment, repair_time=9),
        lambda experiment: replace(experiment, background=[Load(1, 1, 2, 1000)]),
        lambda experiment: replace(experiment, rows=experiment.rows[1:]),
        lambda experiment: replace(experiment, workload=None),
    ],
)
def test_a_folder_refuses_other_inputs(generated, tmp_path, change):
    SweepFolder(tmp_path, {CASE: generated()}, ["greedy"])
    SweepFolder(tmp_path, {CASE: generated()}, ["greedy"])
    with pytest.raises(InputError, match="other inputs"):
        SweepFolder(tmp_path, {CASE: change(generated())}, ["greedy"])


def test_a_run_is_not_used_after_a_built_in_policy_is_edited(generated, tmp_path, monkeypatch):
    experiment = generated()
    (point,) = grid([CASE], GREEDY, {}, redraws=True)
    SweepFolder(tmp_path, {CASE: experiment}, ["greedy"]).add(point, run_point(experiment, point))
    assert point in SweepFolder(tmp_path, {CASE: experiment}, ["greedy"])
    monkeypatch.setattr(fingerprints, "_own_code", lambda: "edited")
    assert point not in SweepFolder(tmp_path, {CASE: experiment}, ["greedy"])
