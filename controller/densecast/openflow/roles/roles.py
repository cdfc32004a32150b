"""Claiming switches as their master, and handing the fabric only those that accept the claim."""

from __future__ import annotations

import logging
import math
import struct
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from densecast.engine.view import View
from densecast.openflow.connection import Event, Phase, SwitchConnection
from densecast.openflow.fabric import Fabric
from densecast.openflow.roles.generation import SLOWEST_PACE, UNCLAIMED, Generation
from densecast.openflow.roles.reports import HeldReports
from densecast.openflow.ryu import ofp
from densecast.openflow.wire.changes import role_request
from densecast.openflow.wire.errors import Cause
from densecast.openflow.wire.incoming import ErrorReply, PacketIn, RoleReply
from densecast.openflow.wire.packed import Packed

log = logging.getLogger("densecast")

# Time is counted in steps of a tenth of a second, which do not pass while the controller hangs.
BEAT_STEPS, SWITCHES_IN_A_BEAT = 10, 100
"""How often a master raises its generation id, and the most switches that it tells each time."""

WATCH_STEPS = 5
"""How often a controller reads the id on a switch that another has claimed."""

ANSWER_STEPS = 20
"""A switch that ignores the first role request for this long is taken to have no roles."""

TAKEOVER_STEPS = 10
"""How long a new leader holds reports back for switches that it has yet to read. Until then their
links take no new streams, and a join would be turned down for want of them."""

PATIENCE_STEPS, MOST_PATIENCE_STEPS = 30, 3000
"""How long another's id must stand still, at the quickest pace, before the switch is claimed. The
wait doubles each time that we lose the switch: a controller of another kind never raises its id."""

LEADERLESS_STEPS = 50
"""How long the ids must stand still, beyond two beats, before a standby says that nobody leads."""

_HEAR_AS_A_SLAVE = Packed(ofp.OFPT_SET_ASYNC, struct.pack("!6I", 3, 3, 7, 7, 15, 0))
"""OpenFlow's defaults for the messages that nobody asked for, but a slave gets packet-ins too."""

Role = Literal["unknown", "slave", "contested", "master", "roleless", "equal"]
"""Our role on one connection. It is `unknown` until the switch shows whether it has roles, and
`contested` while a rival runs it. With no roles it is `equal` if served, and else `roleless`."""

Cue = Literal["answered", "refused", "claimed", "rivalled", "released"]
"""The switch has answered a role request, or has refused or ignored one; we have taken it, a rival
has, or we have let it go."""

TRANSITIONS: dict[Role, dict[Cue, Role]] = {
    "unknown": {"answered": "slave", "refused": "roleless", "claimed": "master"},
    "slave": {"refused": "roleless", "claimed": "master", "rivalled": "contested"},
    "contested": {"refused": "roleless", "claimed": "master", "released": "slave"},
    "master": {"refused": "equal", "rivalled": "contested", "released": "slave"},
    "roleless": {"answered": "slave", "claimed": "equal", "rivalled": "contested"},
    "equal": {"answered": "master", "rivalled": "contested", "released": "roleless"},
}
"""The role that follows each cue. A cue that is not listed for a role is an error."""

_SERVED = "master", "equal"
_WITH_ROLES = "slave", "contested", "master"
_WITHOUT_ROLES = "roleless", "equal"


class Succeeded(Exception):
    """A later leader of the same state has claimed a switch, and the lock is no longer ours."""


class Lock(Protocol):
    """The database's lock, as a leader knows it."""

    @property
    def holds_lock(self) -> bool:
        """Whether the lock is still held, as far as can be told without asking."""

    def confirm_lock(self) -> bool:
        """Ask the database whether the lock is still held."""

    def next_term(self, least: int) -> int | None:
        """Draw a term from `least` up, or return None if the database cannot give one now."""


class Mandate(NamedTuple):
    """What a leader needs to claim switches. `state` is the number of its state."""

    fabric: Fabric
    view: View
    state: int
    lock: Lock


@dataclass(eq=False)
class _Peer:
    """One connection to a switch. Only `Roles._change` writes its `role`.

    `xid` is that of the role request that is unanswered. There is one at most, since a switch may
    reorder two, and would then refuse the earlier as stale.
    """

    connection: SwitchConnection
    role: Role = "unknown"
    depositions: int = 0
    asked: int = ofp.OFPCR_ROLE_NOCHANGE
    xid: int | None = None
    due: float = 0
    generation_id: int | None = None
    unchanged_since: int = 0

    @property
    def is_unfenced(self) -> bool:
        """Whether it is served with no claim, so that a successor's claim would not depose it."""
        is_claimed = self.asked == ofp.OFPCR_ROLE_MASTER and self.generation_id is not None
        return self.role == "equal" or (self.role == "master" and not is_claimed)


class Roles:
    """Stands between the connections and the fabric. Until `lead`, it is a slave on every switch.

    A leader reads a switch's generation id, makes sure that it still leads, and only then claims
    the switch. It leaves alone a switch whose id another controller keeps raising.

    A leader that is not sure of the lock relies on the switches to refuse it once it has a
    successor. So it begins no new term, and leaves alone the switches that have no roles.
    """

    def __init__(self) -> None:
        self._peers: dict[SwitchConnection, _Peer] = {}
        self._mandate: Mandate | None = None
        self._generation = Generation(0, 0)
        self._to_claim: dict[_Peer, None] = {}
        self._reports = HeldReports()
        self._steps = self._led_since = self._master_seen = 0
        self._taking_over = self._successor_seen = False

    @property
    def switches(self) -> set[int]:
        """The switches that are connected, in whatever role."""
        return {peer.connection.id for peer in self._peers.values()}

    @property
    def contested(self) -> set[int]:
        """The switches that this leader leaves to another controller."""
        return {peer.connection.id for peer in self._peers.values() if peer.role == "contested"}

    @property
    def sees_a_master(self) -> bool | None:
        """Whether a standby sees anyone raise the switches' ids. None if no switch can show it."""
        ids = {peer.generation_id or 0 for peer in self._peers.values() if peer.role != "roleless"}
        if not ids:
            return None
        pace = max(Generation.of(id).pace for id in ids)
        return self._steps < self._master_seen + LEADERLESS_STEPS + 2 * BEAT_STEPS * pace

    def lead(self, mandate: Mandate, term: int) -> None:
        """Begin a term, and start to claim every switch."""
        self._generation, self._successor_seen = Generation(term, mandate.state), False
        self._mandate, self._led_since = mandate, self._steps
        self._taking_over = bool(self._peers)
        for peer in self._peers.values():
            self._begin(peer)

    def stand_by(self) -> None:
        """Take every switch from the fabric, and become its slave."""
        for peer in self._peers.values():
            if peer.role in ("contested", *_SERVED):
                self._change(peer, "released")
        if self._mandate:
            self._mandate, self._master_seen = None, self._steps
        self._to_claim.clear()
        for peer in self._peers.values():
            self._begin(peer)

    def fence(self) -> None:
        """Without the lock, take from the fabric each switch that would not refuse our changes."""
        if self._mandate and not self._mandate.lock.holds_lock:
            for peer in [each for each in self._peers.values() if each.is_unfenced]:
                self._change(peer, "released")
                self._to_claim[peer] = None

    def receive(self, connection: SwitchConnection, event: Event) -> None:
        """Take what is about roles, and hand the fabric the rest."""
        if isinstance(event, PacketIn):
            self._packet_in(connection, event)
        elif event is Phase.OPEN and not connection.auxiliary_id:
            self._connected(connection)
        elif not (peer := self._peers.get(connection)):
            return
        elif isinstance(event, Phase):
            del self._peers[connection]
            self._to_claim.pop(peer, None)
            self._withdraw(peer)
        elif isinstance(event, RoleReply):
            self._role_reply(peer, event)
        elif isinstance(event, ErrorReply):
            self._error(peer, event)
        elif self._mandate:
            self._mandate.fabric.receive(connection, event)

    def _connected(self, connection: SwitchConnection) -> None:
        if not self._peers:
            self._master_seen = self._steps
        peer = self._peers[connection] = _Peer(connection)
        if self._mandate and connection.id in self._mandate.fabric.sessions:
            # A claim would depose our own first connection. Let the fabric choose between them.
            peer.due = self._steps + ANSWER_STEPS
            self._change(peer, "claimed")
        else:
            self._begin(peer)

    def _packet_in(self, connection: SwitchConnection, message: PacketIn) -> None:
        """Hand the fabric a frame, unless it is a report that has to wait for its switch.

        One from an auxiliary connection counts as the main one's, if both are from one address.
        """
        mandate = self._mandate
        if connection.auxiliary_id:
            main = mandate.fabric.sessions.get(connection.id) if mandate else None
            if main is None or main.connection.host != connection.host:
                return
            connection = main.connection
        heard = mandate and not self._taking_over and mandate.view.online(connection.id)
        if (heard or not self._reports.hold(connection, message)) and mandate:
            mandate.fabric.receive(connection, message)

    def _role_reply(self, peer: _Peer, reply: RoleReply) -> None:
        if reply.xid != peer.xid:
            return
        peer.xid = None
        if peer.role not in _WITH_ROLES:
            self._change(peer, "answered")
        if peer.asked == ofp.OFPCR_ROLE_MASTER:
            peer.generation_id = reply.generation_id
            self._serve(peer)
            return
        peer.due = self._steps + WATCH_STEPS
        if self._mandate and self._generation.is_succeeded_by(reply.generation_id):
            self._successor_seen = True
        if self._mandate and self._may_claim(peer, reply.generation_id, self._mandate):
            self._to_claim[peer] = None
        elif reply.role != ofp.OFPCR_ROLE_SLAVE and peer.asked != ofp.OFPCR_ROLE_SLAVE:
            self._withdraw(peer)
            self._ask(peer, ofp.OFPCR_ROLE_SLAVE, reply.generation_id)
        elif not self._mandate:
            self._watch_master(peer, reply.generation_id)

    def _watch_master(self, peer: _Peer, id: int) -> None:
        """As a standby, note whether a switch's id has risen, and read it again after a beat."""
        if peer.generation_id is None:
            peer.connection.send(_HEAR_AS_A_SLAVE)
        elif id != peer.generation_id:
            self._master_seen = self._steps
        peer.generation_id = id
        peer.due = self._steps + BEAT_STEPS * self._generation.pace

    def _error(self, peer: _Peer, reply: ErrorReply) -> None:
        """Take an error that is about roles, and hand the fabric any other."""
        is_answer = reply.xid == peer.xid
        peer.xid = None if is_answer else peer.xid
        if reply.error.cause is Cause.NOT_MASTER:
            if self._mandate and peer.asked == ofp.OFPCR_ROLE_MASTER:
                peer.depositions += 1
                peer.asked, peer.generation_id = ofp.OFPCR_ROLE_NOCHANGE, None
                if self._mandate.lock.holds_lock:  # Or else it is most likely our successor.
                    self._contest(peer)
            self._withdraw(peer)
            peer.due = self._steps + 1
        elif is_answer:
            self._do_without_roles(peer)
        elif self._mandate:
            self._mandate.fabric.receive(peer.connection, reply)

    def step(self) -> None:
        """Send the role requests that are due."""
        self._steps += 1
        self._reports.step()
        if self._steps % BEAT_STEPS == 0:
            pace = min(1 + max(0, len(self._peers) - 1) // SWITCHES_IN_A_BEAT, SLOWEST_PACE)
            self._generation = self._generation._replace(beat=self._generation.beat + 1, pace=pace)
        for peer in [each for each in self._peers.values() if each.due <= self._steps]:
            if peer.xid is not None:
                if peer.role == "unknown":
                    self._do_without_roles(peer)
            elif peer.role in _SERVED:
                self._ask(peer, ofp.OFPCR_ROLE_MASTER, self._generation.id)
            else:
                self._ask(peer, ofp.OFPCR_ROLE_NOCHANGE)

    def claim(self) -> None:
        """Claim the switches found free, and pass on the reports held for those now served.

        Raises `Succeeded` if this controller is to lead no more.
        """
        if not (mandate := self._mandate):
            return
        if self._to_claim or self._successor_seen:
            is_sure = mandate.lock.confirm_lock()
            if self._successor_seen and not is_sure:
                raise Succeeded("another controller has taken over")
            self._successor_seen = False
            self._claim_free(mandate, is_sure)
        if self._taking_over:
            in_time = self._steps < self._led_since + TAKEOVER_STEPS
            self._taking_over = in_time and not all(map(mandate.view.online, self.switches))
        if not self._taking_over:
            for connection, message in self._reports.release(mandate.view.online):
                mandate.fabric.receive(connection, message)

    def _claim_free(self, mandate: Mandate, is_sure: bool) -> None:
        peers, self._to_claim = self._to_claim, {}
        for peer in peers:
            id = peer.generation_id
            if is_sure and id is not None and self._generation.is_behind(id):
                term = mandate.lock.next_term(self._generation.term_past(id))
                self._generation = Generation(term, mandate.state) if term else self._generation
        for peer in peers:
            if peer.role not in _WITH_ROLES and is_sure:
                self._serve(peer)
            elif peer.role not in _WITH_ROLES:
                self._to_claim[peer] = None
            elif is_sure or not self._generation.is_behind(peer.generation_id or 0):
                self._ask(peer, ofp.OFPCR_ROLE_MASTER, self._generation.id)

    def _begin(self, peer: _Peer) -> None:
        peer.depositions, peer.generation_id = 0, None
        if peer.role in _WITHOUT_ROLES:
            self._do_without_roles(peer)
        else:
            self._ask(peer, ofp.OFPCR_ROLE_NOCHANGE)

    def _ask(self, peer: _Peer, role: int, generation_id: int = 0) -> None:
        peer.asked = role
        peer.xid = peer.connection.send(role_request(role, generation_id))
        wait = BEAT_STEPS * self._generation.pace if role == ofp.OFPCR_ROLE_MASTER else WATCH_STEPS
        peer.due = self._steps + (wait if peer.role in _WITH_ROLES else ANSWER_STEPS)

    def _may_claim(self, peer: _Peer, id: int, mandate: Mandate) -> bool:
        """Note the generation id that a switch holds, and say whether we may take the switch."""
        before, peer.generation_id = peer.generation_id, id
        if id != before:
            peer.unchanged_since = self._steps
        if not peer.depositions:
            # Of two controllers that each serve some switches, the one that is ahead gets all.
            wins = bool(mandate.fabric.sessions) and not self._generation.is_behind(id)
            if wins or id in UNCLAIMED or self._generation.shares_state_with(id):
                return True
        if before not in (None, id):
            self._contest(peer)
        patience = PATIENCE_STEPS * self._generation.pace_of(id) << peer.depositions
        return self._steps >= peer.unchanged_since + min(patience, MOST_PATIENCE_STEPS)

    def _contest(self, peer: _Peer) -> None:
        if peer.role != "contested":
            self._change(peer, "rivalled")

    def _do_without_roles(self, peer: _Peer) -> None:
        peer.due = math.inf
        if peer.role not in _WITHOUT_ROLES:
            self._change(peer, "refused")
        if self._mandate:
            self._to_claim[peer] = None

    def _serve(self, peer: _Peer) -> None:
        if self._mandate and peer.role not in _SERVED:
            self._change(peer, "claimed")

    def _withdraw(self, peer: _Peer) -> None:
        if peer.role in _SERVED:
            self._change(peer, "released")

    def _change(self, peer: _Peer, cue: Cue) -> None:
        """Take the role that follows a cue, and give the fabric the switch or take it back."""
        was_served, peer.role = peer.role in _SERVED, TRANSITIONS[peer.role][cue]
        if not (mandate := self._mandate):
            return
        if peer.role == "contested":
            log.warning(
                "%s is run by another controller, which does not share this one's state;"
                " leaving it alone until that one stops",
                mandate.view.name(peer.connection.id),
            )
        if peer.role in _SERVED and not was_served:
            mandate.fabric.connected(peer.connection)
        elif was_served and peer.role not in _SERVED:
            mandate.fabric.disconnected(peer.connection)
