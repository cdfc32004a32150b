"""What stands between a source and a viewer, apart from prices: failures, limits and bounds."""

from __future__ import annotations

from collections.abc import Collection, Iterator

from densecast.engine.traffic.sources import CHATTER_BPS
from densecast.engine.view import View
from densecast.ledger.channel import Channel
from densecast.ledger.request import Request
from densecast.network.links import Network, Port
from densecast.views import words
from densecast.views.causes import orders
from densecast.views.words import TimeOfDay, capitalised, rate

Cable = tuple[Port, Port]
Step = tuple[int, int]
"""One direction of a cable, by its switches."""


def obstacles(view: View, clock: TimeOfDay, request: Request) -> list[str]:
    """A sentence for each thing that keeps the stream from a request, even an admitted one."""
    channel = view.ledger.channels[request.channel]
    found = list(at_source(view, clock, channel))
    if request.status == "admitted":
        return [*found, *_dropping_ports(view, channel, request)]
    if channel.is_barred(request):
        found.append(f"{view.name(request.switch)} refused the stream's flow. It is tried again.")
    drains = orders.drains_in_the_way(view, channel, request)
    found += orders.of_drains(view, clock, drains)
    for cable in missed_cables(view, channel, request):
        since = view.failed_cables[cable]
        link = capitalised(words.cable_words(view, cable))
        found.append(f"{link} has been down since {clock.moment(since)}.")
    if not (drains or view.ledger.network.connected(channel.switch, request.switch)):
        ends = view.name(channel.switch), view.name(request.switch)
        found.append("No working links lead from the source at {} to {}.".format(*ends))
    return [*found, *_bounds(view, channel, request)]


def at_source(view: View, clock: TimeOfDay, channel: Channel) -> Iterator[str]:
    """Say what is wrong with a channel's source: it is unplugged, silent, or over its rate."""
    id, (switch, number) = channel.id, channel.port
    state = view.switches.get(switch, {}).get(number)
    if state is None or state.role == "down":
        yield f"The source's port, {view.place(channel.port)}, is down."
    if id in view.silent_sources and is_chatter(view, channel):
        yield "The source sends only a packet now and then, so no room is reserved for it."
    elif id in view.silent_sources:
        yield (
            f"The source has been silent since {clock.moment(view.silent_sources[id])}, "
            "so its room is lent to others until it resumes."
        )
    elif id in view.over_rate:
        sends, declared = rate(view.sending_bps(id)), rate(channel.rate_bps)
        yield (
            f"The source sends {sends}, and its channels.rate is {declared}, so the rest has been "
            f"dropped since {clock.moment(view.over_rate[id])}."
        )


def is_chatter(view: View, channel: Channel) -> bool:
    """Whether a source only ever sends a packet now and then, so that its silence is no fault."""
    return channel.rate_bps < CHATTER_BPS and channel.rate_bps != view.tariff(channel.id).rate


def _dropping_ports(view: View, channel: Channel, request: Request) -> Iterator[str]:
    """Name the first port on an admitted request's path whose counters lack the stream."""
    for port in (*[link.tail for link in channel.cables_to(request.node)], request.receiver.port):
        if view.starves(port, request):
            whose = "The viewer's port" if port == request.receiver.port else "A port on its path"
            yield (
                f"{whose}, {view.place(port)}, is dropping the stream: the source sends "
                f"{rate(view.sending_bps(channel.id))}, and the port's counters show "
                f"{rate(view.sent_bps(port))} in all. Check that port's settings and its queue."
            )
            return


def _bounds(view: View, channel: Channel, request: Request) -> Iterator[str]:
    """Say which of a channel's bounds no path to a request can keep."""
    if (least := view.ledger.beyond_bounds(request)) is None:
        return
    broken = []
    if channel.max_hops is not None and least.hops > channel.max_hops:
        shortest = words.counted(round(least.hops), "hop")
        broken.append(f"channels.max_hops of {channel.max_hops}: the shortest has {shortest}")
    if channel.max_delay is not None and least.delay > channel.max_delay:
        bound, quickest = words.milliseconds(channel.max_delay), words.milliseconds(least.delay)
        broken.append(f"channels.max_delay of {bound}: the quickest takes {quickest}")
    for bound in broken or ["both channels.max_hops and channels.max_delay at once"]:
        yield f"No path to {view.name(request.switch)} is within {bound}."


def missed_cables(view: View, channel: Channel, request: Request) -> list[Cable]:
    """The failed cables that cut a request off, or would give it as short a way as any."""
    network, decision = view.ledger.network, request.decision
    near, far = network.hops_from(channel.switch), network.hops_from(request.switch)
    steps = {step for cable in view.failed_cables for step in _steps(cable)}
    if request.switch in near:
        hops = near[request.switch]
        useful = {(a, b) for a, b in steps if near.get(a, hops) + 1 + far.get(b, hops) <= hops}
    else:
        useful = _ways_in(network, steps, near, far) | _ways_in(network, steps, far, near)
    broke = decision.full_link if decision else None
    return [c for c in view.failed_cables if _steps(c) & useful or broke in (c, c[::-1])]


def _steps(cable: Cable) -> set[Step]:
    one, other = cable
    return {(one.switch, other.switch), (other.switch, one.switch)}


def _ways_in(
    network: Network, steps: Collection[Step], start: Collection[int], goal: Collection[int]
) -> set[Step]:
    """The failed cables by which the part `start` of a split network could enter `goal`."""
    reached = set(start)
    while onward := {b for a, b in steps if a in reached and b not in reached and b not in goal}:
        for switch in onward:
            reached.update(network.hops_from(switch))
    return {(a, b) for a, b in steps if a in reached and b in goal}
