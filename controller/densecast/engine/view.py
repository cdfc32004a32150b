"""What can be read of an engine from outside."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Final

from densecast.config import Config, Member, Subscriber, Tariff
from densecast.engine.clock import EngineClock
from densecast.engine.forwarding import Unconfirmed
from densecast.engine.membership.blocks import Block
from densecast.engine.membership.interests import Interest
from densecast.engine.membership.membership import Memberships
from densecast.engine.membership.routers import SegmentId
from densecast.engine.notices import Drop, Notices
from densecast.engine.output import HostId
from densecast.engine.settings import Settings
from densecast.engine.topology.hosts import Host
from densecast.engine.topology.topology import LiveTopology
from densecast.engine.traffic.policing import Drops
from densecast.engine.traffic.traffic import LiveTraffic
from densecast.inputs.errors import quoted
from densecast.ledger.events import ChannelId, Part, Receiver
from densecast.ledger.reading import LedgerView
from densecast.ledger.request import Request
from densecast.network.links import Port
from densecast.network.ports import PortFacts


class View:
    """Answers questions about an engine. Its answers are copies, or of read-only types."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        ledger: LedgerView,
        topology: LiveTopology,
        membership: Memberships,
        traffic: LiveTraffic,
        ask_switches: Callable[[int, Port], Unconfirmed | None],
    ) -> None:
        self._clock, self._settings, self._notices = clock, settings, notices
        self._topology, self._membership, self._traffic = topology, membership, traffic
        self.ledger: LedgerView = ledger
        self.dropped: Final[Mapping[str, int]] = notices.dropped
        self.switches: Final[Mapping[int, Mapping[int, PortFacts]]] = topology.ports.switches
        self.hosts: Final[Mapping[HostId, Host]] = topology.hosts.by_id
        self.blocks: Final[Mapping[str, Block]] = membership.interests.blocks
        self.drained: Final[Mapping[Part, float]] = ledger.network.drains
        self.name: Final = settings.name
        self.place: Final = settings.place
        self._ask_switches = ask_switches

    @property
    def now(self) -> float:
        return self._clock.now

    def recent_drops(self) -> list[tuple[float, Drop]]:
        """The refusals that are remembered, each with the time of its last repeat, newest first."""
        recent = self._notices.recent.values()
        drops = [(time, drop) for drops in recent for drop, time in drops.items()]
        return sorted(drops, key=lambda entry: -entry[0])

    # Settings

    @property
    def config(self) -> Config:
        return self._settings.config

    def tariff(self, channel: ChannelId) -> Tariff:
        return self._settings.tariffs.channel(channel)

    def subscriber(self, address: str, vlan: int) -> Subscriber:
        """The entry of `subscribers` that holds for an address, or one with the defaults."""
        return self._settings.tariffs.subscriber(address, vlan)

    def is_flooded(self, group: str) -> bool:
        """Whether a group is listed under `discovery`, so that every host gets it."""
        return self._settings.tariffs.is_flooded(group)

    # Topology

    def switch_called(self, text: str) -> int:
        """The switch that has a name or an id. Raises LookupError if none does."""
        for switch in self._settings.switches_called(text):
            if switch in self.switches:
                return switch
        raise LookupError(f"no switch is called {quoted(text)}")

    def online(self, switch: int) -> bool:
        return self._topology.ports.online(switch)

    @property
    def away_since(self) -> Mapping[int, float]:
        """The switches that are known but not connected, and since when."""
        return self._topology.ports.offline_since

    @property
    def failed_cables(self) -> Mapping[tuple[Port, Port], float]:
        """The cables that were links and no longer work, by their ends in order, and since when."""
        return self._topology.wiring.failed

    def is_drained(self, *ports: Port) -> bool:
        """Whether any of these ports is at a drained switch, or is an end of a drained cable."""
        places = {*ports, *(Port(port.switch, 0) for port in ports)}
        return any(places.intersection(part) for part in self.drained)

    @property
    def routes_are_shifting(self) -> bool:
        """Whether unicast is still being moved, after a drain or its end."""
        return self._topology.hosts.routes.are_shifting

    def delay(self, tail: Port) -> float | None:
        """A link's delay in seconds, one way. None until it is measured."""
        link = self.ledger.network.links.get(tail)
        return self._topology.wiring.delay(tail, link.head) if link else None

    @property
    def probing(self) -> bool:
        """Whether any port has just come up, and is not yet known to face hosts or a switch."""
        return bool(self._topology.ports.listening)

    def silent_switches(self) -> set[int]:
        """The switches that have not passed on the last probe sent to one of their links."""
        return self._topology.ports.silent_switches()

    def hosts_using(self, address: str, vlan: int | None = None) -> list[Host]:
        """The hosts that have an address, in one VLAN or in any, the last heard first."""
        return self._topology.hosts.using(address, vlan)

    # Membership

    def memberships(self, group: str | None = None, vlan: int | None = None) -> Iterator[Interest]:
        """Every join, or those of one group or VLAN, whether or not a source is sending."""
        return self._membership.interests.listed(group, vlan)

    @property
    def unplaced_members(self) -> Mapping[Member, float]:
        """The entries of `members` whose host or port has not been found, and since when."""
        return self._membership.configured.unplaced

    def may_join(self, channel: ChannelId, receiver: Receiver) -> bool:
        return self._membership.interests.may_join(channel, receiver)

    def block_on(self, group: str, vlan: int, receiver: Receiver) -> Block | None:
        """The block that keeps a receiver out of a group, if there is one."""
        return self._membership.interests.block_on((group, vlan), receiver)

    def router_ports(self) -> list[tuple[SegmentId, bool, list[str]]]:
        """Each router port, whether the configuration lists it, and its routers' addresses."""
        ports = sorted(self._membership.routers.ports.items())
        return [(id, router.static, router.presence.addresses) for id, router in ports]

    # Traffic

    def channels_of(self, group: str, vlan: int) -> list[ChannelId]:
        """The channels whose sources send to a group."""
        return self._traffic.sources.channels_of((group, vlan))

    def unconfirmed(self, channel: ChannelId, tail: Port) -> Unconfirmed | None:
        """A switch that has not confirmed its part in a channel's bypass of a link, if any."""
        return self._ask_switches(self._traffic.sources.by_channel[channel].number, tail)

    def numbers_from(self, switch: int) -> Sequence[int]:
        """The numbers of the channels whose source is at a switch."""
        return list(self._traffic.sources.at_switch.get(switch, ()))

    def policer_drops(self, channel: ChannelId | None = None) -> Drops:
        """What was dropped for being over a channel's rate or, since this start, over any's."""
        policing = self._traffic.policing
        return policing.total if channel is None else policing.drops.get(channel, Drops())

    @property
    def silent_sources(self) -> Mapping[ChannelId, float]:
        """The channels that are idle or have lately ended in silence, and since when."""
        return self._traffic.sources.silent

    @property
    def over_rate(self) -> Mapping[ChannelId, float]:
        """The channels whose sources send more than their declared rate, and since when."""
        return self._traffic.policing.over_rate

    def sending_bps(self, channel: ChannelId) -> float:
        """What a source was last measured to send, before its policer. 0 until it has been."""
        sources = self._traffic.sources
        activity = sources.activity[sources.by_channel[channel].number]
        return 0.0 if channel in sources.silent else activity.gauge.typical_bps

    def starves(self, port: Port, request: Request) -> bool:
        """Whether counters show that a port on an admitted request's path drops its stream."""
        if request.served_since is None:
            return False
        id = request.channel
        stream_bps = min(self.sending_bps(id), self._traffic.policing.passing_bps(id))
        return self._traffic.loads.starves(port, stream_bps, request.served_since)

    def sent_bps(self, port: Port) -> float:
        """What a port sent, by the last poll."""
        return self._traffic.loads.sent_bps(port)

    @property
    def squeezed(self) -> Mapping[Port, float]:
        """The meters that keep dropping what was there first, and since when. Port 0 is floods'."""
        return self._traffic.squeezes.since

    def dropped_bps(self, port: Port) -> float:
        """The other traffic that a link's meter is dropping."""
        return self._traffic.loads.dropped_bps(port)
