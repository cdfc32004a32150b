"""Draining a cable or a switch, so that it can be unplugged, and what that would do."""

from __future__ import annotations

from typing import NamedTuple

from densecast.engine.clock import EngineClock
from densecast.engine.membership.subscriptions import Denied
from densecast.engine.output import Submit
from densecast.engine.settings import Settings
from densecast.engine.topology.hosts import Host
from densecast.engine.topology.topology import LiveTopology
from densecast.inputs.errors import quoted
from densecast.ledger.events import ChannelId, DrainSet, Part
from densecast.ledger.ledger import Ledger
from densecast.ledger.reading import LedgerView
from densecast.ledger.request import Request, dearest_first
from densecast.ledger.restoring import twin_of
from densecast.network.links import Network, Port


class Forecast(NamedTuple):
    """What a drain does to channels, to viewers, and to hosts that have no other way.

    Those `stranded` hosts keep their unicast and broadcast until the part is unplugged.
    """

    moved: list[ChannelId]
    cut_off: list[Request]
    unprotected: list[ChannelId]
    stranded: list[Host]


class Maintenance:
    """The ledger holds the drains and moves the streams. Routes and the flooding tree follow."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        ledger: Ledger,
        submit: Submit,
        topology: LiveTopology,
    ) -> None:
        self._clock, self._settings, self._ledger = clock, settings, ledger
        self._submit, self._ports, self._hosts = submit, topology.ports, topology.hosts

    def part_called(self, name: str, number: int | None) -> Part:
        """A switch, or the cable at one of its ports. Raises `Denied` if there is none.

        A part that is drained is found even if it has been unplugged and forgotten.
        """
        switches = self._settings.switches_called(name)
        for part in self._ledger.network.drains:
            if any(Port(switch, number or 0) in part for switch in switches):
                return part
        if (switch := next((s for s in switches if s in self._ports.switches), None)) is None:
            raise Denied("unknown", f"no switch is called {quoted(name)}")
        port = Port(switch, number or 0)
        if not number:
            return (port,)
        if (state := self._ports.state(port)) and (peer := state.peer or state.last_peer):
            return min(port, peer), max(port, peer)
        raise Denied("unknown", f"{self._settings.place(port)} has no link to another switch")

    def forecast(self, part: Part) -> Forecast:
        """What draining a part would do now. It is tried on a twin of the ledger."""
        twin = twin_of(self._ledger)
        twin.apply(DrainSet(self._clock.now, part, True))
        twin.finish_repairs()
        decisions = twin.take_changes().decisions
        rerouted = {d.channel for d in decisions if d.verdict in ("moved", "admitted")}
        cut_off = [r for r in self._ledger.requests() if _is_cut_off(r, twin, part)]
        channels = self._ledger.channels
        return Forecast(
            moved=sorted(rerouted),
            cut_off=sorted(cut_off, key=dearest_first),
            unprotected=[
                id
                for id in self._ledger.channel_ids
                if twin.unprotected(twin.channels[id])
                and not self._ledger.unprotected(channels[id])
            ],
            stranded=self._stranded(twin.network, part),
        )

    def set_drain(self, part: Part, drained: bool) -> None:
        """Drain a part, whoever is cut off, or undrain it."""
        self._submit(DrainSet(self._clock.now, part, drained))
        self._ports.review(end.switch for end in part if end.switch in self._ports.switches)

    def _stranded(self, network: Network, part: Part) -> list[Host]:
        """The hosts that reach the larger side of the network only through a part."""
        if len(part) == 1:
            ends = [link.head.switch for link in network.out_of.get(part[0].switch, ())]
        else:
            ends = [end.switch for end in part]
        largest, *smaller = sorted(map(network.hops_from, ends), key=len, reverse=True) or [{}]
        apart = {end.switch for end in part if not end.number}.union(*smaller).difference(largest)
        return sorted(
            [host for host in self._hosts.by_id.values() if host.port.switch in apart],
            key=lambda host: (host.port, host.id),
        )


def _is_cut_off(request: Request, twin: LedgerView, part: Part) -> bool:
    """Whether a viewer that is served would not be, once a drained part is unplugged."""
    if request.status != "admitted":
        return False
    after = twin.request(request.channel, request.receiver)
    return not after or after.status != "admitted" or (request.switch, 0) in part
