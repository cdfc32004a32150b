"""One switch's meters: what each is for, and rates and bursts that the switch will take."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from densecast.engine.forwarding import SwitchLimits
from densecast.engine.traffic.limits import LARGEST_DATAGRAM_BITS
from densecast.inputs.units import format_rate
from densecast.openflow.entries import Meter
from densecast.openflow.pipeline.ids import Ids
from densecast.openflow.wire.errors import Cause
from densecast.openflow.wire.features import MeterFeatures

CHANNEL, LINK, SENDER, PACKET_INS = "channel", "link", "sender", "packet-ins"

FLOODED_BURST_BITS, SENDER_BURST_BITS = 192_000, 144_000
"""The least bursts: sixteen full frames, of which one sender may have twelve."""

BURST_SECONDS = 0.01

_DISPENSABLE = {SENDER: 3 / 4, PACKET_INS: 1 / 2}
"""These meters matter least, and get no id once this share of a switch's ids is in use."""

_LARGEST = 2**32 - 1
_STEPS = 8, 64, 1000
_ROUND_NUMBERS = [digit * 10**power for power in range(10) for digit in (1, 2, 5)][:-1]


class MeterName(NamedTuple):
    """What a meter is for, and the number of the channel or the port that it is for."""

    purpose: str
    number: int = 0


FLOODED, RESOLUTION, DISCOVERY = map(MeterName, ("flooded", "resolution", "discovery"))
UNROUTED = MeterName("unrouted")
EACH_SENDER = MeterName(SENDER)


class Allowance(NamedTuple):
    """What a meter is to let through, in bits. For `PACKET_INS` it is in packets."""

    name: MeterName
    per_second: int
    burst: int


def link_allowances(limits: SwitchLimits, ports: Iterable[int]) -> dict[MeterName, Allowance]:
    """The allowances of these ports' unicast, and those of all that the switch floods.

    Their meters are wide open where nothing is reserved, so that a join only changes a rate. ARP
    and neighbour discovery have a meter to themselves, so that no other traffic can starve them.
    """
    flooded_bps = min([limits.open_bps, *[limit.flooded_bps for limit in limits.by_port.values()]])
    rates = {}
    for port in ports:
        limit = limits.by_port.get(port)
        wide_open = limits.open_bps, LARGEST_DATAGRAM_BITS
        rates[MeterName(LINK, port)] = (limit.unicast_bps, limit.burst_bits) if limit else wide_open
    rates[EACH_SENDER] = limits.sender_bps or limits.open_bps, SENDER_BURST_BITS
    rates[FLOODED] = rates[RESOLUTION] = flooded_bps, FLOODED_BURST_BITS
    rates[DISCOVERY] = min(flooded_bps, limits.discovery_bps), FLOODED_BURST_BITS
    rates[UNROUTED] = min(flooded_bps, limits.unrouted_bps), FLOODED_BURST_BITS
    return {
        name: Allowance(name, rate_bps, max(burst_bits, round(BURST_SECONDS * rate_bps)))
        for name, (rate_bps, burst_bits) in rates.items()
    }


@dataclass
class _Range:
    """The values that a switch is believed to take for a rate or a burst."""

    low: int
    """Only a value below this is ever taken to be too small."""

    least: int = 1
    most: int = _LARGEST
    step: int = 1

    def nearest(self, value: int, up: bool = False) -> int:
        rounded = value + -value % self.step if up else value - value % self.step
        return min(max(rounded, self.least + -self.least % self.step), self.most)

    def exclude(self, value: int, accepted: Sequence[int]) -> bool:
        """Narrow the range after a value was refused. False if nothing is left to try."""
        if value != self.nearest(value):
            return True  # Another refusal has ruled it out already.
        accepted = [each for each in accepted if each != value]  # Those are about to be refused.
        if value < min([self.low, *accepted]):
            self.least = max(64, 2 ** value.bit_length())
        elif value > max([self.low, *accepted]):
            self.most = max(n for n in _ROUND_NUMBERS if n < value)
        elif coarser := [step for step in _STEPS if step > self.step and value % step]:
            self.step = coarser[0]
        else:
            return False
        return True


class Meters:
    """Turns allowances into meters. `ran_out` is set once one that matters has found no id."""

    def __init__(self, features: MeterFeatures) -> None:
        self.ids = Ids[MeterName](features.most)
        self.ran_out = False
        self._features = features
        self._rates, self._bursts = _Range(low=2_000), _Range(low=50)

    @property
    def consequences(self) -> list[str]:
        """What the meters cannot do and what follows from that, as sentences about the switch."""
        if not self._features.most:
            return []
        rates = self._rates
        most = format_rate(1000 * rates.most)
        short = self.ran_out or any(name.purpose not in _DISPENSABLE for name in self.ids.refused)
        said = {
            "has run out of meters; some streams are unprotected or unpoliced": short,
            f"has no meters above {most}; other traffic on a link stays below that": (
                rates.most < _LARGEST
            ),
            "refuses some meter rates; they are rounded, and a full link may pass a little more": (
                max(rates.least, rates.step) > 1
            ),
            "has meters that take no burst size; it picks its own": not self._features.takes_burst,
            "has meters that count nothing; what they drop is not seen": (
                not self._features.keeps_counters
            ),
        }
        return [sentence for sentence, holds in said.items() if holds]

    def make(self, allowance: Allowance, inherited: int | None = None) -> Meter | None:
        """The meter for an allowance, or None if the switch has none for it."""
        name, rate, burst = allowance
        counts_packets = name.purpose == PACKET_INS
        if counts_packets and not self._features.counts_packets:
            return None
        if name.purpose == CHANNEL and rate // 1000 > self._rates.most:
            return None  # A lower rate would cut the stream.
        if not counts_packets:
            rate = self._rates.nearest(rate // 1000, up=name.purpose == CHANNEL)
            burst = self._bursts.nearest(burst // 1000, up=True)
        id = self.ids.take(name, inherited, share=_DISPENSABLE.get(name.purpose, 1))
        self.ran_out |= id is None and name.purpose not in _DISPENSABLE
        if id is None:
            return None
        return Meter(
            id=id,
            rate=rate,
            burst=burst * self._features.takes_burst,
            counts_packets=counts_packets,
            keeps_counters=self._features.keeps_counters,
        )

    def adapt(self, meter: Meter, cause: Cause, accepted: Sequence[Meter]) -> bool:
        """Ask for less after a meter was refused. False if there is nothing left to give up."""
        features = self._features
        if meter.counts_packets:
            if cause is Cause.UNSUPPORTED and self._has_our_flags(meter):
                self._features = features._replace(counts_packets=False)
            return cause is Cause.UNSUPPORTED
        rates = [each.rate for each in accepted if not each.counts_packets]
        bursts = [each.burst for each in accepted if not each.counts_packets]
        if cause is Cause.UNSUPPORTED and meter.keeps_counters:
            self._features = features._replace(keeps_counters=False)
        elif cause is Cause.BAD_BURST and meter.burst and self._bursts.exclude(meter.burst, bursts):
            return True
        elif cause in (Cause.UNSUPPORTED, Cause.BAD_BURST) and meter.burst:
            self._features = features._replace(takes_burst=False)
        else:
            # Where the error names no cause, a rate above 1 Gbit/s is the likeliest.
            suspect = cause is Cause.BAD_RATE or (cause is Cause.OTHER and meter.rate > 10**6)
            return suspect and self._rates.exclude(meter.rate, rates)
        return True

    def _has_our_flags(self, meter: Meter) -> bool:
        features = self._features
        return (meter.keeps_counters, meter.burst > 0) == (
            features.keeps_counters,
            features.takes_burst,
        )
