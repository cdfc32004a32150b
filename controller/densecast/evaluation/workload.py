"""Generated requests: Poisson arrivals at uniform switches, for channels of Zipf popularity."""

from __future__ import annotations

import random
from collections.abc import Iterator
from ipaddress import IPv4Address
from itertools import accumulate
from typing import Annotated, Optional

from pydantic import Field

from densecast.evaluation.topology import Topology
from densecast.evaluation.trace import DEFAULT_RATE_BPS, Row
from densecast.inputs.schema import Count, Interval, Number, Rate, Revenue, Section

_FIRST_GROUP = IPv4Address("239.1.0.1")


class Workload(Section):
    """`revenues` are drawn with equal chance, so repeat a value to make it more common."""

    requests: Annotated[Count, Field(le=10**7)] = 2000
    channels: Annotated[Count, Field(le=10**6)] = 100
    span: Interval = 1000.0
    stay: Optional[Interval] = None
    rate: Rate = DEFAULT_RATE_BPS
    revenues: Annotated[list[Revenue], Field(min_length=1)] = [1.0]
    zipf: Annotated[Number, Field(ge=0, le=10)] = 0.8
    seed: int = 1

    def rows(self, topology: Topology) -> Iterator[Row]:
        rng = random.Random(self.seed)
        switches = topology.switches
        sources = [rng.choice(switches) for _ in range(self.channels)]
        popularity = list(accumulate(rank**-self.zipf for rank in range(1, self.channels + 1)))
        left = 1.0
        for remaining in range(self.requests, 0, -1):
            # The least of the uniform times still to come, which spares sorting them all.
            left *= rng.random() ** (1 / remaining)
            (channel,) = rng.choices(range(self.channels), cum_weights=popularity)
            yield Row(
                time=round(self.span * (1 - left), 3),
                node=rng.choice(switches),
                group=str(_FIRST_GROUP + channel),
                source=sources[channel],
                rate=self.rate,
                revenue=rng.choice(self.revenues),
                duration=round(rng.expovariate(1 / self.stay), 3) if self.stay else None,
            )
