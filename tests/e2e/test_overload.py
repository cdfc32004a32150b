from contextlib import suppress

from benchmarks.emulated import Population, emulated
from densecast.formats.topologies import load_topology
from densecast.formats.trace import Row
from tests.emulator.switch import BARRIER


def test_dropping_a_switch_while_the_event_queue_is_full_does_not_deadlock():
    topology = load_topology("linear:3").with_capacity(10**7)
    population = Population(topology, [Row(0, 3, "239.1.0.1", 1)])
    with emulated(population) as running:
        running.network.switches[3].ignored.add(BARRIER)
        running.report(*population.joins[0])
        noisy, log = population.senders[1], running.controller.log
        noise = noisy.leave("239.0.0.1")

        def dropped():
            while len(running.network.switches[1].outbox) < 50_000:
                running.network.punt(noisy.port, noise)
            return "s3 disconnected" in log.read_text()

        with suppress(ConnectionError):
            running.wires.until(dropped, 60)
        assert running.controller.summary()["switches"] == 2
