"""What was dropped, in words: each reason's meaning, and its cure."""

from __future__ import annotations

from typing import NamedTuple

from densecast.engine.notices import Drop
from densecast.engine.view import View
from densecast.inputs.identifiers import Prefix
from densecast.ledger.events import ChannelId, Receiver
from densecast.network.links import Port
from densecast.views import words
from densecast.views.controller import Json
from densecast.views.question import Topic
from densecast.views.words import TimeOfDay

STREAM, JOIN, FRAME, PROBE, SWITCH = "A stream", "A join", "A frame", "An LLDP frame", "A switch"

OF_PLACE = ("wrong_port", "hosts_per_port", "moving_host")
"""The reasons that keep a host from being learned at a port, whatever it sends."""


class Reason(NamedTuple):
    """One reason for a drop, in words. `what` is the kind of thing that is dropped."""

    what: str
    meaning: str
    cure: str


REASONS = {
    "sender_not_allowed": Reason(
        STREAM,
        "its sender is not in channels.senders",
        "Add the sender's address there.",
    ),
    "duplicate_source": Reason(
        STREAM,
        "the same address already sends to that group from another port",
        "Give each encoder an address of its own.",
    ),
    "channels": Reason(
        STREAM,
        "the network has as many channels as limits.channels allows",
        "Raise that limit.",
    ),
    "channels_per_port": Reason(
        STREAM,
        "its port has as many channels as limits.channels_per_port allows",
        "Raise that limit.",
    ),
    "source_required": Reason(
        JOIN,
        "it named no source, which a group in 232.0.0.0/8 or ff3x::/32 needs",
        "Join by IGMPv3 or MLDv2 with a source, as in udp://SOURCE@GROUP:PORT, "
        "or use a group outside that range.",
    ),
    "receiver_not_allowed": Reason(
        JOIN,
        "the host is not in channels.receivers",
        "Add the host's address there.",
    ),
    "groups_per_host": Reason(
        JOIN,
        "the host has joined as many groups as limits.groups_per_host allows",
        "Raise that limit.",
    ),
    "sources_per_record": Reason(
        JOIN,
        "it named more sources than limits.sources_per_record allows",
        "Raise that limit.",
    ),
    "wrong_port": Reason(
        FRAME,
        "subscribers ties that address to another port",
        "Plug the host in there, or change its entry under subscribers.",
    ),
    "wrong_vlan": Reason(
        FRAME,
        "its port is not in that VLAN, or it had two tags",
        "List the port under vlans, or change the host's tag.",
    ),
    "hosts_per_port": Reason(
        FRAME,
        "its port has as many hosts as limits.hosts_per_port allows",
        "Raise that limit.",
    ),
    "packet_ins_per_port": Reason(
        FRAME,
        "its port sent the controller more in a second than limits.packet_ins_per_port allows",
        "Find the host that floods there, or raise that limit.",
    ),
    "moving_host": Reason(
        FRAME,
        "its MAC address was seen at another port less than a second before",
        "Look for a loop, or list the server's ports under bonds.",
    ),
    "malformed": Reason(
        FRAME,
        "it was cut short, or broke the rules of its protocol",
        "Capture at that port, and check the checksums and that reports have a TTL of 1.",
    ),
    "foreign_probe": Reason(
        PROBE,
        "this controller did not send it",
        "This does no harm: it comes from a neighbour that speaks LLDP.",
    ),
    "replayed_probe": Reason(
        PROBE,
        "it was one of this controller's probes, but too old or seen before",
        "Look for a host that repeats LLDP frames, or a very slow link.",
    ),
    "switch_error": Reason(
        SWITCH,
        "refused a change",
        "The controller's log has the switch's error.",
    ),
    "barrier_timeout": Reason(
        SWITCH,
        "was disconnected for confirming nothing within openflow.barrier_timeout",
        "Check the switch and its control channel, or raise that timeout.",
    ),
    "duplicate_datapath_id": Reason(
        SWITCH,
        "shares its datapath id with another switch, which was turned away",
        "Give each switch an id of its own.",
    ),
}


def sentence(view: View, clock: TimeOfDay, time: float, drop: Drop) -> str:
    """Say what was dropped, where, when and why, and what to do."""
    if drop.reason == "receiver_not_allowed" and _broken_tie(view, drop):
        reason = REASONS["wrong_port"]._replace(what=JOIN)
    else:
        reason = REASONS[drop.reason]
    when = clock.moment(time)
    if reason.what == SWITCH:
        who = view.name(drop.port.switch) if drop.port else SWITCH
        return f"{who} {reason.meaning}, last at {when}. {reason.cure}"
    what = reason.what + (f" from {drop.host}" if drop.host else "")
    if drop.group:
        what += f" for {words.group_words(view, drop.group, drop.vlan)}"
    else:
        what += words.on_vlan(drop.vlan)
    where = f" at {view.place(drop.port)}" if drop.port else ""
    why = reason.meaning + _particulars(view, drop)
    return f"{what} was dropped{where}, last at {when}: {why}. {reason.cure}"


def as_json(view: View, clock: TimeOfDay, time: float, drop: Drop) -> Json:
    port = drop.port
    return {
        **drop._asdict(),
        "time": clock.time_of_day(time),
        "switch": port and view.name(port.switch),
        "port": (port and port.number) or None,
    }


def kind(drop: Drop) -> str:
    """What was dropped: `STREAM`, `JOIN`, `FRAME`, `PROBE` or something of a `SWITCH`."""
    return REASONS[drop.reason].what


def switch_of(drop: Drop) -> int | None:
    """The switch that was at fault, if the drop is of that kind."""
    return drop.port.switch if drop.port and kind(drop) == SWITCH else None


def may_be_a_report(drop: Drop) -> bool:
    """Whether a frame was dropped before its sender was known."""
    return kind(drop) == FRAME and drop.host is None


def keeps_out(view: View, drop: Drop, topic: Topic) -> bool:
    """Whether a drop was of a stream to a group, from a sender that has not been let in since."""
    if kind(drop) != STREAM or drop.group != topic.group or topic.vlan not in (None, drop.vlan):
        return False
    let_in = (drop.host, drop.group, drop.vlan) in view.ledger.channels
    return topic.source in (None, drop.host) and (drop.reason == "duplicate_source" or not let_in)


def is_cured(view: View, drop: Drop) -> bool:
    """Whether a drop was of a join that the configuration has allowed since."""
    host, port, group = drop.host, drop.port, drop.group
    if drop.reason != "receiver_not_allowed" or not (host and port and group):
        return False
    channels = view.channels_of(group, drop.vlan or 0)
    return bool(channels) and all(view.may_join(id, Receiver(host, port)) for id in channels)


def tied_elsewhere(view: View, receiver: Receiver, vlan: int) -> str | None:
    """The switch or port to which `subscribers` ties a host, if the host is not there."""
    address, port = receiver
    known = view.hosts_using(address, vlan) if ":" in address else []
    for each in (address, *[a for host in known if host.port == port for a in host.addresses]):
        entry = view.subscriber(each, vlan)
        if entry.switch is None:
            continue
        if entry.port and Port(entry.switch, entry.port) != port:
            return view.place(Port(entry.switch, entry.port))
        if entry.switch != port.switch:
            return view.name(entry.switch)
    return None


def prefixes(listed: list[Prefix]) -> str:
    return words.listed(p if p.num_addresses > 1 else p.network_address for p in listed) or "nobody"


def _broken_tie(view: View, drop: Drop) -> str | None:
    if not (drop.host and drop.port):
        return None
    return tied_elsewhere(view, Receiver(drop.host, drop.port), drop.vlan or 0)


def _particulars(view: View, drop: Drop) -> str:
    """The setting or the other port that is behind a drop, as it is now."""
    vlan = drop.vlan or 0
    if (limit := getattr(view.config.limits, drop.reason, None)) is not None:
        return f" ({limit})"
    if drop.reason in ("wrong_port", "receiver_not_allowed") and (place := _broken_tie(view, drop)):
        return f", {place}"
    if drop.host and drop.group:
        id = ChannelId(drop.host, drop.group, vlan)
        if drop.reason == "sender_not_allowed" and (senders := view.tariff(id).senders) is not None:
            return f", which lists {prefixes(senders)}"
        if drop.reason == "duplicate_source" and id in view.ledger.channels:
            return f", {view.place(view.ledger.channels[id].port)}"
    return ""
