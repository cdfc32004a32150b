"""Which bypasses the switches should hold, and which of them they have confirmed."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterator, Set

from densecast.engine.forwarding import BypassPlan, Hop, Unconfirmed
from densecast.network.links import Port
from densecast.openflow.sync.mirror import Owner
from densecast.openflow.sync.retries import Retries


class WantedBypasses:
    """A bypass is wanted from when it is booked until it is neither booked nor named by a hop.

    `through` has those that pass through each switch, and `changed` gathers the changes to that.
    """

    def __init__(self) -> None:
        self.through: defaultdict[int, set[BypassPlan]] = defaultdict(set)
        self.changed: set[tuple[int, BypassPlan]] = set()
        self._booked: dict[Port, BypassPlan] = {}
        self._uses: Counter[BypassPlan] = Counter()

    def book(self, tail: Port, bypass: BypassPlan | None) -> None:
        """Note the bypass that a link now has in the ledger, if any."""
        old = self._booked.pop(tail, None)
        if bypass:
            self._booked[tail] = bypass
            self._use(bypass, +1)
        if old:
            self._use(old, -1)

    def count(self, hop: Hop, change: int) -> None:
        """Count a hop's uses of bypasses: by 1 when it is installed, and by -1 when removed."""
        for bypass in hop.ways_round:
            self._use(bypass, change)

    def _use(self, bypass: BypassPlan, change: int) -> None:
        before = self._uses.pop(bypass, 0)
        if before + change:
            self._uses[bypass] = before + change
        if not (before and before + change):
            for switch in bypass.passed:
                self.through[switch] ^= {bypass}
                self.changed.add((switch, bypass))


class ConfirmedBypasses:
    """The bypasses for which each switch holds its part, and those for which it has refused to.

    At the two ends that part belongs to a channel, by its number. In between, the bypass itself is
    the owner. A switch that is away is taken to hold what it did.
    """

    def __init__(self) -> None:
        self.retries = Retries()
        self._held: defaultdict[int, dict[Owner, Set[BypassPlan]]] = defaultdict(dict)
        self._refused: defaultdict[int, dict[Owner, dict[BypassPlan, float]]] = defaultdict(dict)

    def note(
        self, switch: int, owner: Owner, wanted: Set[BypassPlan], held: Set[BypassPlan], now: float
    ) -> None:
        """Take what a switch has made of an owner's part in some bypasses."""
        self._held[switch].pop(owner, None)
        since = self._refused[switch].pop(owner, {})
        if held:
            self._held[switch][owner] = held
        if wanted == held:
            self.retries.succeeded(owner, switch)
            return
        self._refused[switch][owner] = {each: since.get(each, now) for each in wanted - held}
        if (owner, switch) not in self.retries.pending:
            self.retries.add(owner, switch, now)

    def give_up(self, switch: int, owner: Owner, bypass: BypassPlan, now: float) -> None:
        """Note that an owner's part in a bypass is taken out of a switch, to make room."""
        held = self._held[switch].get(owner, set())
        wanted = {bypass, *held, *self._refused[switch].get(owner, ())}
        self.note(switch, owner, wanted, held - {bypass}, now)

    def forget(self, switch: int) -> None:
        self._held.pop(switch, None)
        self._refused.pop(switch, None)
        self.retries.forget(switch)

    def to_send(self, switch: int, number: int, hop: Hop) -> Hop:
        """A hop less the bypasses that the switch has refused, until it is time to ask again."""
        if (number, switch) not in self.retries.pending:
            return hop
        refused = self._refused[switch][number]
        bypasses = tuple([bypass for bypass in hop.bypasses if bypass not in refused])
        return hop._replace(bypasses=bypasses, backup=None if hop.backup in refused else hop.backup)

    def lacking(self, number: int, bypass: BypassPlan) -> Unconfirmed | None:
        """A switch that has not confirmed its part in a channel's bypass, or has refused it."""
        found = list(self._lacking(number, bypass))
        return min(found, key=lambda each: each.refused_at is None, default=None)

    def _lacking(self, number: int, bypass: BypassPlan) -> Iterator[Unconfirmed]:
        parts: dict[int, Owner] = dict.fromkeys(bypass.passed, bypass)
        parts |= {bypass.link.switch: number, bypass.end.switch: number}
        for switch, owner in parts.items():
            if bypass not in self._held[switch].get(owner, ()):
                yield Unconfirmed(switch, self._refused[switch].get(owner, {}).get(bypass))
