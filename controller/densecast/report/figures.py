"""Draws a report's figures. Policies differ by line style and marker as well as by colour."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure

from densecast.report.maps import tree_maps
from densecast.report.tables import setting_text, varied
from densecast.simulation.results import Result

STYLE = {
    "text.parse_math": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
    "pdf.fonttype": 42,
    "svg.hashsalt": "densecast",
}
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_MARKERS = "osD^v"
_LINES = ("-", "--", "-.", ":")


def figures(report: Result) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its title."""
    if rows := report.get("sweep"):
        yield "Revenue against offered load", _against_load(rows, "revenue")
        if all(row.get("blocking_probability") is not None for row in rows):
            yield "Blocking against offered load", _against_load(rows, "blocking_probability")
        if any(isinstance(row["density"], float) for row in rows):
            yield "Revenue against density", _against_density(report)
    yield "Revenue by policy", _by_policy(report)
    yield "Revenue over time", _over_time(report)
    yield "Link load", _link_load(report)
    for policy, result in report["policies"].items():
        if result["trees"]:
            title = f"Trees of {policy}: the largest audiences, at {result['trees_at']:.0f} s"
            yield title, tree_maps(report["topology"], result["trees"])


def _figure(height: float, rows: int = 1, columns: int = 1, **options: Any) -> tuple[Figure, Any]:
    figure = Figure(figsize=(7, height), layout="constrained")
    return figure, figure.subplots(rows, columns, squeeze=False, **options).flatten()


def _look(index: int) -> dict[str, Any]:
    return {"color": _COLOURS[index % len(_COLOURS)], "linestyle": _LINES[index % len(_LINES)]}


def _by_policy(report: Result) -> Figure:
    policies = report["policies"]
    figure, (axes,) = _figure(1.2 + 0.35 * len(policies))
    early = [result["revenue_on_arrival"] for result in policies.values()]
    late = [result["revenue_late"] for result in policies.values()]
    axes.barh(list(policies), early, color=_COLOURS[0], label="admitted on arrival")
    axes.barh(
        list(policies), late, left=early, color=_COLOURS[5], hatch="///", label="admitted late"
    )
    axes.axvline(report["offered_revenue"], color="black", linewidth=1, label="offered")
    if report.get("bound"):
        axes.axvline(report["bound"]["revenue"], color=_COLOURS[1], linestyle="--", label="bound")
    axes.invert_yaxis()
    axes.set_xlabel("revenue")
    figure.legend(loc="outside upper center", ncols=4)
    return figure


def _over_time(report: Result) -> Figure:
    figure, (axes,) = _figure(2.8)
    for index, (policy, result) in enumerate(report["policies"].items()):
        axes.plot(*_series(result, "revenue"), label=policy, **_look(index))
    axes.set(xlabel="time (s)", ylabel="revenue so far", ylim=(0, None))
    axes.legend()
    return figure


def _link_load(report: Result) -> Figure:
    figure, panels = _figure(2.8, columns=2, sharey=True)
    for axes, key, title in zip(panels, ("mean_load", "highest_load"), ("mean", "fullest link")):
        for index, (policy, result) in enumerate(report["policies"].items()):
            times, loads = _series(result, key)
            axes.plot(times, [100 * load for load in loads], label=policy, **_look(index))
        axes.set(xlabel="time (s)", title=title)
    panels[0].set(ylabel="% of capacity", ylim=(0, None))
    panels[0].legend()
    return figure


def _series(result: Result, key: str) -> tuple[list[float], list[float]]:
    return [s["time"] for s in result["timeline"]], [s[key] for s in result["timeline"]]


def _curves(rows: list[Result], apart_from: tuple[str, ...]) -> dict[str, list[Result]]:
    """A sweep's rows by their policy and the settings that vary, each named for a legend."""
    axes = [axis for axis in varied(rows) if axis not in apart_from]
    curves: dict[str, list[Result]] = {}
    for row in rows:
        settings = [f"{axis} {setting_text(row[axis])}" for axis in axes if row[axis] is not None]
        curves.setdefault(", ".join([row["policy"], *settings]), []).append(row)
    return curves


def _against_load(rows: list[Result], measure: str) -> Figure:
    curves = _curves(rows, apart_from=("load",))
    figure, (axes,) = _figure(3.4 + 0.1 * len(curves))
    for index, (name, curve) in enumerate(curves.items()):
        curve = sorted(curve, key=lambda row: row["load"])
        points = ([row[key] or 0 for row in curve] for key in ("load", measure, f"{measure}_ci95"))
        marker = _MARKERS[index % len(_MARKERS)]
        axes.errorbar(*points, marker=marker, markersize=4, capsize=3, label=name, **_look(index))
    loads = sorted({row["load"] for row in rows})
    axes.set_xscale("log" if loads[-1] > 10 * loads[0] else "linear")
    if len(loads) <= 10:
        axes.set_xticks(loads, [f"{load:g}" for load in loads])
        axes.minorticks_off()
    axes.set(
        xlabel="offered load (× the trace's)", ylabel=measure.replace("_", " "), ylim=(0, None)
    )
    figure.legend(loc="outside upper center", ncols=4 if max(map(len, curves)) < 16 else 2)
    return figure


def _against_density(report: Result) -> Figure:
    loads = list(dict.fromkeys(row["load"] for row in report["sweep"]))
    curves = _curves(report["sweep"], apart_from=("load", "density"))
    figure, panels = _figure(3.2 * len(loads), rows=len(loads))
    for axes, load in zip(panels, loads):
        for index, (name, rows) in enumerate(curves.items()):
            _density_curve(axes, name, [row for row in rows if row["load"] == load], index)
        axes.set(xlabel="density", ylabel="revenue", title=f"load {load:g}")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


def _density_curve(axes: Any, name: str, rows: list[Result], index: int) -> None:
    look = _look(index)
    fixed = sorted((r for r in rows if isinstance(r["density"], float)), key=lambda r: r["density"])
    if fixed:
        points = (
            [row[key] or 0 for row in fixed] for key in ("density", "revenue", "revenue_ci95")
        )
        axes.errorbar(
            *points, color=look["color"], marker=_MARKERS[index % 5], capsize=3, label=name
        )
        axes.set_xscale("log")
        axes.set_xticks([row["density"] for row in fixed], [f"{row['density']:g}" for row in fixed])
        axes.minorticks_off()
    for row in rows:
        if row not in fixed:
            label = f"{name}, auto" if row["density"] else name
            level, margin = row["revenue"], row["revenue_ci95"] or 0
            axes.axhline(
                level,
                linewidth=1,
                label=label,
                **_look(index) | {"linestyle": _LINES[1 + index % 3]},
            )
            axes.axhspan(
                level - margin, level + margin, color=look["color"], alpha=0.12, linewidth=0
            )
