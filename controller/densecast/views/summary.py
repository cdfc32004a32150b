"""The counts and revenue of the whole controller."""

from __future__ import annotations

from densecast import __version__
from densecast.engine.view import View
from densecast.ledger.earnings import Totals
from densecast.views import alarms, links, network, orders
from densecast.views.controller import Controller, Json
from densecast.views.derived import EVERY


def summary(controller: Controller) -> Json:
    """Sum up a controller, as `GET summary` gives it."""
    view, ledger = controller.view, controller.view.ledger
    time_of_day = controller.clock.time_of_day
    return {
        "version": __version__,
        "time": time_of_day(view.now),
        "role": controller.role,
        "leader": controller.leader,
        "alarms": [alarms.as_json(controller, alarm) for alarm in alarms.alarms(controller)],
        "drains": orders.drains(controller),
        "blocks": orders.blocks(controller),
        "policy": ledger.rules.policy,
        "pricing": ledger.rules.pricing,
        "accounts": ledger.rules.accounts,
        "per_hour": (rates := ledger.rates)
        and {**rates._asdict(), "profit": rates.revenue - rates.cost},
        "density": ledger.rules.density,
        "switches": sum(map(view.online, view.switches))
        if controller.role == "leader"
        else len(controller.connected),
        "links": len(ledger.network.links) // 2 - len(ledger.network.limited),
        "host_ports": len(ledger.network.limited),
        "hosts": len(view.hosts),
        "channels": len(ledger.channels),
        "vlans": controller.derived.get("source", EVERY, _vlans, view),
        "router_ports": network.router_ports(view),
        "unprotected": links.unprotected(controller),
        "settled": controller.fabric.settled and not view.probing,
        "active": ledger.census(),
        "admitted_by_priority": dict(sorted(ledger.admitted_priorities.items(), reverse=True)),
        **_totals(ledger.totals(view.now)),
        "shadows": [
            {"policy": shadow.policy, "running": shadow.running, **_totals(shadow.totals)}
            for shadow in controller.shadows
        ],
        "revenue_history": [
            {"time": time_of_day(time), "revenues": values}
            for time, values in controller.revenue_history
        ],
        "dropped": dict(sorted(view.dropped.items())),
        "policer_dropped_packets": view.policer_drops().packets,
        "policer_dropped_bytes": view.policer_drops().bytes,
        "store_failure": controller.store_failure,
    }


def _vlans(view: View) -> list[int]:
    """The VLANs that the configuration or a channel names."""
    configured = [vlan.id for vlan in view.config.vlans]
    return sorted({*configured, *[id.vlan for id in view.ledger.channels]} - {0})


def _totals(totals: Totals) -> Json:
    return {
        **vars(totals),
        "revenue": totals.revenue,
        "profit": totals.profit,
        "density_achieved": totals.density,
    }
