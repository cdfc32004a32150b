"""Prometheus metrics. No label holds a host or group, and none a link unless that is asked for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any, get_args

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from densecast.engine.notices import REASONS
from densecast.ledger.events import Verdict
from densecast.views import network
from densecast.views.controller import Controller, Json
from densecast.views.summary import summary as sum_up

_TRAFFIC = {
    "capacity": "Capacity",
    "reserved": "Reserved for streams",
    "other": "Other traffic offered",
    "dropped": "Other traffic dropped to protect streams",
}


class Metrics(Collector):
    """The figures of the whole controller and, with `each_link`, those of every link."""

    def __init__(self, controller: Controller, each_link: bool = False) -> None:
        self._controller = controller
        self._each_link = each_link

    def collect(self) -> Iterator[Metric]:
        summary = sum_up(self._controller)
        links = network.links(self._controller, brief=True)
        ports = network.host_ports(self._controller)
        yield from self._network(summary, links, ports)
        yield from self._requests(summary)
        if self._each_link:
            yield from _by_link(links, ports)

    def _network(self, summary: Json, links: list[Json], ports: list[Json]) -> Iterator[Metric]:
        fullest = max([link["utilisation"] for link in links + ports], default=0.0)
        unprotected = sum([len(entry["ports"]) for entry in summary["unprotected"]])
        for name, text, value in (
            ("switches", "Connected switches", summary["switches"]),
            ("links", "Links between switches", summary["links"]),
            ("host_ports", "Host ports that have a capacity", summary["host_ports"]),
            ("router_ports", "Router ports, once for each VLAN", len(summary["router_ports"])),
            ("vlans", "VLANs that are configured or have a channel", len(summary["vlans"])),
            ("hosts", "Known hosts", summary["hosts"]),
            ("channels", "Active channels", summary["channels"]),
            ("link_utilisation_max", "Load over capacity on the fullest link", fullest),
            ("unprotected_links", "Directions of links that no meter protects", unprotected),
            (
                "store_failing",
                "1 while the state cannot be written",
                bool(summary["store_failure"]),
            ),
        ):
            yield GaugeMetricFamily(f"densecast_{name}", text, value)
        for kind in ("reserved", "other", "dropped"):
            total = sum([link[f"{kind}_bps"] for link in links + ports])
            text = f"{_TRAFFIC[kind]}, over all links"
            yield GaugeMetricFamily(f"densecast_{kind}_bits_per_second", text, total)

    def _requests(self, summary: Json) -> Iterator[Metric]:
        for name, key, text in (
            ("requests", "requests", "Requests made"),
            ("offered_revenue", "offered_revenue", "Revenue that requests brought"),
            ("inexact_searches", "inexact", "Decisions whose search ran out of budget"),
            ("policy_errors", "policy_errors", "Offers at which the policy raised an exception"),
            ("policer_dropped_packets", "policer_dropped_packets", "Over a declared rate"),
            ("policer_dropped_bytes", "policer_dropped_bytes", "Over a declared rate"),
        ):
            yield CounterMetricFamily(f"densecast_{name}", text, summary[key])
        revenue = {"on_arrival": summary["revenue_on_arrival"], "late": summary["revenue_late"]}
        shadows = {shadow["policy"]: shadow["revenue"] for shadow in summary["shadows"]}
        # A series that began at its first event would hide that event from an alert on its rate.
        verdicts = {
            verdict: self._controller.verdicts.get(verdict, 0) for verdict in get_args(Verdict)
        }
        dropped = {**dict.fromkeys(REASONS, 0), **summary["dropped"]}
        priorities = {0: 0, **summary["admitted_by_priority"]}
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        yield _by("status", summary["active"], gauge, "active_requests", "Requests now")
        yield _by("priority", priorities, gauge, "admitted_requests", "Requests served now")
        yield _by("admitted", revenue, gauge, "revenue", "Earned, if every request ended now")
        yield _by("policy", shadows, gauge, "shadow_revenue", "Earned since this start")
        yield _by("verdict", verdicts, counter, "decisions", "Decisions since this start")
        yield _by("reason", dropped, counter, "dropped", "Packets and changes refused")


def _by_link(links: list[Json], ports: list[Json]) -> Iterator[Metric]:
    labelled = [([link["from"], str(link["from_port"]), link["to"]], link) for link in links]
    for port in ports:
        ends = [port["switch"], str(port["port"]), "hosts"]
        labelled.append((ends if port["direction"] == "to_hosts" else ends[::-1], port))
    for kind, text in _TRAFFIC.items():
        name = f"densecast_link_{kind}_bits_per_second"
        family = GaugeMetricFamily(name, text, labels=["from", "port", "to"])
        for labels, link in labelled:
            family.add_metric(labels, link[f"{kind}_bps"])
        yield family


def _by(
    label: str,
    values: Mapping[Any, float],
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    text: str,
) -> Metric:
    family = kind(f"densecast_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([str(key)], value)
    return family
