"""Learning from probes which ports face hosts, which face switches, and which share a segment.

A cable needs a fresh probe in each direction. Hosts could pass each other their probes, so between
two edge ports ordinary frames must cross too, and two ports that both have hosts never make a link.
A segment is used through one link or one edge port. Any other port on it is blocked.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable

from densecast.network.cabling import Cabling
from densecast.network.links import Port
from densecast.network.ports import PortState
from densecast.network.probes import TEST_FRAME, Probe, probe_frame

MISSED_PROBES = 3
FRESH_SECONDS = 1.0
FORGET_SECONDS = 300.0

EMPTY_PORT_ROUNDS = 2
"""An edge port with no host may be a cable that does not forward yet. It is probed this often."""

EVERY_PORT_ROUNDS = 20

RECONNECT_SECONDS = 20.0
"""After a restart, switches get this long to come back. Open vSwitch waits up to 8 s."""


class Prober(Cabling):
    """Sends probes, and sets the roles of ports by where they arrive.

    `hosts_at` gives the MAC addresses of the hosts that show a port to be an edge.
    """

    def __init__(
        self,
        now: float,
        hosts_at: Callable[[Port], Iterable[str]],
        has_streams: Callable[[Port], bool],
    ) -> None:
        super().__init__()
        self._hosts_at = hosts_at
        self._has_streams = has_streams
        self._started = now
        self._rounds = 0
        self._heard: dict[Port, dict[Port, float]] = {}
        self._strays: dict[Port, float] = {}
        self._missed: dict[Port, int] = {}
        self._receiving: set[Port] = set()
        self._with_hosts: set[Port] = set()

    def restore(self, switch: int, ports: dict[int, PortState]) -> None:
        """Take a stored switch, which is away until it connects."""
        self.switches[switch] = ports
        self.offline_since[switch] = self._started
        for number, state in ports.items():
            self._port_macs[state.description.mac] += 1
            port = Port(switch, number)
            (self._maybe_empty if state.role == "edge" else self._facing_switches)[port] = state
            if state.linked:
                self._flood_tree.add(port, state)

    def hear(self, probe: Probe, port: Port, now: float) -> bool:
        """Take a genuine probe that arrived at `port`. False if it must have been replayed."""
        sender = probe.port
        here, there = self.state(port), self.state(sender)
        if not here or not there or sender == port or "down" in (here.role, there.role):
            return False
        expected = sender in (here.peer, here.shares_with)
        if not expected and not 0 <= now - probe.time <= FRESH_SECONDS:
            return False
        heard = self._heard.setdefault(port, {})
        if sender in heard and probe.time <= heard[sender]:
            return False
        heard[sender] = probe.time
        if here.linked and here.peer == sender:
            self._missed.pop(port, None)
        else:
            self._weigh(port, sender, now)
        return True

    def see_stray(self, port: Port, now: float) -> None:
        """Take note of a frame that may have come over a cable: ours, or another port's host's."""
        self._strays[port] = now
        self.news.probes.append(port)
        for sender in self._senders(port, now):
            if self._known(port).role in ("listening", "edge"):
                self._weigh(port, sender, now)

    def see_host_on_link(self, port: Port, mac: str) -> None:
        """Take note of IGMP or MLD at a trunk. No switch passes it on, so a host sits there."""
        if port not in self._with_hosts and mac not in self._port_macs:
            self._with_hosts.add(port)
            self.news.with_hosts.add(port)
            self.news.switches.add(port.switch)

    def see_traffic(self, port: Port, arriving: bool) -> None:
        """Note whether traffic arrives over a link. It stands in for probes lost to overload."""
        (self._receiving.add if arriving else self._receiving.discard)(port)

    def silent_switches(self) -> set[int]:
        """The switches that have not passed on the last probe sent to one of their links."""
        return {port.switch for port, missed in self._missed.items() if missed > 1}

    def probe_round(self, now: float, behind: Container[int], stalled: Container[int]) -> None:
        """Choose the ports to probe, and give up on those that have missed too many probes.

        No probe is missed at a switch that is `stalled`, or that the controller is `behind` with.
        Nor is one from a switch that is both, and so alive. One that is only stalled may be dead.
        """
        self._rounds += 1
        awaited = set()
        for switch, since in list(self.offline_since.items()):
            if now - since > FORGET_SECONDS:
                self.remove_switch(switch)
            elif since == self._started and now < since + RECONNECT_SECONDS:
                awaited.add(switch)
        self._probe_edges()
        for port, state in list(self._facing_switches.items()):
            peer = state.peer if state.linked else None
            if peer in self._receiving and port in self._receiving:
                self._missed.pop(port, None)
            elif state.role not in ("trunk", "blocked"):
                del self._facing_switches[port]
            else:
                if peer not in self._receiving:
                    self.news.probes.append(port)
                other = peer or state.shares_with
                if not other or port.switch in awaited or other.switch in awaited:
                    continue
                late = other.switch in behind and other.switch in stalled
                if late or port.switch in behind or port.switch in stalled:
                    continue
                (self._expect_over_link if peer else self._expect_on_segment)(port, other)

    def take_frames(self, key: bytes, now: float) -> list[tuple[Port, bytes]]:
        """Build the probes and test frames that are due, each with the port to send it from."""
        news = self.news
        frames = [(port, probe_frame(key, Probe(port, now))) for port in dict.fromkeys(news.probes)]
        frames += [(port, TEST_FRAME) for port in dict.fromkeys(news.tests)]
        news.probes.clear()
        news.tests.clear()
        return frames

    def _probe_edges(self) -> None:
        """Choose the empty edges whose turn it is, and all the ports of a few switches."""
        for switch, ports in self.switches.items():
            if (self._rounds + switch) % EVERY_PORT_ROUNDS == 0:
                for number, state in ports.items():
                    if state.role != "down":
                        self.news.probes.append(port := Port(switch, number))
                        self._maybe_empty[port] = state
        for port, state in list(self._maybe_empty.items()):
            if state.role != "edge" or self._has_hosts(port):
                del self._maybe_empty[port]
            elif (self._rounds + port.switch) % EMPTY_PORT_ROUNDS == 0:
                self.news.probes.append(port)

    def _weigh(self, port: Port, sender: Port, now: float) -> None:
        """Act on a probe that reached `port` from a port that it has no link with."""
        here, there = self._known(port), self._known(sender)
        if there.linked and not (here.linked and self._rank(port) < self._rank(sender)):
            self._block(port, sender)
            self._missed.pop(port, None)
        elif here.role == there.role == "blocked":
            return
        elif here.linked or port not in self._senders(sender, now):
            self.news.probes.append(port)  # The sender has yet to hear this port.
        else:
            self._meet(min(port, sender), max(port, sender), now)

    def _meet(self, a: Port, b: Port, now: float) -> None:
        """Link two ports whose probes have crossed both ways, or block one of them."""
        for end in (a, b):
            for sender in self._senders(end, now):
                if self._known(sender).linked:
                    self._block(end, sender)
                    return
        if self._known(a).role == "blocked":
            a, b = b, a
        first, second = self._known(a), self._known(b)
        blocked = second.role == "blocked"
        hosts = (blocked and second.had_hosts) or all(
            self._known(end).had_hosts or self._has_hosts(end) for end in (a, b)
        )
        crossed = any(now - FRESH_SECONDS <= self._strays[e] for e in self._strays.keys() & (a, b))
        if (hosts or first.role == second.role == "edge") and not (crossed or blocked):
            self.news.tests += (a, b)
        elif hosts or a.switch == b.switch:
            second.had_hosts = hosts
            self._block(b, a)
            self._missed.pop(b, None)
        else:
            self._plug(a, b)

    def _rank(self, end: Port) -> Port:
        """Of two links on one segment, the one with the lowest port stays."""
        return min(end, self._known(end).peer or end)

    def _senders(self, port: Port, now: float) -> list[Port]:
        """The working ports whose probes have just reached `port`."""
        fresh = [s for s, sent in self._heard.get(port, {}).items() if now - sent <= FRESH_SECONDS]
        return [end for end in fresh if (state := self.state(end)) and state.role != "down"]

    def _has_hosts(self, port: Port) -> bool:
        """Whether a port has hosts, not counting the network stacks of the switches' own ports."""
        return not all(map(self._port_macs.__contains__, self._hosts_at(port)))

    def _expect_over_link(self, port: Port, peer: Port) -> None:
        """Count a missed probe and drop the link after too many, unless traffic shows it works.

        No probe crosses a switch that is away. Its cable stays while traffic comes out of it, or
        while streams go in and none is due back.
        """
        away = self.offline_since
        one_way = peer.switch in away and self._has_streams(port) > self._has_streams(peer)
        if self._miss(port, excused=port in self._receiving or one_way or port.switch in away):
            for end in (port, peer):
                self._unlink(end)

    def _expect_on_segment(self, port: Port, other: Port) -> None:
        """Count a missed probe, and unblock a port that no longer hears the rest of its segment."""
        away = self.offline_since
        if self._miss(port, excused=port.switch in away or other.switch in away):
            del self._missed[port]
            self._listen(port, self._known(port))

    def _miss(self, port: Port, excused: bool) -> bool:
        """Count a round in which `port` has yet to hear a probe. True once there are too many."""
        if excused:
            self._missed.pop(port, None)
            return False
        missed = self._missed[port] = self._missed.get(port, 0) + 1
        return missed > MISSED_PROBES

    def _unlink(self, port: Port) -> PortState:
        """Take one end of a cable out of use, and forget all that it has heard."""
        self._missed.pop(port, None)
        self._heard.pop(port, None)
        self._strays.pop(port, None)
        self._receiving.discard(port)
        return super()._unlink(port)
