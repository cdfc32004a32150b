"""Traffic as a whole: counters in; rates and loads to the ledger, and limits to the switches."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable

from densecast.engine.clock import EngineClock
from densecast.engine.noted import take
from densecast.engine.notices import Notices
from densecast.engine.output import Poll, Submit
from densecast.engine.settings import Settings
from densecast.engine.timers import is_large
from densecast.engine.traffic.counters import PortCounters, PortReadings, SourceCounters
from densecast.engine.traffic.limits import Limiter
from densecast.engine.traffic.loads import Loads
from densecast.engine.traffic.policing import Policing
from densecast.engine.traffic.polling import Asked, Rounds
from densecast.engine.traffic.rates import SourceRates
from densecast.engine.traffic.sources import SourceTable
from densecast.engine.traffic.squeezes import Squeezes
from densecast.engine.traffic.starts import Starts
from densecast.engine.traffic.stops import Stops
from densecast.engine.traffic.succession import Succession
from densecast.ledger.reading import LedgerView
from densecast.ledger.view import Changes
from densecast.network.lans import Lans
from densecast.network.links import Port


class LiveTraffic:
    """Owns the sources and the meters' rates, and measures both by polling the switches."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        ledger: LedgerView,
        submit: Submit,
        lans: Lans,
    ) -> None:
        self._clock, self._settings, self._bypass = clock, settings, ledger.bypass
        readings: dict[int, PortReadings] = {}
        self.polls: list[Poll] = []
        self.sources = sources = SourceTable(
            clock, settings, notices, ledger.channels, submit, lans
        )
        self.limiter = limiter = Limiter(ledger.network)
        self.policing = Policing(clock, settings, sources, limiter)
        self.squeezes = Squeezes(clock, limiter)
        self.loads = Loads(
            clock, ledger.network, submit, readings, limiter, self.policing.passing_bps
        )
        self._rates = SourceRates(clock, settings, sources, readings)
        self._starts = Starts(clock, settings, sources, self.policing)
        self._stops = Stops(clock, sources, readings)
        self._succession = Succession(clock, submit, sources)
        self._rounds = Rounds()
        self._ports_asked, self._flows_asked = Asked(), Asked()

    def step(self, switches: Collection[int], behind: Container[int]) -> bool:
        """Act on the counters that have come, and ask for more. True once in each poll interval."""
        now, interval = self._clock.now, self._settings.config.links.poll_interval
        self.loads.conclude(self._rounds.take_answered(now))
        if ticks := self._rounds.take_tick(now):
            self.limiter.loosen(behind)
            self.squeezes.step()
            self.sources.expire()
        batch, may_rest = self._rounds.next_batch(switches, now, interval), is_large(switches)
        if polls := [poll for switch in batch if (poll := self._poll(switch, may_rest))]:
            for switch in self.limiter.share_flooding([poll.switch for poll in polls]):
                self.squeezes.suspect(Port(switch, 0))
            self._ask(polls, is_poll=True)
        self._succession.step()
        contested = [self.sources.by_number[number] for number in self.sources.moves.contested()]
        looks = self._stops.switches_to_ask([*contested, *self._succession.watched()])
        self._ask([Poll(switch, sources=True, meters=False) for switch in looks], is_poll=False)
        return ticks

    def count_ports(self, switch: int, counters: PortCounters) -> Iterable[tuple[Port, bool]]:
        """Take a switch's port counters, and say whether traffic comes in over each link."""
        self._starts.hear_answer(switch)
        self._stops.read_ports(switch, counters)
        return self.loads.read(switch, counters) if self._ports_asked.take_is_poll(switch) else ()

    def count_sources(self, switch: int, counters: Iterable[SourceCounters]) -> None:
        """Take the counters of the flows at which streams enter a switch."""
        counters = list(counters)
        self._stops.read_flows(switch, counters)
        if self._flows_asked.take_is_poll(switch):
            for source in self._rates.read(switch, counters):
                self.policing.judge(source)
        else:
            self._succession.step()

    def count_drops(self, meter: Port, dropped_bytes: int) -> None:
        """Take the counter of a link's meter or, as port 0, that of a switch's flooded frames."""
        self.loads.read_drops(meter, dropped_bytes)
        self.squeezes.read(meter, dropped_bytes)

    def apply_ledger_changes(self, changes: Changes) -> tuple[set[int], dict[int, set[int]]]:
        """Set the meters and limits of the trees that the ledger has changed.

        Returns the stale flows: whole channels by number, and some switches of other channels.
        """
        sources, hops = self.sources, {}
        whole = take(sources.reset)
        bypasses = filter(None, map(self._bypass, changes.bypasses))
        for id in changes.channels.union(*[bypass.channels for bypass in bypasses]):
            if (source := sources.by_channel.get(id)) is None:
                self.policing.forget(id)
                continue
            self.policing.revise(source)
            self._succession.note_change(id[1:])
            if sources.booked(source).protect:  # Its bypasses reach further than the change.
                whole.add(source.number)
            elif id in changes.hops:
                hops[source.number] = changes.hops[id]
        self.limiter.tighten(changes.reservations | changes.links | changes.link_records)
        starting = sorted(self._starts.switches_to_ask())
        self._ask([Poll(switch, sources=False, meters=False) for switch in starting], is_poll=False)
        for number in take(sources.starting.changed):
            if number in sources.by_number and number not in sources.starting:
                hops.setdefault(number, set()).add(sources.by_number[number].port.switch)
        policed = filter(None, map(sources.by_channel.get, self.policing.take_changes()))
        return whole | {source.number for source in policed}, hops

    def _ask(self, polls: list[Poll], is_poll: bool) -> None:
        for poll in polls:
            self._ports_asked.note(poll.switch, is_poll)
            if poll.sources:
                self._flows_asked.note(poll.switch, is_poll)
        self.polls += polls

    def _poll(self, switch: int, may_rest: bool) -> Poll | None:
        """What is worth reading at a switch in this round, if anything.

        Flow counters are most of a poll's cost. A source at its declared rate can only slow down,
        which does no harm if it is seen late, so it is read in every second round.
        """
        turn = self._rounds.number + switch
        is_due, has_sources = turn % 2 == 1, switch in self.sources.at_switch
        sources = has_sources and (is_due or not self._rates.is_settled(switch))
        meters = self.policing.is_due(switch, turn, may_rest) or self.loads.is_contended(switch)
        meters = meters or self.squeezes.is_due(switch)
        if is_due or sources or meters or not may_rest or self.loads.is_restless(switch):
            return Poll(switch, sources=sources, meters=meters)
        return None
