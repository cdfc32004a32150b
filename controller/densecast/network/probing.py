"""Learning from probes which ports face hosts, which face switches, and which share a segment.

A cable needs a fresh probe in each direction. Hosts could pass each other their probes, so between
two edge ports ordinary frames must cross too, and two ports that both have hosts never make a link.
A segment is used through one link or one edge port. Any other port on it is blocked.

A switch that is away passes on no probe, but its flows still send echo probes back. Those show
whether its cables work, and keep a port that leads to it from being taken for an edge.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

from densecast.network.cabling import LISTENING_STEPS
from densecast.network.indexes import include
from densecast.network.links import Port
from densecast.network.ports import PortState
from densecast.network.probes import TEST_FRAME, Probe, probe_frame
from densecast.network.watch import RESTING_ROUNDS, CableWatch

FRESH_SECONDS = 1.0


EVERY_PORT_ROUNDS = 20
"""Every port of a switch is probed this often."""


class Prober(CableWatch):
    """Sends probes, and sets the roles of ports by where they arrive.

    `hosts_at` gives the MAC addresses of the hosts that show a port to be an edge.
    """

    def __init__(self, hosts_at: Callable[[Port], Iterable[str]]) -> None:
        super().__init__()
        self._hosts_at = hosts_at
        self._heard: dict[Port, dict[Port, float]] = {}
        self._strays: dict[Port, float] = {}
        self._with_hosts: set[Port] = set()
        self._heard_late: dict[int, set[Port]] = {}  # By switch.

    def hear(self, probe: Probe, port: Port, now: float) -> bool:
        """Take a genuine probe that arrived at `port`. False if it may have been replayed.

        One that is only late shows nothing either, but the port is probed again at its next turn.
        """
        sender = probe.port
        here, there = self.state(port), self.state(sender)
        if not here or not there or sender == port or "down" in (here.role, there.role):
            return False
        expected = sender in (here.peer, here.shares_with)
        if not expected and not 0 <= now - probe.time <= FRESH_SECONDS:
            self._heard_late.setdefault(port.switch, set()).add(port)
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

    def hear_echo(self, port: Port, reply: bytes, now: float) -> None:
        """Take a port's own echo probe, with the address that the far switch gave it."""
        here, switch = self.state(port), self._by_echo_reply.get(reply)
        if here is None or switch is None or here.role in ("down", "blocked"):
            return
        was = here.last_peer if here.last_peer and here.last_peer.switch == switch else None
        there = self.state(was) if was else None
        if here.linked:
            if was:
                self._note_echo(port)
            if was and not here.echoes:
                here.echoes = True
                self.news.echoed.add(port.switch)
        elif was and there and there.last_peer == port and switch in self.offline_since:
            self._plug(port, was)
        elif here.role != "trunk" and not (self._senders(port, now) or self._has_hosts(port)):
            if here.role == "edge":
                self._unplug(port, here)
                self._listen(port, here)
            self.listening[port] = LISTENING_STEPS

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

    def probe(
        self, switch: int, round: int, *, is_read: bool, is_stalled: bool, rests: bool
    ) -> None:
        """Choose a connected switch's ports to probe, and give up on those that miss too many.

        A probe is missed only if it could have been heard, so only if all that the switch has said
        `is_read`. One that `is_stalled` is passed over, since more work would put it further
        behind. `rests` lets sound cables rest, and edge ports with no host too.
        """
        turn = round + switch
        include(self._passed_over, switch, is_stalled)
        if is_read:
            self._wake_unanswered(switch)
        if not is_stalled:
            self._probe_ports(switch, turn, is_read, rests)
        if turn % RESTING_ROUNDS == 1:
            self._check_resting(switch)

    def take_frames(self, key: bytes, now: float) -> list[tuple[int, tuple[int, ...], bytes]]:
        """Build the probes and test frames that are due, each after its switch and its ports.

        An echo comes back by the port that it left by, so one frame does for a whole switch.
        """
        news = self.news
        if not (news.probes or news.echoes or news.tests):
            return []
        ports, tests = dict.fromkeys(news.probes), dict.fromkeys(news.tests)
        echoing: dict[int, list[int]] = {}
        for switch, number in dict.fromkeys([*news.echoes, *filter(self._needs_echo, ports)]):
            echoing.setdefault(switch, []).append(number)
        news.probes, news.echoes, news.tests = [], [], []
        frames: list[tuple[int, tuple[int, ...], bytes]]
        frames = [(port.switch, port[1:], probe_frame(key, Probe(port, now))) for port in ports]
        for switch, numbers in echoing.items():
            echo = probe_frame(key, Probe(Port(switch, 0), now, "echo"))
            frames.append((switch, tuple(numbers), echo))
        return frames + [(port.switch, port[1:], TEST_FRAME) for port in tests]

    def _probe_ports(self, switch: int, turn: int, is_read: bool, rests: bool) -> None:
        watched, is_due = self._watched[switch], turn % RESTING_ROUNDS == 1
        self.news.probes += sorted(self._heard_late.pop(switch, ()))
        if turn % EVERY_PORT_ROUNDS == 1:
            states = self.switches[switch].items()
            up = {Port(switch, number): state for number, state in states if state.role != "down"}
            watched.update({port: up[port] for port in up if port not in self._resting})
            self.news.probes += up
        for port, state in list(watched.items()):
            if state.role in ("trunk", "blocked"):
                if not (rests and is_due and self._rest_if_sound(port, state)):
                    self._expect(port, state, is_read)
            elif state.role != "edge" or rests or self._has_hosts(port):
                del watched[port]
            elif is_due:  # With no host, it may be a cable that does not forward yet.
                self.news.probes.append(port)

    def _needs_echo(self, port: Port) -> bool:
        """Whether the switch that a port may lead to might not pass on a plain probe."""
        state = self.state(port)
        if state is None or state.role == "blocked":
            return False
        if state.linked and state.peer:
            is_late = self._missed.get(port, 0) > 1 or not self._sends_probes(state.peer.switch)
            return is_late or not state.echoes
        all_connected = len(self.switches) - len(self.offline_since) == len(self._by_echo_reply)
        is_unanswered = self.listening.get(port, LISTENING_STEPS) < LISTENING_STEPS
        return is_unanswered or not all_connected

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

    def _unlink(self, port: Port) -> PortState:
        """Take one end of a cable out of use, and forget all that it has heard."""
        self._heard.pop(port, None)
        self._strays.pop(port, None)
        self._heard_late.get(port.switch, set()).discard(port)
        return super()._unlink(port)
