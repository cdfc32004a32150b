"""Keeps the ledger's links in line with the cables that probes have found, and the settings."""

from __future__ import annotations

from densecast.engine.clock import EngineClock
from densecast.engine.noted import Noted
from densecast.engine.notices import Notices
from densecast.engine.output import Submit
from densecast.engine.settings import Settings
from densecast.engine.topology.probes import Probes
from densecast.inputs.units import format_rate
from densecast.ledger.events import LinkSet, LinksLost, LoadMeasured, PortLimitSet
from densecast.network.cabling import Cabling
from densecast.network.links import Network, Port
from densecast.network.ports import PortState

ASSUMED_SPEED_BPS = 100_000_000
_TERMS = ("capacity_bps", "open", "stream_share", "cost", "delay", "names", "failover")


class Wiring:
    """Each method takes the switches whose ports have changed, and looks at no others.

    `failed` has the cables that have stopped working, until one of their ports is in a link again.
    `fails_over` has what is known of each switch's fast-failover groups. `costs` has those
    that were set through the API, each under one end of its cable.
    """

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        network: Network,
        submit: Submit,
        ports: Cabling,
        probes: Probes,
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._network, self._submit, self._ports = network, submit, ports
        self._bridges, self._delays = probes.bridges, probes.delays
        self.failed: dict[tuple[Port, Port], float] = {}
        self.fails_over: dict[int, bool] = {}
        self.costs: Noted[Port, float] = Noted()
        self._last_other_bps: dict[Port, int] = {}

    def delay(self, tail: Port, head: Port) -> float | None:
        """A link's delay: as configured, or else as measured, if it has been."""
        configured = self._settings.links.delay(tail, head)
        return self._delays.of(tail, head) if configured is None else configured

    def set_cost(self, port: Port, cost: float | None) -> None:
        """Give the cable at a port a cost both ways, or with None the configured one again.

        Raises LookupError if the port has never had a cable.
        """
        state = self._ports.state(port)
        peer = (state.peer or state.last_peer) if state else None
        if not peer and port not in self.costs:
            raise LookupError(f"{self._settings.place(port)} has no link to another switch")
        if peer:
            self.costs.put(peer, None)
        self.costs.put(port, cost)
        self._ports.review_with_neighbours(port.switch)
        what = "its configured cost again" if cost is None else f"the cost {cost:g}"
        self._notices.note(f"the link at {self._settings.place(port)} has {what}")

    def remove_links(self, switches: list[int]) -> list[Port]:
        """Tell the ledger of the links that have lost their cable, and list them."""
        links = [link for switch in switches for link in self._network.out_of.get(switch, ())]
        joins = self._ports.joins
        lost = [link.tail for link in links if not (link.faces_host or joins(link.tail, link.head))]
        if lost:
            self._last_other_bps |= {port: self._network.links[port].other_bps for port in lost}
            self._submit(LinksLost(self._clock.now, lost))
        for port in lost:
            self._bridges.forget(port)
            self._delays.forget_cable(port)
            self._notices.note(f"the link from {self._settings.place(port)} is down")
        return lost

    def set_links(self, switches: list[int]) -> list[Port]:
        """Tell the ledger of the links that are new or have changed, and list the new ones."""
        added = []
        for switch in switches:
            for number, state in self._ports.switches.get(switch, {}).items():
                tail = Port(switch, number)
                if state.linked and state.peer:
                    if tail not in self._network.links:
                        added.append(tail)
                    self._set_link(tail, state.peer, state)
                elif state.last_peer:
                    ends = min(tail, state.last_peer), max(tail, state.last_peer)
                    self.failed.setdefault(ends, self._clock.now)
        # Until it is measured again, a link that returns is taken to carry what it last did.
        if loads := [(port, bps) for port in added if (bps := self._last_other_bps.pop(port, 0))]:
            self._submit(LoadMeasured(self._clock.now, loads))
        self.failed = {ends: at for ends, at in self.failed.items() if self._is_missing(ends)}
        return added

    def limit_host_ports(self, switches: list[int]) -> list[Port]:
        """Tell the ledger of host ports whose configured capacity has changed, and list them."""
        network, changed = self._network, []
        for switch in switches:
            states = self._ports.switches.get(switch, {})
            limited = {out.tail.number for out in network.out_of.get(switch, ()) if out.faces_host}
            for number in sorted(limited.union(self._ports.of(switch, "edge"))):
                port = Port(switch, number)
                faces_hosts = number in states and states[number].role != "trunk"
                capacity_bps = self._settings.links.capacities.get(port, 0) if faces_hosts else 0
                share = self._settings.links.stream_share(port) if capacity_bps else 0.0
                link = network.links.get(port)
                held = (link.capacity_bps, link.stream_share) if link else (0, 0.0)
                if held != (capacity_bps, share):
                    self._submit(PortLimitSet(self._clock.now, port, capacity_bps, share))
                    changed.append(port)
        return changed

    def _is_missing(self, ends: tuple[Port, Port]) -> bool:
        """Whether a cable that failed is still expected, since its ports have no other use."""
        states = [self._ports.state(end) for end in ends]
        return all(state and not state.linked and state.role != "blocked" for state in states)

    def _set_link(self, tail: Port, head: Port, state: PortState) -> None:
        link = self._network.links.get(tail)
        delay = self.delay(tail, head) if self._settings.weighs_delay else 0.0
        if delay is None:  # After a restart, the stored one holds until probes have crossed.
            delay = link.delay if link else 0.0
        as_before = link.failover if link else True
        wanted = LinkSet(
            self._clock.now,
            tail,
            head,
            capacity_bps=self._capacity_bps(tail, state),
            # Nothing new can be installed on a switch that is away, but what it has keeps flowing.
            open=self._ports.online(tail.switch) and self._ports.online(head.switch),
            stream_share=self._settings.links.stream_share(tail),
            cost=self._cost(tail, head),
            delay=delay,
            failover=all(self.fails_over.get(end.switch, as_before) for end in (tail, head)),
            names=(self._settings.name(tail.switch), self._settings.name(head.switch)),
        )
        if not wanted.open:
            self._bridges.forget(tail)
        elif link is None or not link.open:
            self._bridges.examine(tail, head)
        if link is None or any(getattr(link, key) != getattr(wanted, key) for key in _TERMS):
            self._submit(wanted)

    def _cost(self, tail: Port, head: Port) -> float:
        configured = self._settings.links.cost(tail, head)
        return self.costs.get(tail, self.costs.get(head, configured))

    def _capacity_bps(self, port: Port, state: PortState) -> int:
        """A link's capacity: as configured, or else as its port reports, or else a guess."""
        configured = (
            self._settings.links.capacities.get(port) or self._settings.config.links.capacity
        )
        if capacity_bps := configured or state.description.speed_bps:
            return capacity_bps
        self._notices.note_once(
            f"{self._settings.place(port)} reports no speed; "
            f"assuming {format_rate(ASSUMED_SPEED_BPS)}. Set links.capacity or links.ports"
        )
        return ASSUMED_SPEED_BPS
