"""Prometheus metrics. No label holds a viewer, and none a link or a channel unless asked to."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from densecast import __version__
from densecast.engine.notices import REASONS
from densecast.engine.view import View
from densecast.ledger.events import Verdict
from densecast.views.alarms import SEVERITIES
from densecast.views.controller import Controller, Json
from densecast.views.links import host_ports, links
from densecast.views.summary import summary as sum_up

_GAUGES = {
    "switches": "Connected switches",
    "links": "Working links between switches",
    "host_ports": "Host ports that have a capacity",
    "hosts": "Known hosts",
    "channels": "Active channels",
    "profit": "Revenue earned, less cost",
}
_COUNTERS = {
    "requests": "Requests made",
    "offered_revenue": "Revenue that requests brought, admitted or not",
    "cost": "What trees have paid for links",
    "policy_errors": "Decisions in which the policy raised an exception, or was rejected",
    "policer_dropped_packets": "Packets that sources sent over their declared rates",
    "policer_dropped_bytes": "Bytes that sources sent over their declared rates",
}
_TRAFFIC = {
    "capacity": "Capacity",
    "reserved": "Reserved for streams",
    "other": "Other traffic offered",
    "dropped": "Other traffic dropped to protect streams",
}


class Metrics(Collector):
    """The figures of the whole controller and, if asked, those of each link and each channel."""

    def __init__(self, controller: Controller, each_link: bool, each_channel: bool) -> None:
        self._controller = controller
        self._each_link = each_link
        self._each_channel = each_channel

    def collect(self) -> Iterator[Metric]:
        controller, summary = self._controller, sum_up(self._controller)
        cables, ports = links(controller), host_ports(controller)
        yield from (_gauge(key, text, summary[key]) for key, text in _GAUGES.items())
        yield from (_counter(key, text, summary[key]) for key, text in _COUNTERS.items())
        yield _gauges("build_info", "1, with the version as a label", "version", {__version__: 1})
        yield from _of_condition(summary)
        yield from _of_network(summary, cables + ports)
        yield from _of_requests(summary, controller.verdicts)
        if self._each_link:
            yield from _of_each_link(cables, ports)
        if self._each_channel:
            yield from _of_each_channel(controller.view)


def _of_condition(summary: Json) -> Iterator[Metric]:
    """The role, alarms and drops. Each series exists from the start, for alerts on its rise."""
    began: dict[str, list[float]] = {kind: [] for kind in SEVERITIES}
    for alarm in summary["alarms"]:
        began[alarm["kind"]].append(alarm["since"])
    counts = {kind: len(times) for kind, times in began.items()}
    ages = {kind: summary["time"] - min(times) if times else 0 for kind, times in began.items()}
    roles = {role: summary["role"] == role for role in ("leader", "standby")}
    dropped = {**dict.fromkeys(REASONS, 0), **summary["dropped"]}
    yield _gauges("role", "1 for the role that this controller has", "role", roles)
    yield _gauges("alarms", "Alarms now", "kind", counts)
    yield _gauges("alarm_age_seconds", "Age of the oldest alarm, or 0 with none", "kind", ages)
    yield _gauge("store_failing", "1 while the state cannot be written", counts["store_failing"])
    yield _counters("dropped", "Packets and changes dropped since this start", "reason", dropped)


def _of_network(summary: Json, traffic: list[Json]) -> Iterator[Metric]:
    fullest = max([link["utilisation"] for link in traffic], default=0.0)
    unprotected = sum([len(entry["ports"]) for entry in summary["unprotected"]])
    yield _gauge("router_ports", "Router ports, once for each VLAN", len(summary["router_ports"]))
    yield _gauge("vlans", "VLANs that are configured or have a channel", len(summary["vlans"]))
    yield _gauge("link_utilisation_max", "Load over capacity on the fullest link", fullest)
    yield _gauge("unprotected_links", "Directions of links that no meter protects", unprotected)
    for kind in ("reserved", "other", "dropped"):
        total = sum([link[f"{kind}_bps"] for link in traffic])
        yield _gauge(f"{kind}_bits_per_second", f"{_TRAFFIC[kind]}, over all links", total)


def _of_requests(summary: Json, decided: Mapping[str, int]) -> Iterator[Metric]:
    revenue = {"on_arrival": summary["revenue_on_arrival"], "late": summary["revenue_late"]}
    shadows = {shadow["policy"]: shadow["revenue"] for shadow in summary["shadows"]}
    verdicts = {verdict: decided.get(verdict, 0) for verdict in get_args(Verdict)}
    priorities = {0: 0, **summary["admitted_by_priority"]}
    density = math.nan if summary["density_achieved"] is None else summary["density_achieved"]
    yield _gauges("active_requests", "Requests now", "status", summary["active"])
    yield _gauges("admitted_requests", "Requests served now", "priority", priorities)
    yield _gauges("revenue", "Revenue earned, if every request ended now", "admitted", revenue)
    yield _gauges("shadow_revenue", "A shadow's revenue since this start", "policy", shadows)
    yield _gauge("density_achieved", "Revenue divided by cost, or NaN with no cost", density)
    for key in ("revenue", "cost", "profit"):
        rate = summary["per_hour"][key] if summary["per_hour"] else math.nan
        yield _gauge(
            f"{key}_per_hour", f"The {key} an hour now, or NaN unless accounts are hourly", rate
        )
    yield _counters("decisions", "Decisions since this start", "verdict", verdicts)
    yield _counter("inexact_searches", "Searches that ran out of budget", summary["inexact"])


def _of_each_link(cables: list[Json], ports: list[Json]) -> Iterator[Metric]:
    labelled = [([link["from"], str(link["from_port"]), link["to"]], link) for link in cables]
    for port in ports:
        ends = [port["switch"], str(port["port"]), "hosts"]
        labelled.append((ends if port["direction"] == "to_hosts" else ends[::-1], port))
    for kind, text in _TRAFFIC.items():
        name = f"densecast_link_{kind}_bits_per_second"
        family = GaugeMetricFamily(name, text, labels=["from", "port", "to"])
        for labels, link in labelled:
            family.add_metric(labels, link[f"{kind}_bps"])
        yield family


def _of_each_channel(view: View) -> Iterator[Metric]:
    keys, start = ["group", "source", "vlan", "name"], "densecast_channel"
    requests = GaugeMetricFamily(f"{start}_requests", "Requests now", labels=[*keys, "status"])
    rates = GaugeMetricFamily(f"{start}_rate_bits_per_second", "The stream's rate", labels=keys)
    idle = GaugeMetricFamily(f"{start}_idle", "1 while the source is silent", labels=keys)
    dropped = CounterMetricFamily(
        f"{start}_policer_dropped_packets", _COUNTERS["policer_dropped_packets"], labels=keys
    )
    statuses = view.ledger.census()
    for id, channel in view.ledger.channels.items():
        # The source keeps its zone, which tells apart the copies of a stream on several LANs.
        labels = [id.group, id.source, str(id.vlan), view.tariff(id).name or ""]
        counts = Counter[str]([request.status for request in channel.requests.values()])
        for status in statuses:
            requests.add_metric([*labels, status], counts[status])
        rates.add_metric(labels, channel.rate_bps)
        idle.add_metric(labels, channel.idle)
        dropped.add_metric(labels, view.policer_drops(id).packets)
    yield from (requests, rates, idle, dropped)


def _gauge(name: str, text: str, value: float) -> Metric:
    return GaugeMetricFamily(f"densecast_{name}", text, value)


def _counter(name: str, text: str, value: float) -> Metric:
    return CounterMetricFamily(f"densecast_{name}", text, value)


def _gauges(name: str, text: str, label: str, values: Mapping[Any, float]) -> Metric:
    return _filled(GaugeMetricFamily(f"densecast_{name}", text, labels=[label]), values)


def _counters(name: str, text: str, label: str, values: Mapping[Any, float]) -> Metric:
    return _filled(CounterMetricFamily(f"densecast_{name}", text, labels=[label]), values)


def _filled(family: GaugeMetricFamily | CounterMetricFamily, values: Mapping[Any, float]) -> Metric:
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family
