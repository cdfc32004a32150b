"""A report's tables as text, for the terminal and the page alike."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

from densecast.evaluation.results import Result


class Table(NamedTuple):
    """The first `labels` columns hold words, and the rest numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1


def tables(report: Result) -> Iterator[Table]:
    yield _sweep(report) if "sweep" in report else _revenue(report)
    if report["command"] == "lab":
        yield _delivery(report)


def _revenue(report: Result) -> Table:
    offered = report["offered_revenue"]
    rows = [
        [
            policy,
            *(amount(result[key]) for key in ("offered_revenue", "revenue")),
            share(result["revenue"], offered),
            *(amount(result[key]) for key in ("revenue_on_arrival", "revenue_late")),
            f"{result['admitted']} of {report['requests']}",
        ]
        for policy, result in report["policies"].items()
    ]
    if bound := report.get("bound"):
        name = "LP bound" if bound["solved"] else "bound, LP unsolved"
        figures = [amount(offered), amount(bound["revenue"]), share(bound["revenue"], offered)]
        rows.append([name, *figures, "", "", ""])
    header = ["policy", "offered", "earned", "share", "on arrival", "late", "admitted"]
    return Table(
        "Revenue, by packets received" if report["command"] == "lab" else "Revenue", header, rows
    )


def _delivery(report: Result) -> Table:
    rows = [
        [
            policy,
            kind.replace("_", ", "),
            f"{counts['receivers']}",
            f"{counts['received']:,} of {counts['sent']:,}",
            share(counts["received"], counts["sent"], places=2),
            f"{counts['duplicates']}",
            "" if counts["join_ms"] is None else f"{counts['join_ms']:.0f}",
        ]
        for policy, result in report["policies"].items()
        for kind, counts in result["delivery"].items()
        if counts["receivers"]
    ]
    header = ["policy", "verdict", "hosts", "packets", "share", "twice", "join ms"]
    return Table("What receivers got", header, rows, labels=2)


def _sweep(report: Result) -> Table:
    rows = [
        [
            row["policy"],
            *("" if row[key] is None else f"{row[key]}" for key in ("density", "gamma", "load")),
            amount(row["revenue"]),
            "" if row["revenue_ci95"] is None else f"±{amount(row['revenue_ci95'])}",
            share(row["revenue"], row["offered_revenue"]),
            amount(row["revenue_late"]),
        ]
        for row in report["sweep"]
    ]
    header = ["policy", "density", "γ", "load", "earned", "95% CI", "share", "late"]
    return Table("Mean revenue over seeds", header, rows)


def amount(revenue: float) -> str:
    return f"{revenue:,.1f}" if 1 <= revenue < 1e9 else f"{revenue:.3g}"


def share(part: float, whole: float, places: int = 1) -> str:
    return f"{part / whole:.{places}%}" if whole else ""
