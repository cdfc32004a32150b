"""The tables that `status`, `channels` and `members` print, made from the API's answers."""

from __future__ import annotations

from typing import Any

from densecast.inputs.identifiers import LOCAL
from densecast.report.tables import Table, amount
from densecast.views.words import MOST_LISTED, listed, milliseconds, moment, rate

FULLEST_LINKS = 10
MOST_ALARMS = 20

Answer = dict[str, Any]


def alarm_table(summary: Answer) -> Table:
    """Tabulate the first alarms, each with the time at which it began."""
    alarms, now = summary["alarms"], summary["time"]
    rows = [
        [alarm["severity"], moment(alarm["since"], now - alarm["since"]), alarm["text"]]
        for alarm in alarms[:MOST_ALARMS]
    ]
    if more := len(alarms) - len(rows):
        rows.append(["", "", f"{more} more: densecast explain lists them all."])
    return Table("Alarms", ["severity", "since", "what is wrong"], rows, labels=3)


def summary_table(summary: Answer) -> Table:
    """Tabulate the counts and revenue. What is only sometimes so gets a row only then."""
    rows = [("role", summary["role"])]
    if summary["role"] == "standby":
        rows += [("leader", summary["leader"] or "not known")]
    rows += [("alarms", len(summary["alarms"]))]
    rows += [
        ("drained", f"{drain['part']}, {'empty' if drain['empty'] else 'not yet empty'}")
        for drain in summary.get("drains", ())
    ]
    rows += [("blocked", block) for block in _blocks(summary.get("blocks", []))]
    rows += [(key, summary[key]) for key in ("policy", "switches", "links", "hosts", "channels")]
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
    if summary["pricing"] == "cost" or summary.get("per_hour"):
        rows += [(key, amount(summary[key])) for key in ("cost", "profit")]
        if summary["density_achieved"] is not None:
            rows += [("density achieved", f"{summary['density_achieved']:.3g}")]
    if rates := summary.get("per_hour"):
        rows += [
            (f"{key} now", f"{amount(rates[key])} an hour") for key in ("revenue", "cost", "profit")
        ]
    rows += [(f"shadow {s['policy']}", amount(s["revenue"])) for s in summary["shadows"]]
    if summary["pricing"] == "cost" or rates:
        rows += [(f"shadow {s['policy']}, profit", amount(s["profit"])) for s in summary["shadows"]]
    rows += [(f"dropped: {reason}", count) for reason, count in summary["dropped"].items()]
    rows += [
        (label, summary[key])
        for label, key in (
            ("packets dropped by the policer", "policer_dropped_packets"),
            ("policy errors", "policy_errors"),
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
            *[rate(link[f"{kind}_bps"]) for kind in ("capacity", "reserved", "other")],
            "unprotected" if link["protected"] is False else rate(link["dropped_bps"]),
            "" if link.get("delay_ms") is None else milliseconds(link["delay_ms"] / 1000),
            link["condition"],
        ]
        for link in links
    ]
    header = ["from", "to", "capacity", "reserved", "other", "dropped", "delay", "condition"]
    return Table("Links" if every else "Fullest links", header, rows, labels=2)


def channel_table(channels: list[Answer]) -> Table:
    rows = [
        [
            *_group(channel),
            channel["source"],
            channel["switch"],
            "idle" if channel["idle"] else rate(channel["rate_bps"]),
            *[str(channel[key]) for key in ("priority", "requests", "admitted")],
        ]
        for channel in channels
    ]
    header = ["name", "group", "source", "switch", "rate", "priority", "requests", "admitted"]
    return Table("Channels", header, rows, labels=4)


def member_table(members: list[Answer]) -> Table:
    rows = [
        [
            *_group(member),
            member["host"],
            f"{member['switch']} port {_port(member['port'])}",
            _sources(member),
            member["origin"],
            member["status"] or "no request",
        ]
        for member in members
    ]
    header = ["name", "group", "host", "at", "sources", "joined by", "status"]
    return Table("Members", header, rows, labels=len(header))


def _blocks(blocks: list[Answer]) -> list[str]:
    shown = [f"{b['host']} from {listed(b['groups'] or ['every group'])}" for b in blocks]
    more = len(shown) - MOST_LISTED
    return shown[:MOST_LISTED] + [f"{more} more: --json lists them all"] * (more > 0)


def _group(entry: Answer) -> list[str]:
    vlan = f", VLAN {entry['vlan']}" if entry["vlan"] else ""
    return [entry["name"] or "", entry["group"] + vlan]


def _sources(member: Answer) -> str:
    listed = ", ".join(member["sources"])
    if member["mode"] == "include":
        return listed
    return f"all but {listed}" if listed else "any"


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
