"""The simulator, the whole controller on emulated switches, and replay tell one story."""

from collections import Counter

import pytest

from densecast.engine.timers import STEP_SECONDS
from densecast.formats.failures import link_changes
from densecast.lab.host_plan import PlannedChannel, ScenarioHosts
from densecast.lab.settings import scenario_settings
from densecast.ledger.earnings import ACCOUNTS
from densecast.ledger.rules import Rules
from densecast.network.links import Port
from densecast.simulation import replay
from densecast.simulation.bound import bounds
from densecast.simulation.simulator import simulate
from densecast.store.recording import Run, mark_run
from tests import scenarios


def on_emulated_switches(make_rig, scenario, rules):
    """Play a scenario as the lab does. Revenue is counted from the packets that hosts receive."""
    plan, experiment = ScenarioHosts(scenario), scenario.experiment
    at = [host.port.switch for host in plan.hosts]
    rig = make_rig(plan.topology, at, **scenario_settings(plan, rules))
    viewers = [rig.hosts[index] for index in plan.receivers]
    senders = [rig.hosts[plan.sender(PlannedChannel.of(row))] for row in plan.rows]
    cues = []
    for row, viewer, sender in zip(plan.rows, viewers, senders):
        rig.send(sender, row.group, row.rate)
        cues.append((row.time, rig.join, viewer, row.group))
        cues += [(row.time + row.duration, rig.leave, viewer, row.group)] if row.duration else []
    for load in experiment.background:
        ends = [rig.hosts[plan.sender_at[switch, 0]] for switch in (load.sender, load.receiver)]
        cues.append((load.time, rig.unicast, *ends, load.rate))
        cues += [(load.time + load.duration, rig.unicast, *ends, 0)] if load.duration else []
    for time, up, tails in link_changes(experiment.failures, plan.topology):
        cues += [(time, rig.network.set_up, Port(*tail), up) for tail in tails]
    for time, a, b, cost in experiment.costs:
        cues.append((time, rig.engine.set_cost, plan.topology.between(a, b)[0], cost))
    rig.wait(2)

    start, served = rig.now, Counter()
    for step in range(round(plan.end / STEP_SECONDS)):
        for _, action, *arguments in [cue for cue in cues if round(cue[0] / STEP_SECONDS) == step]:
            rig.service.wake()
            action(*arguments)
        rig.settle()
        rates = rig.received_bps(STEP_SECONDS)
        for index, (row, left) in enumerate(experiment.stays()):
            is_there = row.time <= (step + 0.5) * STEP_SECONDS < left
            if is_there and rates[senders[index], row.group, viewers[index].port]:
                served[index] += STEP_SECONDS
    worth = ACCOUNTS[rules.accounts].worth
    stays = enumerate(experiment.stays())
    revenue = sum(
        worth(row.revenue, served[index], left - row.time) for index, (row, left) in stays
    )
    result = {"revenue": revenue, "admitted": len(+served), "cost": rig.ledger.totals(rig.now).cost}
    run = Run(start, rig.now)
    rig.wait(3)  # The controller runs on, as it does in the lab.
    rig.crash()
    mark_run(state := rig.path.with_name("densecast.db"), run)
    return result, state


@pytest.mark.parametrize("seed", range(12))
def test_the_simulator_the_controller_and_replay_agree(make_rig, tmp_path, seed):
    _, scenario = scenarios.generated(tmp_path, seed, poll=0.5)
    rules = Rules.of(scenario.config)
    live, state = on_emulated_switches(make_rig, scenario, rules)
    simulated = simulate(scenario.experiment, rules)
    scenarios.assert_alike(scenario, simulated, live, replay.Recording(state).play(rules)[0])
    assert replay.verify(state).different == 0
    exported = [(row.time, row.time + row.duration) for row in replay.recorded_rows(state)]
    stays = [(row.time, left) for row, left in scenario.experiment.stays()]
    assert exported == [pytest.approx(stay, abs=STEP_SECONDS) for stay in stays]


@pytest.mark.parametrize("seed", range(24))
def test_no_policy_beats_either_bound(tmp_path, seed):
    _, scenario = scenarios.generated(tmp_path, seed, steps=30)
    rules = Rules.of(scenario.config)
    bound = bounds(scenario.experiment, rules, [], time_limit=60)
    for policy in [*scenarios.POLICIES, "kmb", "shortest-path", "aap"]:
        result = simulate(scenario.experiment, rules._replace(policy=policy))
        assert result["revenue"] <= bound["revenue"] * (1 + 1e-6)
        assert result["profit"] <= bound["profit"] * (1 + 1e-6)
        revenues = [sample["revenue"] for sample in result["timeline"]]
        assert revenues == sorted(revenues)
        assert revenues[-1] == pytest.approx(result["revenue"])
