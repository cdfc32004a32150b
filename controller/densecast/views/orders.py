"""What the operator has drained, blocked and admitted, in words and JSON."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from densecast.engine.maintenance import Forecast
from densecast.engine.view import View
from densecast.igmp.addresses import family
from densecast.ledger.events import ChannelId, Part
from densecast.ledger.request import Request
from densecast.views.controller import Controller, Json
from densecast.views.listings import identity
from densecast.views.narration import part_words
from densecast.views.words import channel_words, counted, listed


def drains(controller: Controller) -> list[Json]:
    """Each drained part, and whether it is empty yet."""
    return [_drain(controller, part) for part in sorted(controller.view.drained)]


def blocks(controller: Controller) -> list[Json]:
    """Each blocked host. `groups` is None if it is blocked from all."""
    time_of_day = controller.clock.time_of_day
    return [
        {"host": host, "groups": block.groups, "since": time_of_day(block.since)}
        for host, block in sorted(controller.view.blocks.items())
    ]


def forecast(view: View, part: Part, found: Forecast, is_done: bool) -> Json:
    """What a drain has done or, unless it `is_done`, would do."""
    return {
        **_part(view, part),
        "drained": is_done,
        "moved": [identity(view, id) for id in found.moved],
        "cut_off": [_viewer(view, request) for request in found.cut_off],
        "unprotected": [identity(view, id) for id in found.unprotected],
        "stranded": [host.address or host.mac for host in found.stranded],
        "text": list(_forecast_words(view, part, found, is_done)),
    }


def blocked(view: View, host: str, group: str | None, ended: Sequence[Request]) -> Json:
    """What a block has done."""
    text = [f"{host} is blocked from {group or 'every group'}."]
    text += [f"Its request for {channel_words(view, each.channel)} has ended." for each in ended]
    if not (ended or view.hosts_using(host)):
        text.append("No host with that address has been heard. The block holds once one is.")
        if family(host) == 6:
            text.append("An IPv6 viewer may be known by its link-local address alone.")
    for each in ended:
        if view.ledger.channels[each.channel].ports.get(each.receiver.port):
            stream, port = channel_words(view, each.channel), view.place(each.receiver.port)
            text.append(f"{stream} still leaves by {port}, for another viewer there.")
    return {"ended": [_viewer(view, request) for request in ended], "text": text}


def admitted(view: View, requests: Sequence[Request], displaced: Sequence[Request]) -> Json:
    """What an admission by the operator has done."""
    served = [request for request in requests if request.status == "admitted"]
    text = [f"{r.receiver.host} is admitted to {channel_words(view, r.channel)}." for r in served]
    text.append(f"That displaced {counted(len(displaced), 'viewer')}{':' if displaced else '.'}")
    return {
        "admitted": [_viewer(view, request) for request in served],
        "displaced": [_viewer(view, request) for request in displaced],
        "text": [*text, *_viewer_lines(view, displaced)],
    }


def _drain(controller: Controller, part: Part) -> Json:
    view, network = controller.view, controller.view.ledger.network
    links = [link for link in map(network.links.__getitem__, network.drained) if link.is_in(part)]
    crossing = {id for link in links for k in network.with_detours(link) for id in k.reservations}
    is_moving = view.ledger.repairing or view.routes_are_shifting or not controller.fabric.settled
    return {
        **_part(view, part),
        "since": controller.clock.time_of_day(view.drained[part]),
        "crossing": [identity(view, id) for id in sorted(crossing)],
        "empty": not (crossing or is_moving),
    }


def _part(view: View, part: Part) -> Json:
    ends = [{"switch": view.name(switch), "port": number or None} for switch, number in part]
    return {"part": part_words(part, view.name), "ends": ends}


def _viewer(view: View, request: Request) -> Json:
    where = {"host": request.receiver.host, "switch": view.name(request.switch)}
    return where | identity(view, request.channel)


def _viewer_lines(view: View, requests: Sequence[Request]) -> Iterator[str]:
    for each in requests:
        stream = channel_words(view, each.channel)
        yield f"  {each.receiver.host} at {view.name(each.switch)}, {stream}"


def _forecast_words(view: View, part: Part, found: Forecast, is_done: bool) -> Iterator[str]:
    def lines(ids: Sequence[ChannelId]) -> Iterator[str]:
        return (f"  {channel_words(view, id)}" for id in ids)

    draining = f"Draining {part_words(part, view.name)}"
    moves, cuts, leaves = (
        ("moves", "cuts", "leaves") if is_done else ("would move", "would cut", "would leave")
    )
    yield f"{draining} {moves} {counted(len(found.moved), 'channel')}{':' if found.moved else '.'}"
    yield from lines(found.moved)
    if found.cut_off:
        yield f"It {cuts} off {counted(len(found.cut_off), 'viewer')}:"
        yield from _viewer_lines(view, found.cut_off)
    if found.unprotected:
        yield f"It {leaves} {counted(len(found.unprotected), 'protected channel')} with no bypass:"
        yield from lines(found.unprotected)
    if hosts := [host.address or host.mac for host in found.stranded]:
        yield f"Unplugging it cuts off hosts that have no other way: {listed(hosts)}."
