"""Lays out a report's tables as text, for the terminal and the page alike."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from densecast.simulation.results import Result
from densecast.simulation.sweep import AXES

_TITLES = {"gamma": "γ", "late_admission": "late admission", "reoffers_per_poll": "reoffers"}
_SERVICE = (
    ("blocking_probability", "blocked", ".1%"),
    ("mean_waiting_time", "wait (s)", ",.1f"),
    ("mean_stretch", "stretch", ".2f"),
    ("mean_tree_cost", "tree cost", ".1f"),
    ("mean_utilisation", "link use", ".1%"),
    ("moves", "moves", ",.0f"),
)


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
    elif "sweep" in report:
        rows = report["sweep"]
        names = [{"policy": row["policy"], **_setting_cells(row, varied(rows))} for row in rows]
        yield _service(list(zip(names, rows)))
    else:
        yield _service([({"policy": name}, result) for name, result in report["policies"].items()])


def varied(rows: list[Result]) -> list[str]:
    """The settings, other than the policy, that take several values in a sweep's rows."""
    values = {axis: {row.get(axis) for row in rows} - {None} for axis in AXES[1:]}
    return [axis for axis in values if len(values[axis]) > 1]


def setting_text(value: object) -> str:
    if isinstance(value, bool):
        return "on" if value else "off"
    return "" if value is None else str(value)


def _setting_cells(row: Result, axes: Iterable[str]) -> dict[str, str]:
    return {_TITLES.get(axis, axis): setting_text(row[axis]) for axis in axes}


def _service(results: list[tuple[dict[str, str], Result]]) -> Table:
    """Each result follows the cells that name it."""
    rows = [
        [
            *names.values(),
            *("" if r.get(key) is None else format(r[key], form) for key, _, form in _SERVICE),
        ]
        for names, r in results
    ]
    return Table("Service", [*results[0][0], *(title for _, title, _ in _SERVICE)], rows)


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
    axes = dict.fromkeys(["density", "gamma", "load", *varied(report["sweep"])])
    rows = [
        [
            row["policy"],
            *_setting_cells(row, axes).values(),
            amount(row["revenue"]),
            "" if row["revenue_ci95"] is None else f"±{amount(row['revenue_ci95'])}",
            share(row["revenue"], row["offered_revenue"]),
            amount(row["revenue_late"]),
        ]
        for row in report["sweep"]
    ]
    header = [
        "policy",
        *_setting_cells(report["sweep"][0], axes),
        "earned",
        "95% CI",
        "share",
        "late",
    ]
    return Table("Mean revenue over seeds", header, rows)


def amount(revenue: float) -> str:
    return f"{revenue:,.1f}" if 1 <= revenue < 1e9 else f"{revenue:.3g}"


def share(part: float, whole: float, places: int = 1) -> str:
    return f"{part / whole:.{places}%}" if whole else ""
