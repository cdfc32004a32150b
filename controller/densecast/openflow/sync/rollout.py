"""The order in which a tree changes, so that no member sees a gap or a duplicate.

A switch takes a channel from one port only, so a branch that nobody accepts is harmless. Each step
is confirmed before the next is chosen, from whatever is wanted by then.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

from densecast.engine.forwarding import Hop

Hops = dict[int, "Hop | None"]
"""A channel's hops by switch, or a switch's by channel. None removes one."""

Upstream = Callable[[int, int], "int | None"]
"""Names the switch behind a port of another, while the link between them works."""


class Step(NamedTuple):
    """The hops to set now.

    If it `turns` switches to other input ports, the stream must have reached those first. If it
    `revives` switches that a failure has cut off, their old flows carry nothing, and can go first.
    If it `abandons` such switches, it only clears up.
    """

    hops: Hops
    turns: bool = False
    revives: bool = False
    abandons: bool = False


def next_step(installed: Mapping[int, Hop], pending: Hops, upstream: Upstream) -> Step:
    """The next of the `pending` changes to a tree, or the hops that prepare for them."""
    changed = {switch: hop for switch, hop in pending.items() if hop}
    new = {switch: hop for switch, hop in changed.items() if switch not in installed}
    turning = to_turn(installed, pending)
    feeding = [hop for hop in new.values() if hop.outputs]
    if any(hop.first for hop in feeding):
        # A new source's flow comes last. Until then the controller delivers its datagrams.
        return Step({switch: hop for switch, hop in new.items() if not hop.first} or dict(new))

    if not turning or all(_is_cut_off(switch, installed, upstream) for switch in turning):
        # New switches serve only new members, and those that turn have no stream to lose, so nobody
        # can see the order.
        gone = {} if feeding or turning else dict.fromkeys(pending.keys() - changed.keys())
        abandons = bool(gone) and any(_is_cut_off(switch, installed, upstream) for switch in gone)
        return Step({**changed, **gone}, revives=bool(turning), abandons=abandons)

    # Make before break: feed the new ports while the old ones still carry the stream.
    widened = {s: _widened(installed[s], hop) for s, hop in changed.items() if s not in new}
    if grafts := {s: hop for s, hop in widened.items() if hop != installed[s]} | new:
        return Step(dict(grafts))

    # From the source down, since a switch can turn only to a port that is already fed.
    wanted = after(installed, pending)
    ready = [s for s in turning if turning.isdisjoint([*way_up(s, wanted, upstream)][1:])]
    return Step({s: _widened(wanted[s], installed[s]) for s in ready or turning}, turns=True)


def to_turn(installed: Mapping[int, Hop], pending: Hops) -> set[int]:
    """The switches that are to take the stream from another port."""
    changed = [(switch, hop) for switch, hop in pending.items() if hop and switch in installed]
    return {switch for switch, hop in changed if installed[switch].in_port != hop.in_port}


def after(installed: Mapping[int, Hop], pending: Hops) -> dict[int, Hop]:
    """A whole tree, as it will be once the pending changes are made."""
    return {switch: hop for switch, hop in {**installed, **pending}.items() if hop}


def way_up(switch: int, hops: Mapping[int, Hop], upstream: Upstream) -> Iterator[int]:
    """A switch and those above it in a tree, up to the source's or as far as the tree is whole."""
    above: int | None = switch
    for _ in hops:
        if above is None or above not in hops:
            return
        yield above
        above = None if hops[above].first else upstream(above, hops[above].in_port)


def _is_cut_off(switch: int, installed: Mapping[int, Hop], upstream: Upstream) -> bool:
    """Whether a link between a switch and the source has failed, and has no bypass."""
    *_, top = way_up(switch, installed, upstream)
    hop = installed[top]
    return not (hop.first or hop.backup) and upstream(top, hop.in_port) is None


def _widened(hop: Hop, other: Hop) -> Hop:
    """A hop that also feeds the outputs of another."""
    extra = set(other.outputs) - set(hop.outputs)
    untagged = tuple(sorted({*hop.untagged, *extra.intersection(other.untagged)}))
    bypasses = *hop.bypasses, *[bypass for bypass in other.bypasses if bypass.link.number in extra]
    return hop._replace(
        outputs=tuple(sorted({*hop.outputs, *extra})), untagged=untagged, bypasses=bypasses
    )
