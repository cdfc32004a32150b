"""The lab, the simulator and replay tell one story."""

import json
import subprocess

import pytest

from tests import scenarios
from tests.conftest import REPOSITORY
from tests.e2e.test_lab import DENSECAST


def results(folder, *words):
    """The one policy's results from a command."""
    output = subprocess.check_output([*DENSECAST, *words, "--json"], cwd=folder)
    (result,) = json.loads(output)["policies"].values()
    return result


@pytest.mark.parametrize("seed", [0, 1, 6])
def test_a_generated_scenario_earns_and_costs_the_same_in_all_three(tmp_path, seed):
    path, scenario = scenarios.generated(tmp_path, seed, steps=7, poll=0.5)
    live = results(tmp_path, "lab", path, "--out", "lab")
    (state,) = (tmp_path / "lab").glob("*.db")
    replayed = results(tmp_path, "replay", state, "--policy", scenario.config.admission.policy)
    scenarios.assert_alike(scenario, results(tmp_path, "simulate", path), live, replayed)


def test_a_tariff_moves_the_tree_and_its_end_brings_in_a_town_under_a_users_policy(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import densecast\n\nclass Mine(densecast.GreedyResurrection): pass\n"
    )
    scenario = REPOSITORY / "topologies" / "tariffs.yaml"
    live = results(tmp_path, "lab", scenario, "--policy", "mine.py:Mine", "--out", "lab")
    houston, *denver = live["receivers"]
    assert (live["moves"], houston["received"] >= 0.98 * houston["sent"] > 0) == (2, True)
    assert all(10 < each["first_packet"] < 13 and each["received"] > 300 for each in denver)
    assert (tmp_path / "lab" / "figures" / "trees-of-mine-py-mine.pdf").exists()
    trace = subprocess.check_output([*DENSECAST, "trace", "lab/mine.py.Mine.db"], cwd=tmp_path)
    time, node, *_, duration = trace.decode().splitlines()[1].split(",")
    assert (node, float(time) + float(duration)) == ("Houston", pytest.approx(16, abs=0.01))
