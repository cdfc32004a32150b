"""Seeded scenarios that use every feature at once, and how far two ways to play one may differ."""

import json
import random

from densecast.formats.topologies import load_topology
from densecast.simulation.link_events import MEASURING_POLLS
from densecast.simulation.scenario import load_scenario

POLICIES = ["cascade", "resurrection", "threshold", "greedy"]
LAG_POLLS = MEASURING_POLLS + 2
"""How late a controller may act: it measures, reads the counters, and then has its next poll."""


def generated(folder, seed, steps=12, poll=1.0):
    """Write a scenario and read it. One thing happens in each step, and is acted on by the next.

    No two amounts are equal, since the names of hosts break ties, and each way names them anew.
    """
    rng, step = random.Random(seed), (LAG_POLLS + 1) * poll
    topology = load_topology("ring:5")
    cables = [(f"s{a}", f"s{b}") for a, b, _ in topology.cables]
    (folder / "links.csv").write_text(
        "from,to,cost,capacity\n"
        + "".join(f"{a},{b},{rng.uniform(0.5, 2)},2.4Mbit\n" for a, b in [*cables, ("s2", "s4")])
    )
    groups = [f"239.1.0.{number}" for number in (1, 2, 3)]
    sources = {group: rng.choice(["s1", "s1", "s3"]) for group in groups}
    terms = [{"protect": True}, {"max_hops": 2}, {"priority": rng.choice([0, 1])}]
    scenario = {
        "topology": "links.csv",
        "pricing": rng.choice(["cost", "cost", "hops"]),
        "poll_interval": poll,
        "duration": (steps + 1) * step,
        "admission": {
            "policy": POLICIES[seed % len(POLICIES)],
            "accounts": rng.choice(["once", "hourly"]),
            "density": 0.25 if seed % len(POLICIES) == 0 else 1,
            "seed": seed,
        },
        "channels": [{"group": group, **own} for group, own in zip(groups, terms)],
        **{kind: [] for kind in ("requests", "costs", "failures", "background")},
    }
    times = [number * step for number in range(steps)]
    kinds = ["requests", "requests", "costs", "failures", "background"]
    while times:
        time = times.pop(0)
        kind = kinds.pop(0) if time and kinds else "requests"
        entry = {"time": time}
        if kind != "costs" and len(times) > len(kinds) + 1 and rng.random() < 0.6:
            entry["duration"] = times.pop(rng.randrange(len(times))) - time
        if kind == "requests":
            group = rng.choice(groups)
            node = rng.choice([f"s{n}" for n in range(1, 6) if f"s{n}" != sources[group]])
            entry |= {"node": node, "group": group, "source": sources[group]}
            entry["revenue"] = rng.uniform(0.5, 4)
        else:
            entry |= dict(zip(("from", "to"), rng.choice(cables)))
            entry |= {
                "costs": {"cost": rng.uniform(0.1, 5)},
                "background": {"rate": "900kbit"},
            }.get(kind, {})
        scenario[kind].append(entry)
        rng.shuffle(kinds)
    path = folder / f"scenario-{seed}.yaml"
    path.write_text(json.dumps(scenario))
    return path, load_scenario(path)


def assert_alike(scenario, *results):
    """The results agree as if each request's service, and each link's, began and ended late."""
    experiment, hourly = scenario.experiment, scenario.config.admission.accounts == "hourly"
    lag = LAG_POLLS * experiment.poll_interval
    first, *others = results
    revenue = sum(
        stay.worth(scenario.config.admission.accounts) * lag / (stay.left - stay.row.time)
        for stay in experiment.stays()
    )
    cost = first["cost"] * (lag / experiment.end if hourly else 1e-9)
    for other in others:
        assert other["admitted"] == first["admitted"]
        assert abs(other["revenue"] - first["revenue"]) <= revenue
        assert abs(other["cost"] - first["cost"]) <= cost
