"""Links as JSON, described again only as far as they have changed."""

from __future__ import annotations

from collections.abc import Callable, Iterator

from msgspec import Raw
from msgspec.json import encode

from densecast.engine.view import View
from densecast.network.links import Link, Network, Port
from densecast.network.prices import CURVES, finite, link_price
from densecast.views.controller import Controller, Json
from densecast.views.derived import EVERY, LINKS_FROM, WIRING

DELAY_SECONDS = 10.0
"""In a brief list, which the dashboard asks for every second, a delay may be this old."""


class _Outgoing:
    """The links that leave one switch. It is thrown away when the ledger changes any of them."""

    def __init__(self, controller: Controller, switch: int) -> None:
        view = controller.view
        links = [k for k in view.ledger.network.out_of.get(switch, ()) if not k.faces_host]
        self._booked = {
            k.tail: {**ends(view.name, k.tail, k.head), **_booked(controller, k), "cost": k.cost}
            for k in links
        }
        self._may_drop = any(link.other_bps for link in links)
        self._phase = switch % 100 / 100  # So that the switches are not all encoded again at once.
        self._encoded: list[Raw] = []
        self._period: int | None = None
        self._awaited: Port | None = None  # A link whose first delay is to be shown at once.

    def described(self, view: View) -> list[Json]:
        return [
            {**booked, "delay_ms": _delay_ms(view, tail), **_measured(view, tail)}
            for tail, booked in self._booked.items()
        ]

    def brief(self, view: View, now: float) -> list[Raw]:
        """The links without `sent_bps`, which changes at every poll, and already encoded."""
        period = int(now / DELAY_SECONDS + self._phase)
        is_measured = self._awaited is not None and view.delay(self._awaited) is not None
        if period != self._period or self._may_drop or is_measured:
            entries = self.described(view)
            for entry in entries:
                del entry["sent_bps"]
            self._encoded, self._period = [Raw(encode(entry)) for entry in entries], period
            unmeasured = [t for t, e in zip(self._booked, entries) if e["delay_ms"] is None]
            self._awaited = unmeasured[0] if unmeasured else None
            self._may_drop |= any(entry["dropped_bps"] for entry in entries)
        return self._encoded


def links(controller: Controller) -> list[Json]:
    """Describe each direction of each link between switches."""
    return [entry for each in _by_switch(controller) for entry in each.described(controller.view)]


def brief_links(controller: Controller) -> list[Raw]:
    view, now = controller.view, controller.view.now
    return [entry for each in _by_switch(controller) for entry in each.brief(view, now)]


def host_ports(controller: Controller) -> list[Json]:
    """Describe each direction of each host port that has a capacity."""
    view, network, shown = controller.view, controller.view.ledger.network, []
    for port in sorted(network.limited):
        outward = network.links[port]
        for direction, link in (("to_hosts", outward), ("from_hosts", network.links[outward.head])):
            shown.append({**place(view, port), "direction": direction, **figures(controller, link)})
    return shown


def figures(controller: Controller, link: Link) -> Json:
    """What is booked and measured on one direction of a link."""
    return {**_booked(controller, link), **_measured(controller.view, link.tail)}


def unprotected(controller: Controller) -> list[Json]:
    """List, by connected switch, the ports of links on which no meter holds other traffic back."""
    return controller.derived.get(WIRING, EVERY, _unprotected, controller)


def condition(network: Network, link: Link) -> str:
    """The one word for a link's state: the worst that applies."""
    if not link.takes_streams:
        return "drained" if link.drained else "closed"
    if link.tail in network.overbooked:
        return "overbooked"
    if link.tail in network.overloaded:
        return "overloaded"
    return "busy" if link.tail in network.busy else "free"


def place(view: View, port: Port) -> Json:
    """Name a port."""
    return {"switch": view.name(port.switch), "port": port.number}


def ends(name: Callable[[int], str], tail: Port, head: Port) -> Json:
    """Name the two ends of a link."""
    return {
        "from": name(tail.switch),
        "from_port": tail.number,
        "to": name(head.switch),
        "to_port": head.number,
    }


def _unprotected(controller: Controller) -> list[Json]:
    view = controller.view
    ports: dict[int, list[int]] = {}
    for tail in view.ledger.network.links:
        if _is_metered(controller, tail) is False:
            ports.setdefault(tail.switch, []).append(tail.number)
    return [{"switch": view.name(at), "ports": sorted(ports[at])} for at in sorted(ports)]


def _is_metered(controller: Controller, tail: Port) -> bool | None:
    """Whether a meter holds other traffic back. None unless a connected switch sends."""
    return controller.fabric.protects(tail)


def _by_switch(controller: Controller) -> Iterator[_Outgoing]:
    for switch in sorted(controller.view.ledger.network.switches):
        yield controller.derived.get(LINKS_FROM, switch, _Outgoing, controller, switch)


def _delay_ms(view: View, tail: Port) -> float | None:
    delay = view.delay(tail)
    return None if delay is None else round(1000 * delay, 2)


def _measured(view: View, tail: Port) -> Json:
    return {"dropped_bps": round(view.dropped_bps(tail)), "sent_bps": round(view.sent_bps(tail))}


def _booked(controller: Controller, link: Link) -> Json:
    """What the ledger holds of a link."""
    ledger = controller.view.ledger
    return {
        "condition": condition(ledger.network, link),
        "capacity_bps": link.capacity_bps,
        "reserved_bps": link.reserved_bps,
        "bypass_bps": link.bypass_bps,
        "other_bps": link.other_bps,
        "stream_share": link.stream_share,
        "protected": _is_metered(controller, link.tail),
        "utilisation": (link.reserved_bps + link.other_bps) / link.capacity_bps,
        "price": finite(link_price(link, CURVES[ledger.rules.pricing], 1) * 1e6),
    }
