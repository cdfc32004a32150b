"""For each kind of alarm: what it does to viewers, and what to do about it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from densecast.engine.view import View
from densecast.inputs.units import Endpoint
from densecast.ledger.request import Request, by_node
from densecast.network.links import Port
from densecast.views import words
from densecast.views.alarms import Alarm
from densecast.views.causes.obstacles import missed_cables
from densecast.views.listings import worst_first
from densecast.views.words import counted


class Advice(NamedTuple):
    """What holds of every alarm of a kind. `{target}` stands for the controller's address."""

    effect: str
    cure: str


ADVICE = {
    "no_leader": Advice(
        "Streams that are installed go on, but nobody can join or leave.",
        "Bring the database back. If another controller holds the lock, it reaches no switch: mend "
        "its connections, or stop it. Otherwise read this controller's log.",
    ),
    "not_serving": Advice(
        "Streams that are installed go on. Unless another controller leads, nobody can join or "
        "leave, and no failure is repaired.",
        "Bring the database back, or stop the other controller. This one then serves by itself.",
    ),
    "no_switch": Advice(
        "Until one connects, the controller hears no host and no source.",
        "Point each switch at the controller. For an Open vSwitch bridge br0, which loses its "
        "present flows: ovs-vsctl set bridge br0 protocols=OpenFlow13 fail_mode=secure "
        "-- set-controller br0 {target}",
    ),
    "store_failing": Advice(
        "What is decided now would be lost in a restart.",
        "Free some disk space, or bring the database back. Do not restart the controller first.",
    ),
    "switch_away": Advice(
        "Nobody can join or leave there, and no new branch can cross it.",
        "Check its power and its control channel, and that it is pointed at {target}.",
    ),
    "switch_contested": Advice(
        "This controller serves nobody there.",
        "Stop one of the two controllers, or give both the same state.",
    ),
    "switch_unusable": Advice(
        "It carries no stream.",
        "Give the switch what it lacks, and connect it again. densecast inspect lists what it has.",
    ),
    "link_down": Advice(
        "Streams that crossed it are moved to other links, as far as those have room.",
        "Check the cable and both ports. The link is used again as soon as probes cross it.",
    ),
    "source_silent": Advice(
        "Its viewers have no picture, and are served again when it resumes.",
        "Check the encoder and its cable.",
    ),
    "viewers_interrupted": Advice(
        "They return by themselves when there is a way with room, before any new viewer.",
        "Mend what has failed, add capacity, or raise the channel's priority.",
    ),
    "reload_failed": Advice(
        "Viewers are served as before, but a restart would fail on the same file.",
        "Run densecast check on the file, correct what it reports, and reload.",
    ),
    "standby_differs": Advice(
        "Nothing changes now. After a takeover this one's settings apply, and may remove viewers.",
        "Give both controllers the same version and configuration, and reload them. "
        "This is expected during an upgrade.",
    ),
    "standby_lacks_switch": Advice(
        "Nothing changes now. After a takeover, nobody could join or leave at that switch.",
        "Add {target} to the switch's controllers, and check its control channel.",
    ),
    "source_over_rate": Advice(
        "What it sends beyond that is dropped, so every viewer's picture breaks up.",
        "Raise channels.rate and reload, or lower the encoder's rate.",
    ),
    "other_traffic_dropped": Advice(
        "The streams lose nothing.",
        "Add capacity, or lower links.stream_share. Send a large flooded stream to an ordinary "
        "group, so that it is reserved.",
    ),
    "channel_unprotected": Advice(
        "If such a link fails, the viewers behind it have a gap until the tree is repaired.",
        "Mend the cause that is named, for instance with another cable or more capacity.",
    ),
    "member_unplaced": Advice(
        "It does not get that group.",
        "Check that the host is on and plugged in, or correct its entry under members.",
    ),
    "port_unmatched": Advice(
        "If another port was meant, it has the default capacity, and may be given too much.",
        "Correct the entry under links.ports, and reload.",
    ),
    "switch_degraded": Advice(
        "Viewers are still served there, within those limits.",
        "densecast inspect lists what the switch has. Nothing needs doing if the limits are "
        "acceptable.",
    ),
    "foreign_flows": Advice(
        "Packets that match those flows never reach densecast's, so joins or streams may be lost.",
        "Remove those flows, or set openflow.foreign_entries to remove.",
    ),
}


def effects(view: View, alarm: Alarm) -> Iterator[str]:
    """Say what an alarm has done to viewers, with their numbers where those are known."""
    if alarm.kind == "link_down":
        yield from _of_cable(view, cable_of(view, alarm))
        return
    if alarm.kind == "switch_away":
        yield _of_switch(view, alarm.switches[0])
    yield ADVICE[alarm.kind].effect


def cure(view: View, alarm: Alarm) -> str:
    """Say what to do about an alarm."""
    openflow = view.config.openflow
    listen = openflow.listen
    if listen.host in ("0.0.0.0", "::"):
        listen = Endpoint("ADDRESS", listen.port)
    text = ADVICE[alarm.kind].cure.format(target=f"{'ssl' if openflow.tls else 'tcp'}:{listen}")
    return f"What to do: {text}"


def cable_of(view: View, alarm: Alarm) -> tuple[Port, Port]:
    """The cable of an alarm of the kind `link_down`."""
    return next(c for c in view.failed_cables if alarm.subject.startswith(f"{view.place(c[0])} "))


def _of_cable(view: View, cable: tuple[Port, Port]) -> Iterator[str]:
    dark: list[Request] = []
    bypassing = 0
    for channel in view.ledger.channels.values():
        for unserved in by_node([*channel.interrupted, *channel.waiting]).values():
            if cable in missed_cables(view, channel, unserved[0]):
                dark += unserved
        for detour in channel.detours:
            if detour.tail in cable:
                bypassing += len(channel.served_below(detour.head.switch))
    if dark:
        census = words.census(Counter(request.status for request in dark))
        hosts = words.listed(dict.fromkeys(r.receiver.host for r in sorted(dark, key=worst_first)))
        yield f"Viewers behind it who have no stream: {census} ({hosts})."
    else:
        yield "No viewer lacks a stream because of it."
    if bypassing:
        yield f"Its bypass carries the streams of {counted(bypassing, 'viewer')}."
    since = view.failed_cables[cable]
    if repaired := sum(_is_repaired(request, since) for request in view.ledger.requests()):
        yield f"Since it failed, repairs have brought back {counted(repaired, 'viewer')}."


def _is_repaired(request: Request, since: float) -> bool:
    last = request.decision
    if last is None or last.time < since:
        return False
    return (last.verdict, last.cause) == ("admitted", "repair")


def _of_switch(view: View, switch: int) -> str:
    crossing = [channel for channel in view.ledger.channels.values() if switch in channel.tree]
    viewers = sum(len(channel.served_below(switch)) for channel in crossing)
    if not viewers:
        return "No viewer's stream crosses it."
    return f"It was carrying the streams of {counted(viewers, 'viewer')}."
