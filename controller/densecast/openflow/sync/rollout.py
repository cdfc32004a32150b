"""The order in which a tree changes, so that no member sees a gap or a duplicate.

A switch takes a channel from one port only, so a branch that nobody accepts is harmless. Each step
is confirmed before the next is chosen, from whatever is wanted by then.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from itertools import compress
from operator import is_not

from densecast.engine.forwarding import Hop

Step = dict[int, "Hop | None"]


def next_step(
    installed: Mapping[int, Hop],
    wanted: Mapping[int, Hop],
    upstream: Callable[[int, int], int | None],
) -> Step:
    """The hops to set now; None removes one. `upstream` names the switch behind a port."""
    # Most hops of a large tree are the very objects that were installed.
    remade = compress(wanted, map(is_not, wanted.values(), map(installed.get, wanted)))
    changed = {s: wanted[s] for s in remade if installed.get(s) != wanted[s]}

    new = {switch: hop for switch, hop in changed.items() if switch not in installed}
    turning = {s for s in changed.keys() - new.keys() if installed[s].in_port != changed[s].in_port}
    if new:
        # A new source's flow comes last. Until then the controller delivers its datagrams.
        if below := {switch: hop for switch, hop in new.items() if not hop.first}:
            only_grows = not turning and installed.keys() <= wanted.keys() and below == new
            # A branch of new switches serves only new members, so its order cannot be seen. A move
            # must wait until the switches below have confirmed, or packets would be lost there.
            return dict(changed if only_grows else below)
        return dict(new)

    if not turning:
        return {**changed, **dict.fromkeys(installed.keys() - wanted.keys())}

    # Make before break: feed the new ports while the old ones still carry the stream.
    widened = {switch: _widened(installed[switch], hop) for switch, hop in changed.items()}
    if grafts := {switch: hop for switch, hop in widened.items() if hop != installed[switch]}:
        return dict(grafts)

    def fed(switch: int) -> bool:
        above: int | None = switch
        for _ in wanted:
            if above is None or above not in wanted or wanted[above].first:
                break
            above = upstream(above, wanted[above].in_port)
            if above in turning:
                return False
        return True

    # From the source down, since a switch can turn only to a port that is already fed.
    ready = [switch for switch in turning if fed(switch)] or turning
    return {switch: _widened(wanted[switch], installed[switch]) for switch in ready}


def _widened(hop: Hop, other: Hop) -> Hop:
    """A hop that also feeds the outputs of another."""
    extra = set(other.outputs) - set(hop.outputs)
    untagged = tuple(sorted({*hop.untagged, *extra.intersection(other.untagged)}))
    return hop._replace(outputs=tuple(sorted({*hop.outputs, *extra})), untagged=untagged)
