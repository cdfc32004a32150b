"""Generates requests: random arrivals, for channels of Zipf popularity, in lifelike shapes."""

from __future__ import annotations

import math
import random
from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from ipaddress import IPv4Address
from itertools import accumulate
from typing import Annotated, NamedTuple, Optional

from pydantic import Field, model_validator

from densecast.formats.topology import Topology
from densecast.formats.trace import DEFAULT_RATE_BPS, Row
from densecast.inputs.errors import InputError
from densecast.inputs.schema import BadKey, Count, Interval, Number, Rate, Revenue, Section

_FIRST_GROUP = IPv4Address("239.1.0.1")

PERIODS = 200
"""The pace of arrivals is constant within each of this many parts of the span."""

PEAK_WIDTH = 0.15
"""The standard deviation of the daily peak, as a share of the span."""

CROWD_PERIODS, CROWD_CHANNELS = (100, 101), 3
"""A flash crowd comes in a hundredth of the span, half way through, for the top channels."""

ZAP_SECONDS = 6.0
MOST_CHANNELS_FOR_LOAD = 10_000

Share = Annotated[Number, Field(ge=0, lt=1)]


class Programme(NamedTuple):
    source: int
    rate_bps: int
    popularity: float


class Workload(Section):
    """What to generate. `revenues` and `rates` are drawn with equal chance, so repeat a value to
    make it more common. docs/reference/formats.md describes each setting."""

    requests: Annotated[Count, Field(le=10**7)] = 2000
    channels: Annotated[Count, Field(le=10**6)] = 100
    span: Interval = 1000.0
    stay: Optional[Interval] = None
    load: Optional[Annotated[Number, Field(gt=0)]] = None
    spread: Optional[Annotated[Number, Field(ge=0, le=5)]] = None
    rate: Rate = DEFAULT_RATE_BPS
    rates: Optional[Annotated[list[Rate], Field(min_length=1)]] = None
    revenues: Annotated[list[Revenue], Field(min_length=1)] = [1.0]
    zipf: Annotated[Number, Field(ge=0, le=10)] = 0.8
    peak: Annotated[Number, Field(ge=1, le=1e6)] = 1.0
    flash: Share = 0.0
    zapping: Share = 0.0
    zap_revenue: Annotated[Number, Field(ge=0, le=1)] = 0.1
    head_ends: Optional[Count] = None
    edge: bool = False
    seed: int = 1

    @model_validator(mode="after")
    def _consistent(self) -> Workload:
        given = self.model_fields_set
        for key, other in (("load", "stay"), ("rates", "rate")):
            if {key, other} <= given:
                raise BadKey(f"give {key} or {other}, not both", key)
        if "spread" in given and not given & {"stay", "load"}:
            raise BadKey("needs stay or load, since otherwise nobody leaves", "spread")
        if "zap_revenue" in given and not self.zapping:
            raise BadKey("needs zapping", "zap_revenue")
        if self.load and self.channels > MOST_CHANNELS_FOR_LOAD:
            raise BadKey(f"takes at most {MOST_CHANNELS_FOR_LOAD:,} channels; give stay", "load")
        return self

    def rows(self, topology: Topology) -> Iterator[Row]:
        """The requests in order of time. Raises InputError if the topology does not suit."""
        rng = random.Random(self.seed)
        neighbours: dict[int, list[int]] = {switch: [] for switch in topology.switches}
        for tail, head, _ in topology.links():
            neighbours[tail.switch].append(head.switch)
        fewest = min(map(len, neighbours.values()))
        homes = [host.port.switch for host in topology.hosts]
        homes = homes or [s for s in neighbours if not self.edge or len(neighbours[s]) == fewest]
        programmes = self._programmes(rng, neighbours, homes)
        stay = self.stay
        if self.load:
            capacity_bps = sum(link[2] for link in topology.with_capacity(None).links())
            viewers = _viewers_at(self.load, capacity_bps, programmes, neighbours, homes)
            stay = viewers * self.span / (self.requests * (1 - self.zapping))  # Little's law.
        return self._rows(rng, programmes, homes, stay)

    def _programmes(
        self, rng: random.Random, neighbours: dict[int, list[int]], homes: list[int]
    ) -> list[Programme]:
        senders = homes
        if self.head_ends:
            if self.head_ends > len(neighbours):
                raise InputError(f"{self.head_ends} head-ends, but {len(neighbours)} switches")
            senders = sorted(neighbours, key=lambda s: -len(neighbours[s]))[: self.head_ends]
        sources = [rng.choice(senders) for _ in range(self.channels)]
        return [
            Programme(source, rng.choice(self.rates) if self.rates else self.rate, rank**-self.zipf)
            for rank, source in enumerate(sources, 1)
        ]

    def _rows(
        self, rng: random.Random, programmes: list[Programme], homes: list[int], stay: float | None
    ) -> Iterator[Row]:
        popularity = list(accumulate(programme.popularity for programme in programmes))
        slowest_bps = min(self.rates or [self.rate])
        for time, in_crowd in self._arrivals(rng):
            choice = popularity[:CROWD_CHANNELS] if in_crowd else popularity
            (channel,) = rng.choices(range(len(choice)), cum_weights=choice)
            source, rate_bps, _ = programmes[channel]
            node = rng.choice(homes)
            revenue = rng.choice(self.revenues) * round(math.sqrt(rate_bps / slowest_bps), 2)
            if self.zapping and rng.random() < self.zapping:
                revenue, duration = revenue * self.zap_revenue, self._stay(rng, ZAP_SECONDS)
            else:
                duration = self._stay(rng, stay)
            if self.rates or self.zapping:
                revenue = float(f"{revenue:.12g}")
            group = str(_FIRST_GROUP + channel)
            yield Row(round(time, 3), node, group, source, rate_bps, revenue, duration)

    def _arrivals(self, rng: random.Random) -> Iterator[tuple[float, bool]]:
        """Each arrival's time, and whether it belongs to the flash crowd."""
        offsets = [((period + 0.5) / PERIODS - 0.5) / PEAK_WIDTH for period in range(PERIODS)]
        usual = [1 + (self.peak - 1) * math.exp(-(offset**2) / 2) for offset in offsets]
        crowd = sum(usual) * self.flash / (1 - self.flash) / len(CROWD_PERIODS)
        paces = [pace + crowd * (period in CROWD_PERIODS) for period, pace in enumerate(usual)]
        before = [0.0, *accumulate(paces)]
        left = 1.0
        for remaining in range(self.requests, 0, -1):
            # Draw the earliest of the remaining uniform times, so that they need no sorting.
            left *= rng.random() ** (1 / remaining)
            passed = (1 - left) * before[-1]
            period = min(PERIODS, bisect_right(before, passed)) - 1
            time = self.span * (period + (passed - before[period]) / paces[period]) / PERIODS
            yield time, paces[period] > usual[period] and rng.random() * paces[period] < crowd

    def _stay(self, rng: random.Random, mean: float | None) -> float | None:
        if mean is None:
            return None
        if self.spread is None:
            return round(rng.expovariate(1 / mean), 3)
        return round(mean * rng.lognormvariate(-(self.spread**2) / 2, self.spread), 3)


def _viewers_at(
    load: float,
    capacity_bps: int,
    programmes: list[Programme],
    neighbours: dict[int, list[int]],
    homes: list[int],
) -> float:
    """The mean number of viewers whose fewest-hops trees would need `load` times the capacity."""
    sources = {programme.source for programme in programmes}
    links_above = {source: _links_above(source, neighbours, homes) for source in sources}
    everyone = len(homes) * sum(programme.popularity for programme in programmes)

    def load_at(viewers: float) -> float:
        needed_bps = sum(
            -rate_bps * links * math.expm1(-viewers * popularity * below / everyone)
            for source, rate_bps, popularity in programmes
            for below, links in links_above[source].items()
        )
        return needed_bps / max(1, capacity_bps)

    low, high = 1e-6, 1e12
    if load_at(high) <= load:
        raise InputError(
            f"a load of {load:g} is out of reach: every channel at every switch makes "
            f"{load_at(high):.3g}; give more channels or less capacity"
        )
    while high > 1.0001 * low:
        middle = math.sqrt(low * high)
        low, high = (middle, high) if load_at(middle) < load else (low, middle)
    return high


def _links_above(source: int, neighbours: dict[int, list[int]], homes: list[int]) -> Counter[int]:
    """Counts the links of a fewest-hops tree by how many of the `homes` lie below each."""
    parents, order = {source: source}, [source]
    for switch in order:
        for neighbour in neighbours[switch]:
            if neighbour not in parents:
                parents[neighbour] = switch
                order.append(neighbour)
    below = Counter(homes)
    for switch in reversed(order[1:]):
        below[parents[switch]] += below[switch]
    return Counter([below[switch] for switch in order[1:] if below[switch]])
