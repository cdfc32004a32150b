"""The one list of what is wrong now. Each alarm is read off the state, and ends with its cause."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple, Optional

from densecast.engine.view import View
from densecast.ledger.events import ChannelId
from densecast.network.links import Port
from densecast.views import words
from densecast.views.causes import protection
from densecast.views.causes.obstacles import is_chatter
from densecast.views.controller import Controller, Json
from densecast.views.words import capitalised, counted

SEVERITIES = {
    "no_leader": "critical",
    "not_serving": "critical",
    "no_switch": "critical",
    "store_failing": "critical",
    "switch_away": "critical",
    "switch_contested": "critical",
    "switch_unusable": "critical",
    "link_down": "critical",
    "source_silent": "critical",
    "viewers_interrupted": "critical",
    "reload_failed": "warning",
    "standby_differs": "warning",
    "standby_lacks_switch": "warning",
    "source_over_rate": "warning",
    "other_traffic_dropped": "warning",
    "channel_unprotected": "warning",
    "member_unplaced": "warning",
    "port_unmatched": "warning",
    "switch_degraded": "warning",
    "foreign_flows": "warning",
}
"""Every kind of alarm, with causes before their effects. They are listed in this order."""

_ORDER = {kind: place for place, kind in enumerate(SEVERITIES)}


class Alarm(NamedTuple):
    """One thing that is wrong. `switches` and `channel` say where, if it is anywhere."""

    kind: str
    subject: str
    since: float
    text: str
    switches: tuple[int, ...] = ()
    channel: Optional[ChannelId] = None


def alarms(controller: Controller) -> list[Alarm]:
    """All that is wrong, by kind and then oldest first."""
    view = controller.view
    found = list(_of_controller(controller))
    if controller.role == "leader":  # A standby does not watch the network.
        found += [
            *_of_connections(controller),
            *_of_conditions(controller),
            *_of_links(view),
            *_of_meters(view),
            *_of_channels(view),
            *_of_members(view),
            *_of_listed_ports(controller),
        ]
    else:
        found += _of_standby(controller)
    return sorted(found, key=lambda alarm: (_ORDER[alarm.kind], alarm.since, alarm.subject))


def as_json(controller: Controller, alarm: Alarm) -> Json:
    return {
        **alarm._asdict(),
        "severity": SEVERITIES[alarm.kind],
        "since": controller.clock.time_of_day(alarm.since),
        "switches": list(map(controller.view.name, alarm.switches)),
        "channel": alarm.channel and alarm.channel._asdict(),
    }


def health(controller: Controller) -> Json:
    """Say whether the controller itself works, and hint at the first alarm if there is any."""
    answer: Json = {"status": "ok"}
    if failure := controller.store_failure:
        answer = {"status": "degraded", "cause": f"the state cannot be written: {failure}"}
    elif controller.leaderless_since is not None:
        answer = {"status": "degraded", "cause": "no controller leads"}
    if found := alarms(controller):
        answer |= {"alarms": len(found), "hint": found[0].text}
    return answer


def _of_controller(controller: Controller) -> Iterator[Alarm]:
    view = controller.view
    if failure := controller.store_failure:
        text = f"The state cannot be written: {failure}."
        yield Alarm("store_failing", "store", controller.store_failing_since, text)
    if not controller.connected:
        since = max([controller.role_since, *view.away_since.values()])
        text = f"No switch is connected. The controller listens on {view.config.openflow.listen}."
        yield Alarm("no_switch", "controller", since, text)
    if reason := controller.standby_reason:
        text = f"This controller does not serve, because {reason}."
        yield Alarm("not_serving", "controller", controller.role_since, text)
    if (failed_at := controller.reload_failed_at) is not None:
        # The cause is left out, since it may quote a secret and anyone may read the alarms.
        text = "The last reload failed, so the old settings stay. `densecast check` says why."
        yield Alarm("reload_failed", "configuration", failed_at, text)


def _of_standby(controller: Controller) -> Iterator[Alarm]:
    """That nobody leads, and what would go wrong if this standby took over."""
    view, leader, started = controller.view, controller.leader, controller.role_since
    if (since := controller.leaderless_since) is not None:
        holder = f", although {leader} holds the lock" if leader else ""
        text = f"No controller leads{holder}. Joins, leaves and repairs wait."
        yield Alarm("no_leader", "controller", since, text)
    if controller.differs_from_leader:
        text = f"This standby's configuration or version differs from the leader's, at {leader}."
        yield Alarm("standby_differs", "configuration", started, text)
    for switch in view.switches if controller.connected else ():
        if switch not in controller.connected:
            name = view.name(switch)
            text = f"{name} is not connected to this standby, which could not take it over."
            yield Alarm("standby_lacks_switch", name, started, text, (switch,))


def _of_connections(controller: Controller) -> Iterator[Alarm]:
    """The switches that are away, that have never come, or that a rival controller runs."""
    view, started = controller.view, controller.role_since
    away = "is not connected. Its streams may go on, but cannot be changed."
    faults = dict.fromkeys(view.away_since, ("switch_away", away))
    for entry in view.config.switches if view.switches else ():
        if entry.switch not in view.switches and entry.switch not in controller.connected:
            faults[entry.switch] = "switch_away", "is listed under switches, but is not connected."
    rival = "is run by another controller, which does not share this one's state."
    faults.update(dict.fromkeys(controller.contested, ("switch_contested", rival)))
    for switch, (kind, clause) in faults.items():
        if kind == "switch_away" and view.is_drained(Port(switch, 0)):
            continue
        name, since = view.name(switch), view.away_since.get(switch, started)
        yield Alarm(kind, name, since, f"{name} {clause}", (switch,))


def _of_conditions(controller: Controller) -> Iterator[Alarm]:
    """What the connected switches lack, and other people's flows in them."""
    view = controller.view
    for switch, condition in controller.fabric.conditions.items():
        name = view.name(switch)
        limited = "switch_degraded" if condition.usable else "switch_unusable"
        for kind, clauses in ((limited, condition.limits), ("foreign_flows", condition.foreign)):
            if clauses:
                text = f"{name} {'. It '.join(clauses)}."
                yield Alarm(kind, name, condition.since, text, (switch,))


def _of_links(view: View) -> Iterator[Alarm]:
    for (one, other), since in view.failed_cables.items():
        if view.is_drained(one, other):
            continue
        subject = f"{view.place(one)} to {view.place(other)}"
        text = f"{capitalised(words.cable_words(view, (one, other)))} is down."
        yield Alarm("link_down", subject, since, text, (one.switch, other.switch))


def _of_meters(view: View) -> Iterator[Alarm]:
    for meter, since in view.squeezed.items():
        subject = view.place(meter) if meter.number else view.name(meter.switch)
        traffic = "other traffic" if meter.number else "broadcast or flooded groups"
        text = f"{subject} keeps dropping {traffic}, since streams have taken the room."
        yield Alarm("other_traffic_dropped", subject, since, text, (meter.switch,))


def _of_channels(view: View) -> Iterator[Alarm]:
    for id, since in view.silent_sources.items():
        if waiting := _left_waiting(view, id):
            subject = words.channel_words(view, id)
            text = f"The source of {subject} is silent, with {counted(waiting, 'viewer')} waiting."
            yield Alarm("source_silent", subject, since, text, channel=id)
    for id, since in view.over_rate.items():
        subject, declared = words.channel_words(view, id), words.rate(view.tariff(id).rate or 0)
        text = f"The source of {subject} sends more than its channels.rate of {declared}."
        yield Alarm("source_over_rate", subject, since, text, channel=id)
    for channel in view.ledger.channels.values():
        if dark := channel.interrupted:
            subject = words.channel_words(view, channel.id)
            since = min([request.decision.time for request in dark if request.decision])
            text = f"{counted(len(dark), 'admitted viewer')} lost {subject}."
            yield Alarm("viewers_interrupted", subject, since, text, channel=channel.id)
        if channel.protect and (gaps := protection.gaps(view, channel)):
            subject = words.channel_words(view, channel.id)
            since = min(protection.since(view, channel, link) for link in gaps)
            text = f"{subject} is not protected on {words.listed(gaps.values(), '; ')}."
            yield Alarm("channel_unprotected", subject, since, text, channel=channel.id)


def _of_members(view: View) -> Iterator[Alarm]:
    for member, since in view.unplaced_members.items():
        group = words.group_words(view, member.group, member.vlan)
        cause = "it has not been heard"
        if member.switch is not None:
            cause = f"switch {member.switch} has no working host port {member.port}"
        text = f"{member.host} is listed under members for {group}, but {cause}."
        yield Alarm("member_unplaced", member.host, since, text)


def _of_listed_ports(controller: Controller) -> Iterator[Alarm]:
    """The entries of `links.ports` that match no port, switch by switch."""
    view = controller.view
    bonded = {(b.switch, port): min(b.ports) for b in view.config.bonds for port in b.ports}
    unmatched: dict[int, list[Port]] = {}
    for entry in view.config.links.ports if view.switches else ():
        port = Port(entry.switch, entry.port)
        if bonded.get(port, port.number) not in view.switches.get(port.switch, ()):
            unmatched.setdefault(port.switch, []).append(port)
    for switch, ports in unmatched.items():
        if switch in view.switches:
            cause = "the switch has no such port"
        elif switch not in controller.connected:
            cause = f"no switch with the datapath id {switch} has connected"
        else:
            continue  # It has not described its ports yet.
        text = f"links.ports is not applied to {words.listed(map(view.place, ports))}: {cause}."
        yield Alarm("port_unmatched", view.name(switch), controller.role_since, text, (switch,))


def _left_waiting(view: View, silent: ChannelId) -> int:
    """Count the viewers of a silent source who get its group from no other."""
    channels = view.ledger.channels
    if silent in channels and is_chatter(view, channels[silent]):
        return 0
    live = [channels[id] for id in view.channels_of(silent.group, silent.vlan)]
    live = [channel for channel in live if not channel.idle]
    return sum(
        member.filter.wants(silent.address)
        and not any(member.filter.wants(channel.id.address) for channel in live)
        for member in view.memberships(silent.group, silent.vlan)
    )
