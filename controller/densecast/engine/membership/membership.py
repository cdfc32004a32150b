"""Membership as a whole: reports, queries and API joins in; requests and upstream reports out."""

from __future__ import annotations

from collections.abc import Iterable

from densecast.engine.clock import EngineClock
from densecast.engine.membership.blocks import Block
from densecast.engine.membership.configured import ConfiguredMembers
from densecast.engine.membership.identification import (
    ANSWER_SECONDS,
    RELOAD_ANSWER_SECONDS,
    Identification,
)
from densecast.engine.membership.interests import Interests, MemberRecord
from densecast.engine.membership.queriers import Queriers
from densecast.engine.membership.requests import Requests
from densecast.engine.membership.routers import Routers
from densecast.engine.membership.subscriptions import Subscriptions
from densecast.engine.notices import Notices
from densecast.engine.output import Frame, Submit
from densecast.engine.settings import Settings
from densecast.engine.topology.hosts import Host
from densecast.engine.topology.sightings import Sighting
from densecast.engine.topology.topology import LiveTopology, PortChanges
from densecast.engine.traffic.sources import SourceTable, VlanGroup
from densecast.igmp.addresses import family, is_link_local
from densecast.igmp.ipv6 import is_reported
from densecast.igmp.membership import NOTHING
from densecast.igmp.messages import Change, Message, Report
from densecast.igmp.querier import Wants
from densecast.ledger.events import ChannelId, Receiver
from densecast.ledger.reading import LedgerView
from densecast.network.links import Port


class Memberships:
    """Builds the parts of membership, and tells each what the others have learned."""

    def __init__(
        self,
        clock: EngineClock,
        settings: Settings,
        notices: Notices,
        ledger: LedgerView,
        submit: Submit,
        frames: list[Frame],
        topology: LiveTopology,
        sources: SourceTable,
    ) -> None:
        self._clock, self._settings, self._sources = clock, settings, sources
        hosts, ports, lans = topology.hosts, topology.ports, topology.lans
        self.interests = interests = Interests(clock, settings, lans, hosts)
        self.queriers = Queriers(clock, settings, notices, frames, hosts, self._file_report)
        self.routers = Routers(clock, settings, notices, frames, ledger.rules.seed, interests)
        self._identification = Identification(clock, settings, frames)
        awaited = self._identification.awaited
        self._requests = Requests(
            clock, settings, notices, ledger, submit, lans, interests, self.routers, awaited
        )
        self.subscriptions = Subscriptions(
            settings, notices, hosts, sources, ports, interests, changed=self._reconcile
        )
        self.configured = ConfiguredMembers(
            clock, settings, frames, ports, self.subscriptions, interests, changed=self._reconcile
        )
        self._hosts = hosts

    def apply_port_changes(self, changes: PortChanges) -> None:
        """End the memberships at ports that have lost their hosts, and start querying new edges.

        A subscription outlasts a port that is down, but not one that turns out to face a switch.
        """
        for port in changes.unplugged:
            self.queriers.close(port)
            self.routers.close(port)
            self._reconcile_routers()
        if changes.inherited:
            self.resume(changes.inherited)
        for port in changes.opened:
            heard = [host.vlan for host in self._hosts.on(port) if port not in changes.unplugged]
            self._open(port, [*self._settings.vlans.of(port), *heard])
        if changes.hostless:
            self.subscriptions.close(changes.hostless)
        self.configured.apply_port_changes({*changes.unplugged, *changes.hostless}, changes.opened)
        if changes.regrouped:
            self._reconcile_lans(changes.regrouped)

    def apply_sighting(self, sighting: Sighting) -> None:
        """Act on a host that is new, has moved, or has shown another address."""
        host = sighting.host
        if sighting.has_changed:
            self._identified(host)
            self.configured.place_host(host.addresses)
        if sighting.left:
            self.queriers.recheck(host, sighting.left)
        elif sighting.is_new and host.vlan:
            self._open(host.port, [host.vlan])

    def make_requests(self, channel: ChannelId) -> None:
        """Make the requests for a channel whose source is new, or has moved."""
        if self.interests.wants(
            channel, Receiver(channel.address, self._sources.by_channel[channel].port)
        ):
            self._sources.doubt(channel)  # Viewers send reports to their group.
        self._requests.reconcile_channel(channel)

    def send(self) -> None:
        """Send the queries that are due, and tell the routers what is due to be reported."""
        self.queriers.send_queries()
        self.routers.send_reports()

    def resume(self, ports: Iterable[Port]) -> None:
        """Query hosts and report to routers again, at ports where messages may have been lost."""
        returned = set(ports)
        self.queriers.call_roll(returned)
        self.routers.resume(returned)

    def receive(self, host: Host, message: Message) -> None:
        """Take a report, a query or a hello from a host."""
        if not isinstance(message, Report):
            self.routers.hear(host.port, host.vlan, message)
        elif family(message.sender) == 6:
            self._read_mld(host, message)
        self.queriers.receive(host.port, host.vlan, message, host.mac)

    def step(self) -> None:
        """Run the timers."""
        self.queriers.advance()
        self.routers.advance()
        self.configured.step()
        self._reconcile_routers()
        for receiver, vlan in self._identification.take_overdue():
            self._review(receiver, vlan)
        for group in self.interests.expire_link_scope():
            self.routers.report_group(group)

    def apply_settings(self) -> None:
        """Bring limits, VLANs, router ports and every request in line with the configuration."""
        with self._requests.because_of("reload"):
            self.queriers.apply_settings()
            self.interests.apply_settings()
            self.configured.apply_settings()
            for (group, vlan), members in self.interests.reports.items():
                for address, port in members if family(group) == 6 else ():
                    if (host := self._hosts.find(address, vlan)) and host.port == port:
                        self._ping(host, address, group, RELOAD_ANSWER_SECONDS)
            self.routers.apply_settings()
            for channel in sorted(self._sources.by_channel):
                self._requests.reconcile_channel(channel)

    def set_block(self, address: str, block: Block | None) -> None:
        """Give an address another block, or none, and end or make its requests."""
        interests, before = self.interests, self.interests.blocks.get(address)
        paid = {(p.channel, p.receiver): p.earned for p in (before.payments if before else ())}
        interests.blocks.put(address, block)
        with self._requests.because_of("block"):
            for join in interests.joins_of(address):
                for channel in self._sources.channels_of((join.group, join.vlan)):
                    earned = paid.get((channel, join.receiver), 0.0)
                    self._requests.reconcile(channel, join.receiver, earned)
            self.routers.apply_settings()
            self._reconcile_routers()

    def take_up(self) -> None:
        """Place the configured members, which are not stored, at a start with the same settings."""
        self.configured.apply_settings()
        unplaced = {member.group for member in self.configured.unplaced}
        for channel in sorted(id for id in self._sources.by_channel if id.group in unplaced):
            self._requests.reconcile_channel(channel)
        self.routers.apply_settings()

    def restore(self, member: MemberRecord) -> None:
        """Take up a stored membership, unless the limits now forbid it."""
        (host, port), group = member.receiver, member.group
        querier = self.queriers.of(port, member.vlan, family(group))
        querier.restore(
            Wants(host, group, member.filter), member.version, self._clock.seen(port.switch)
        )
        if host not in querier.groups.get(group, ()):
            self.interests.file_report(member._replace(filter=NOTHING))

    def forget(self, member: MemberRecord) -> None:
        """Undo `restore`. The ledger is not told."""
        (host, port), group = member.receiver, member.group
        if member.receiver in self.interests.reports.get((group, member.vlan), ()):
            self.queriers.of(port, member.vlan, family(group)).remove(host, group)
            self.interests.file_report(member._replace(filter=NOTHING))

    def _open(self, port: Port, vlans: Iterable[int]) -> None:
        """Start querying a host port: in these VLANs, and those of its static routers."""
        listed = [vlan for vlan in self._settings.router_vlans.get(port, ()) if vlan is not None]
        carried = sorted(
            vlan for vlan in {*vlans, *listed} if self._settings.vlans.carries(port, vlan)
        )
        for vlan in carried:
            for ip_version in (4, 6):
                self.queriers.of(port, vlan, ip_version)
        self.routers.open(port, carried)

    def _identified(self, host: Host) -> None:
        """Look again at a host's IPv6 requests, now that more is known of it."""
        for address in host.addresses6:
            receiver = Receiver(address, host.port)
            if host.has_global_ipv6:
                self._identification.awaited.cancel((receiver, host.vlan))
            self._review(receiver, host.vlan)
        self.routers.review(host.port, host.vlan)

    def _read_mld(self, host: Host, report: Report) -> None:
        """Note a report's link-scope groups, and ask its sender for its global address."""
        joined = [r.group for r in report.records if r.change is not Change.TO_INCLUDE or r.sources]
        self._identification.solicit(host, joined)
        for group in joined:
            in_vlan = (group, host.vlan)
            if not is_link_local(group):
                self._ping(host, report.sender, group, ANSWER_SECONDS)
            elif is_reported(group) and self.interests.add_link_scope(host.port, in_vlan):
                self.routers.report_group(in_vlan)

    def _ping(self, host: Host, reporter: str, group: str, patience: float) -> None:
        sources = (channel.address for channel in self._sources.channels_of((group, host.vlan)))
        self._identification.ping(host, reporter, sources, patience)

    def _file_report(self, member: MemberRecord) -> None:
        self.interests.file_report(member)
        self._reconcile(member.receiver, (member.group, member.vlan))

    def _review(self, receiver: Receiver, vlan: int) -> None:
        """Bring everything that a receiver has joined by MLD in line."""
        querier = self.queriers.at.get(receiver.port, {}).get((vlan, 6))
        for group, members in querier.groups.items() if querier else ():
            if receiver.host in members:
                self._reconcile(receiver, (group, vlan))

    def _reconcile(self, receiver: Receiver, group: VlanGroup) -> None:
        """Bring a receiver's requests for a group in line, and tell the routers."""
        for channel in self._sources.channels_of(group):
            self._requests.reconcile(channel, receiver)
        if self.routers.ports:
            self.routers.report_group(group, receiver)

    def _reconcile_lans(self, switches: set[int]) -> None:
        """Bring requests and upstream reports in line, now that these switches' LAN has changed."""
        for channel in sorted(self._sources.by_channel):
            viewed_at = {each.port.switch for each in self.interests.receivers(channel[1:])}
            if switches & {self._sources.by_channel[channel].port.switch, *viewed_at}:
                self._requests.reconcile_channel(channel)
        self.routers.apply_settings()

    def _reconcile_routers(self) -> None:
        """Make and end the requests of the router ports that have changed."""
        for (_, vlan, ip_version), receivers in self.routers.take_changes().items():
            for channel in sorted(self._sources.by_channel):
                if (channel.vlan, family(channel.group)) == (vlan, ip_version):
                    for receiver in sorted(receivers):
                        self._requests.reconcile(channel, receiver)
