"""Telling when a cable has stopped working, though its ports are still up.

Each end expects a probe from the other in every round. In a large network that is most of an idle
controller's work, so a sound cable there *rests*: one end checks both directions with an echo
probe, in every second round. An echo that is lost wakes the cable, with the rounds since the last
one counted as missed. So a failure is noticed as soon as it would have been without the rest.
"""

from __future__ import annotations

from collections import defaultdict

from densecast.network.cabling import Cabling
from densecast.network.links import Port
from densecast.network.ports import PortState

MISSED_PROBES = 3
RESTING_ROUNDS = 2


class CableWatch(Cabling):
    """Counts the probes that trunks and blocked ports miss, and acts when they are too many."""

    def __init__(self) -> None:
        super().__init__()
        self._missed: dict[Port, int] = {}
        self._receiving: set[Port] = set()
        self._resting: set[Port] = set()
        self._passed_over: set[int] = set()  # The switches that were stalled at their last turn.
        # By switch: the ends that check a resting cable, and whether each awaits its echo.
        self._checking: defaultdict[int, dict[Port, bool]] = defaultdict(dict)

    def disconnect(self, switch: int, now: float) -> None:
        super().disconnect(switch, now)
        self._passed_over.discard(switch)
        for number in self.switches.get(switch, ()):
            self._receiving.discard(Port(switch, number))
            self._wake(Port(switch, number))

    def see_traffic(self, port: Port, arriving: bool) -> None:
        """Note whether traffic arrives over a link. It stands in for probes lost to overload."""
        (self._receiving.add if arriving else self._receiving.discard)(port)

    def resting_peer(self, port: Port) -> Port | None:
        """The other end of a port's cable, if that cable is resting."""
        return self._known(port).peer if port in self._resting else None

    def silent_switches(self) -> set[int]:
        """The switches that have not passed on the last probe sent to one of their links."""
        return {port.switch for port, missed in self._missed.items() if missed > 1}

    def _sends_probes(self, switch: int) -> bool:
        return switch not in self.offline_since and switch not in self._passed_over

    def _note_echo(self, port: Port) -> None:
        """Take an echo probe that has come back over a port's link."""
        self._missed.pop(port, None)
        if port in self._checking[port.switch]:
            self._checking[port.switch][port] = False

    def _rest_if_sound(self, port: Port, state: PortState) -> bool:
        """Let a cable rest if this is its lower end, and both ends hear probes and send echoes."""
        peer = state.peer
        if not (peer and state.linked and state.echoes and port < peer) or port in self._missed:
            return False
        if not self._sends_probes(peer.switch) or not self._known(peer).echoes:
            return False
        if self._missed.get(peer, 0) > 1:  # One may still be on its way.
            return False
        for end in (port, peer):
            self._resting.add(end)
            self._missed.pop(end, None)
            self._watched[end.switch].pop(end, None)
        self._checking[port.switch][port] = False
        return True

    def _wake_unanswered(self, switch: int) -> None:
        """Wake the cables whose echo has not come back to a switch, and probe them at once.

        One between two stalled switches rests on, since neither could show that it has failed.
        """
        for port in [port for port, awaited in self._checking[switch].items() if awaited]:
            peer = self.resting_peer(port)
            if self._sends_probes(switch) or (peer and self._sends_probes(peer.switch)):
                for end in self._wake(port):
                    self._missed[end] = RESTING_ROUNDS
                    self.news.probes.append(end)

    def _check_resting(self, switch: int) -> None:
        """Send an echo probe over each cable that a switch checks, unless traffic proves it."""
        checking, receiving = self._checking[switch], self._receiving
        for port in checking:
            if port not in receiving or self._known(port).peer not in receiving:
                checking[port] = True
                self.news.echoes.append(port)

    def _wake(self, port: Port) -> list[Port]:
        """If a port's cable is resting, have both its ends watched again, and list them."""
        ends = [port, peer] if (peer := self.resting_peer(port)) else []
        for end in ends:
            self._resting.remove(end)
            self._checking[end.switch].pop(end, None)
            self._watched[end.switch][end] = self._known(end)
        return ends

    def _expect(self, port: Port, state: PortState, hears: bool) -> None:
        """Probe a port that faces a switch, and count the probe that it should hear in return.

        Traffic stands in for a probe. None is expected from a switch that is away or was passed
        over, unless it is known to send echoes.
        """
        peer = state.peer if state.linked else None
        if port in self._receiving:
            self._missed.pop(port, None)
        if peer not in self._receiving or port in self._missed:
            self.news.probes.append(port)
        other = peer or state.shares_with
        if other and hears and port not in self._receiving:
            if self._sends_probes(other.switch) or (peer and state.echoes):
                self._miss(port, peer)
            else:
                self._missed.pop(port, None)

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

    def _plug(self, a: Port, b: Port) -> None:
        for end in (a, b):
            self._wake(end)
        super()._plug(a, b)

    def _unlink(self, port: Port) -> PortState:
        self._wake(port)
        self._missed.pop(port, None)
        self._receiving.discard(port)
        return super()._unlink(port)
