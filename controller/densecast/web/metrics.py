"""Prometheus metrics. No label holds a host, group or link, so their number is fixed."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from densecast.service.service import Service


class Metrics(Collector):
    def __init__(self, service: Service) -> None:
        self._service = service

    def collect(self) -> Iterator[Metric]:
        service = self._service
        engine, ledger = service.engine, service.engine.ledger
        totals, links = ledger.totals(engine.now), engine.ledger.network.links.values()
        fullest = max((link.load_bps / link.capacity_bps for link in links), default=0.0)
        for name, text, value in (
            ("switches", "Connected switches", len(service.fabric.installer.tables)),
            ("links", "Links between switches", len(links) // 2),
            ("hosts", "Known hosts", len(service.engine.hosts.by_id)),
            ("channels", "Active channels", len(ledger.channels)),
            ("link_utilisation_max", "Load over capacity on the fullest link", fullest),
            ("reserved_bits_per_second", "Over all links", sum(k.reserved_bps for k in links)),
            ("store_failing", "1 while the state cannot be written", bool(service.store.failure)),
        ):
            yield GaugeMetricFamily(f"densecast_{name}", text, value)
        for name, text, value in (
            ("requests", "Requests made", totals.requests),
            ("offered_revenue", "Revenue that requests brought", totals.offered_revenue),
            ("inexact_searches", "Decisions whose search ran out of budget", totals.inexact),
        ):
            yield CounterMetricFamily(f"densecast_{name}", text, value)

        revenue = {"on_arrival": totals.revenue_on_arrival, "late": totals.revenue_late}
        shadows = {shadow.policy: shadow.totals.revenue for shadow in service.scoreboard.shadows}
        gauge, counter = GaugeMetricFamily, CounterMetricFamily
        yield _by("status", ledger.census(), gauge, "active_requests", "Requests now")
        yield _by("admitted", revenue, gauge, "revenue", "Earned, if every request ended now")
        yield _by("policy", shadows, gauge, "shadow_revenue", "Earned since this start")
        yield _by("verdict", service.verdicts, counter, "decisions", "Decisions since this start")
        yield _by(
            "reason", engine.notices.dropped, counter, "dropped", "Packets and changes refused"
        )


def _by(
    label: str,
    values: Mapping[str, float],
    kind: type[GaugeMetricFamily | CounterMetricFamily],
    name: str,
    text: str,
) -> Metric:
    family = kind(f"densecast_{name}", text, labels=[label])
    for key, value in values.items():
        family.add_metric([key], value)
    return family
