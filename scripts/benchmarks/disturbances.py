"""Many faults at once on real Open vSwitch, in seeded order: does a frame loop, or a viewer end?"""

from __future__ import annotations

import random
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from benchmarks.failure import hung
from benchmarks.live import Live, live, next_packets, share
from densecast.lab import processes
from densecast.lab.testbed import CONTROLLER, interface
from densecast.report.tables import Table
from tests.e2e.frames import TaggedStream, Tap

NOWHERE = "tcp:127.0.0.1:1"
PACKETS_A_SECOND = 100
QUICK_TIMERS = {"query_interval": 2, "query_response_interval": 1}
"""A membership then lasts 5 s, so a short hang outlasts it."""


class Outcome(NamedTuple):
    most_copies: int
    """The most copies of one broadcast at one host."""
    rejudged: int
    """Requests made beyond each viewer's first."""
    least_share: float
    """What the worst-off viewer received once the faults had ended."""


def point(switch: int, target: str) -> None:
    """Give a switch another controller. It keeps its flows, as it would not with none."""
    processes.run("ovs-vsctl", "set", "Controller", f"s{switch}", f'target="{target}"')


class Disturbances:
    """Each method named in `run` starts or ends one fault, in a lab with a stream."""

    def __init__(self, lab: Live, seed: int) -> None:
        self._lab, self._rng = lab, random.Random(seed)
        self._stream = lab.send(lab.hosts[0])
        self._listeners = [lab.join(host) for host in lab.hosts[1:]]
        self._cables = [interface(end) for end, _, _ in lab.testbed.topology.wiring()]
        self._away: set[int] = set()

    def run(self, steps: int) -> Outcome:
        lab = self._lab
        taps = [Tap(host) for host in lab.hosts]
        broadcasts = lab.traffic.start(TaggedStream(lab.hosts[1], "224.0.0.99", rate_bps=50_000))
        self.lose_or_regain_the_controller()
        kinds = [self.lose_or_regain_the_controller, self.flap, self.flap, self.hang, self.restart]
        while steps > 0:
            for fault in self._rng.sample(kinds, len(kinds))[:steps]:
                fault()
            steps -= len(kinds)
        for switch in self._away:
            point(switch, CONTROLLER)
        lab.controller.wait_for_network(lab.testbed.topology)
        processes.wait_until(
            lambda: not lab.controller.summary()["active"]["interrupted"], "repair"
        )
        self._wait(0.5)
        numbers = next_packets(self._stream)
        copies = [Counter(number for number, _ in tap.copies(broadcasts)) for tap in taps]
        return Outcome(
            most_copies=max(count for each in copies for count in each.values()),
            rejudged=lab.controller.summary()["requests"] - len(self._listeners),
            least_share=min(share(each, self._stream, numbers) for each in self._listeners),
        )

    def lose_or_regain_the_controller(self) -> None:
        switch = self._rng.choice(list(self._lab.testbed.topology.switches))
        self._away ^= {switch}
        point(switch, NOWHERE if switch in self._away else CONTROLLER)
        self._wait(1)

    def flap(self) -> None:
        cable = self._rng.choice(self._cables)
        for state in ("down", "up"):
            processes.run("ip", "link", "set", cable, state)
            self._wait(1)

    def hang(self) -> None:
        with hung(self._lab):
            self._wait(6)
        self._wait(1)

    def restart(self) -> None:
        self._lab.controller.process.kill()
        self._lab.controller.process.wait()
        self._lab.controller.start()
        self._wait(2)

    def _wait(self, seconds: float) -> None:
        next_packets(self._stream, round(seconds * PACKETS_A_SECOND))


def trial(seed: int, steps: int) -> Outcome:
    with live("ring:4", [1, 2, 3, 4], igmp=QUICK_TIMERS) as lab:
        return Disturbances(lab, seed).run(steps)


def run() -> Iterator[Table]:
    outcomes = {seed: trial(seed, 15) for seed in range(1, 6)}
    header = ["seed", "most copies of a broadcast", "viewers judged again", "received afterwards"]
    rows = [
        [str(seed), str(each.most_copies), str(each.rejudged), f"{each.least_share:.0%}"]
        for seed, each in outcomes.items()
    ]
    yield Table("Fifteen faults in a ring of four", header, rows)
