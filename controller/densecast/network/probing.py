"""Learning from probes which ports face hosts, which face switches, and which share a segment.

A cable needs a fresh probe in each direction. Hosts could pass each other their probes, so between
two edge ports ordinary frames must cross too, and two ports that both have hosts never make a link.
A segment is used through one link or one edge port. Any other port on it is blocked.

A switch that is away passes on no probe, but its flows still send echo probes back. Those show
whether its cables work, and keep a port that leads to it from being taken for an edge.
"""

from __future__ import annotations

from collections.abc import Callable, Container, Iterable

from densecast.network.cabling import LISTENING_STEPS, Cabling
from densecast.network.links import Port
from densecast.network.ports import PortState
from densecast.network.probes import TEST_FRAME, Probe, probe_frame

MISSED_PROBES = 3
FRESH_SECONDS = 1.0

EMPTY_PORT_ROUNDS = 2
"""An edge port with no host may be a cable that does not forward yet. It is probed this often."""

EVERY_PORT_ROUNDS = 20


class Prober(Cabling):
    """Sends probes, and sets the roles of ports by where they arrive.

    `hosts_at` gives the MAC addresses of the hosts that show a port to be an edge.
    """

    def __init__(self, hosts_at: Callable[[Port], Iterable[str]]) -> None:
        super().__init__()
        self._hosts_at = hosts_at
        self._heard: dict[Port, dict[Port, float]] = {}
        self._strays: dict[Port, float] = {}
        self._missed: dict[Port, int] = {}
        self._receiving: set[Port] = set()
        self._with_hosts: set[Port] = set()

    def disconnect(self, switch: int, now: float) -> None:
        super().disconnect(switch, now)
        self._receiving -= {Port(switch, number) for number in self.switches.get(switch, ())}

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

    def hear_echo(self, port: Port, reply: bytes, now: float) -> bool:
        """Take a port's own echo probe, with the address that the far switch gave it.

        True if that is the first sign that the switch on this link sends echoes.
        """
        here, switch = self.state(port), self._by_echo_reply.get(reply)
        if here is None or switch is None or here.role in ("down", "blocked"):
            return False
        was = here.last_peer if here.last_peer and here.last_peer.switch == switch else None
        there = self.state(was) if was else None
        if here.linked:
            if was is None:
                return False
            self._missed.pop(port, None)
            known, here.echoes = here.echoes, True
            return not known
        if was and there and there.last_peer == port and switch in self.offline_since:
            self._plug(port, was)
        elif here.role != "trunk" and not (self._senders(port, now) or self._has_hosts(port)):
            if here.role == "edge":
                self._unplug(port, here)
                self._listen(port, here)
            self.listening[port] = LISTENING_STEPS
        return False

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

    def probe(
        self, switch: int, round: int, behind: Container[int], stalled: Container[int]
    ) -> None:
        """Choose a connected switch's ports to probe, and give up on those that miss too many.

        A probe is missed only if it could have been heard: not at a switch that is `stalled`, or
        whose messages the controller is `behind` with.
        """
        watched, hears = self._watched[switch], switch not in behind and switch not in stalled
        if (round + switch) % EVERY_PORT_ROUNDS == 0:
            states = self.switches[switch].items()
            watched.update({Port(switch, n): state for n, state in states if state.role != "down"})
            self.news.probes += watched
        for port, state in list(watched.items()):
            if state.role in ("trunk", "blocked"):
                self._expect(port, state, hears, stalled)
            elif state.role != "edge" or self._has_hosts(port):
                del watched[port]
            elif (round + switch) % EMPTY_PORT_ROUNDS == 0:
                self.news.probes.append(port)

    def take_frames(self, key: bytes, now: float) -> list[tuple[Port, bytes]]:
        """Build the probes and test frames that are due, each with the port to send it from."""
        ports, tests = dict.fromkeys(self.news.probes), dict.fromkeys(self.news.tests)
        self.news.probes.clear()
        self.news.tests.clear()
        probes = [Probe(port, now) for port in ports]
        probes += [Probe(port, now, "echo") for port in ports if self._needs_echo(port)]
        frames = [(probe.port, probe_frame(key, probe)) for probe in probes]
        return frames + [(port, TEST_FRAME) for port in tests]

    def _needs_echo(self, port: Port) -> bool:
        """Whether the switch that a port may lead to might not pass on a plain probe."""
        state = self.state(port)
        if state is None or state.role == "blocked":
            return False
        if state.linked and state.peer:
            is_late = self._missed.get(port, 0) > 1 or state.peer.switch in self.offline_since
            return is_late or not state.echoes
        all_connected = len(self.switches) - len(self.offline_since) == len(self._by_echo_reply)
        is_unanswered = self.listening.get(port, LISTENING_STEPS) < LISTENING_STEPS
        return is_unanswered or not all_connected

    def _expect(self, port: Port, state: PortState, hears: bool, stalled: Container[int]) -> None:
        """Probe a port that faces a switch, and count the probe that it should hear in return.

        Traffic stands in for a probe. None is expected from a switch that cannot be seen, unless
        it is known to send echoes.
        """
        peer = state.peer if state.linked else None
        if port in self._receiving:
            self._missed.pop(port, None)
        if peer not in self._receiving or port in self._missed:
            self.news.probes.append(port)
        other = peer or state.shares_with
        if other and hears and port not in self._receiving:
            unseen = other.switch in self.offline_since or other.switch in stalled
            if unseen and not (peer and state.echoes):
                self._missed.pop(port, None)
            else:
                self._miss(port, peer)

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
        return not all(map(self.is_port_mac, self._hosts_at(port)))

    def _miss(self, port: Port, peer: Port | None) -> None:
        """Count a round in which a port has yet to hear a probe, and act if there are too many.

        A link to `peer` has then failed. A blocked port is alone on its segment, and is freed.
        """
        self._missed[port] = self._missed.get(port, 0) + 1
        if self._missed[port] <= MISSED_PROBES:
            return
        if peer:
            for end in (port, peer):
                self._unlink(end)
        else:
            del self._missed[port]
            self._listen(port, self._known(port))

    def _unlink(self, port: Port) -> PortState:
        """Take one end of a cable out of use, and forget all that it has heard."""
        self._missed.pop(port, None)
        self._heard.pop(port, None)
        self._strays.pop(port, None)
        self._receiving.discard(port)
        return super()._unlink(port)
