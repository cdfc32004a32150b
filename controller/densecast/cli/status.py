"""The tables that `densecast status` prints, made from the API's answers."""

from __future__ import annotations

from typing import Any

from densecast.inputs.identifiers import LOCAL
from densecast.inputs.units import format_rate
from densecast.report.tables import Table, amount

FULLEST_LINKS = 10

Answer = dict[str, Any]


def summary_table(summary: Answer) -> Table:
    """Tabulate the counts and revenue. What is only sometimes so gets a row only then."""
    rows = [(key, summary[key]) for key in ("policy", "switches", "links", "hosts", "channels")]
    if summary["vlans"]:
        rows += [("VLANs", ", ".join(map(str, summary["vlans"])))]
    rows += [("router port", _router_port(entry)) for entry in summary["router_ports"]]
    rows += [
        ("unprotected links", f"{entry['switch']} port {', '.join(map(_port, entry['ports']))}")
        for entry in summary["unprotected"]
    ]
    rows += [(f"requests {status}", count) for status, count in summary["active"].items()]
    if (priorities := summary["admitted_by_priority"]).keys() - {"0"}:
        rows += [(f"admitted at priority {level}", count) for level, count in priorities.items()]
    rows += [("revenue offered", amount(summary["offered_revenue"]))]
    rows += [("revenue earned", amount(summary["revenue"]))]
    rows += [(f"shadow {s['policy']}", amount(s["revenue"])) for s in summary["shadows"]]
    rows += [(f"dropped: {reason}", count) for reason, count in summary["dropped"].items()]
    rows += [
        (label, summary[key])
        for label, key in (
            ("packets dropped by the policer", "policer_dropped_packets"),
            ("policy errors", "policy_errors"),
            ("state not saved", "store_failure"),
        )
        if summary[key]
    ]
    return Table("", ["densecast", summary["version"]], [[key, str(value)] for key, value in rows])


def link_table(topology: Answer, every: bool) -> Table:
    """Tabulate the traffic of links and host ports, fullest first."""
    links = sorted(topology["links"] + topology["host_ports"], key=lambda k: -k["utilisation"])
    if not every:
        links = [k for k in links if k["utilisation"] or "direction" in k][:FULLEST_LINKS]
    rows = [
        [
            *_ends(link),
            *[_rate(link[f"{kind}_bps"]) for kind in ("capacity", "reserved", "other")],
            "unprotected" if link["protected"] is False else _rate(link["dropped_bps"]),
        ]
        for link in links
    ]
    header = ["from", "to", "capacity", "reserved", "other", "dropped"]
    return Table("Links" if every else "Fullest links", header, rows, labels=2)


def _ends(link: Answer) -> list[str]:
    if "direction" not in link:
        return [f"{link[end]} port {link[f'{end}_port']}" for end in ("from", "to")]
    ends = [f"{link['switch']} port {_port(link['port'])}", "hosts"]
    return ends if link["direction"] == "to_hosts" else ends[::-1]


def _router_port(entry: Answer) -> str:
    vlan = f", VLAN {entry['vlan']}" if entry["vlan"] else ""
    heard = ", ".join(["static"] * entry["static"] + entry["routers"])
    return f"{entry['switch']} port {_port(entry['port'])}{vlan} ({heard})"


def _port(number: int) -> str:
    return "local" if number == LOCAL else str(number)


def _rate(bps: float) -> str:
    return format_rate(float(f"{bps:.3g}")) if bps else "0"
