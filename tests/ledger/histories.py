"""Seeded runs of every kind of event, on a small and crowded network."""

import random

from densecast.ledger import events
from densecast.ledger.events import Receiver
from densecast.network.links import Port
from tests.ledger.bench import HOST_PORT, MBIT, channel

CABLES = [(1, 2), (2, 3), (3, 4), (4, 5), (5, 1), (2, 5), (4, 6), (6, 7), (3, 7), (7, 8)]


def history(seed, length):
    rng, now, joined, drained = random.Random(seed), 0.0, [], []
    priorities = rng.choice([[0], [0, 0, 0, 1], [-1, 0, 0, 1, 2]])
    channels = [channel(number) for number in range(7)]
    homes = {id: rng.choice([1, 1, 4, 8]) for id in channels}

    def host_port():
        return Port(rng.randint(1, 8), HOST_PORT + (rng.random() < 0.2))

    def cable(a, b):
        limits = rng.choice([1, 2, 2, 3, 5]) * MBIT, rng.random() < 0.97, rng.choice([0, 0, 0.6])
        terms = {"cost": rng.choice([0, 1, 5]), "delay": rng.choice([0, 0.001, 0.002, 0.005])}
        yield events.LinkSet(now, Port(a, b), Port(b, a), *limits, **terms)
        yield events.LinkSet(now, Port(b, a), Port(a, b), *limits, **terms)

    def source(id):
        if rng.random() < 0.15:
            homes[id] = rng.randint(1, 8)
        rate_bps = rng.choice([MBIT // 2, MBIT, MBIT, 2 * MBIT])
        terms = {"port": HOST_PORT, "idle": rng.random() < 0.1, "protect": rng.random() < 0.3}
        if rng.random() < 0.5:
            terms["max_hops"] = rng.choice([None, 2, 3, 4])
            terms["max_delay"] = rng.choice([None, 0.004, 0.008])
        yield events.ChannelSet(now, id, homes[id], rate_bps, **terms)

    def join():
        joined.append((id, Receiver(f"10.1.0.{rng.randrange(9)}", host_port())))
        yield events.Join(
            now, *joined[-1], rng.choice([0, 0.2, 1, 1, 3, 10]), rng.choice(priorities)
        )

    def leave():
        if joined:
            yield events.Leave(now, *joined.pop(rng.randrange(len(joined))))

    def drain_or_undrain():
        if drained and rng.random() < 0.7:
            yield events.DrainSet(now, drained.pop(0), False)
        else:
            drained.append(rng.choice([(Port(a, 0),), tuple(sorted([Port(a, b), Port(b, a)]))]))
            yield events.DrainSet(now, drained[-1], True)

    kinds = [
        (1, lambda: [events.Reoffer(now, *rng.choice(joined))] if joined else []),
        (30, join),
        (12, leave),
        (25, lambda: [events.Tick(now)]),
        (6, lambda: cable(a, b)),
        (3, lambda: [events.LinksLost(now, [Port(a, b), Port(b, a)])]),
        (7, lambda: [events.LoadMeasured(now, [(Port(a, b), rng.choice([0, 0, 1, 2, 4]) * MBIT)])]),
        (6, lambda: source(id)),
        (1, lambda: [events.ChannelEnded(now, id)]),
        (1, lambda: [events.PrioritySet(now, id, rng.choice(priorities))]),
        (2, lambda: [events.Undo(now, id, [rng.choice([Port(a, b), host_port()])])]),
        (3, lambda: [events.Admit(now, *rng.choice(joined))] if joined else []),
        (3, drain_or_undrain),
        (3, lambda: [events.PortLimitSet(now, host_port(), rng.choice([0, 1, 2]) * MBIT)]),
    ]
    for a, b in CABLES:
        yield from cable(a, b)
    for id in channels:
        yield from source(id)
    for _ in range(length):
        now += rng.choice([0.125, 0.5, 1, 1, 8])
        id, (a, b) = rng.choice(channels), rng.sample(rng.choice(CABLES), 2)
        (make,) = rng.choices([make for _, make in kinds], [weight for weight, _ in kinds])
        yield from make()
