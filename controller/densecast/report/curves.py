"""Draws a sweep's curves: a measure against the load, or against another number that was swept."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import Any

from matplotlib.figure import Figure

from densecast.admission.catalogue import split, with_parameters
from densecast.inputs import units
from densecast.report.canvas import add_legend, blank
from densecast.report.look import Look, line, marker
from densecast.report.tables import setting_text, varied
from densecast.simulation.results import Result
from densecast.simulation.sweep import CASE_AXES

MOST_TICKS = 8

Curves = dict[str, list[Result]]


def sweep_figures(report: Result, look: Look) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its title."""
    rows = report["sweep"]
    measures = {"Revenue": "revenue"} | ({"Profit": "profit"} if report.get("costed") else {})
    against_load = measures | {"Blocking": "blocking_probability"}
    against_load |= {"Outage": "outage_seconds"} if report.get("failures") else {}
    against_load |= {"Share of the bound": "share_of_bound"}
    axes = _numeric_axes(rows)
    for title, measure in against_load.items():
        if all(row.get(measure) is not None for row in rows):
            yield f"{title} against offered load", _against("load", rows, measure, look)
    for axis in axes:
        for title, measure in measures.items():
            yield f"{title} against {axis}", _against(axis, rows, measure, look)
    if gains := [_in_percent(row) for row in report.get("paired", ()) if row["gain"] is not None]:
        axes = [axis for axis in axes if len({_number(row, axis) for row in gains} - {None}) > 1]
        for axis in ["load"] * ("load" in varied(gains) or not axes) + axes:
            name = "offered load" if axis == "load" else axis
            title = f"Gain against {name}: in {gains[0]['measure']}, over {gains[0]['baseline']}"
            yield title, _against(axis, gains, "gain", look, order=list(report["policies"]))


def _in_percent(row: Result) -> Result:
    return row | {key: 100 * (row[key] or 0) for key in ("gain", "gain_ci95")}


def _numeric_axes(rows: list[Result]) -> list[str]:
    """The settings and parameters, other than the load, that are worth a figure of their own."""
    parameters = [key for row in rows for key in row.get("parameters", ())]
    axes = dict.fromkeys(["density", *varied(rows), *parameters])
    numbers = {axis: {_number(row, axis) for row in rows} - {None} for axis in axes}
    # Even one fixed density is worth seeing beside auto.
    return [
        a
        for a in axes
        if a not in ("load", "topology") and len(numbers[a]) > (0 if a == "density" else 1)
    ]


def _number(row: Result, axis: str) -> float | None:
    value = row.get("parameters", {}).get(axis, row.get(axis))
    if isinstance(value, str) and axis in CASE_AXES:
        with suppress(ValueError):
            return units.rate_bps(value) / 1e6 if axis == "capacity" else float(value)
    return value if type(value) in (int, float) else None


def _curves(rows: list[Result], axis: str, look: Look) -> Curves:
    """Group rows under a legend's names, by all that varies but topology, load and `axis`."""
    others = [other for other in varied(rows) if other not in ("topology", "load", axis)]
    policies = [_without_parameter(row["policy"], axis) for row in rows]
    names = look.names(policies)
    curves: Curves = {}
    for policy, row in zip(policies, rows):
        settings = [
            f"{key.removeprefix('workload.')} {setting_text(row[key])}"
            for key in others
            if row[key] is not None
        ]
        curves.setdefault(", ".join([names[policy], *settings]), []).append(row)
    return curves


def _without_parameter(policy: str, key: str) -> str:
    base, parameters = split(policy)
    return with_parameters(
        base, {other: text for other, text in parameters.items() if other != key}
    )


def _against(
    axis: str, rows: list[Result], measure: str, look: Look, order: Sequence[str] = ()
) -> Figure:
    """Draw a panel for each topology and, unless that is the `axis`, for each load.

    A policy that does not vary on the axis is a level line. Those of `order` that have no rows are
    given a colour all the same, so that the others keep theirs from figure to figure.
    """

    def panel_of(row: Result) -> str:
        topology = row["topology"][-40:] if "topology" in varying else ""
        return ", ".join(filter(None, [topology, f"load {row['load']:g}" * (axis != "load")]))

    varying, curves = varied(rows), _curves(rows, axis, look)
    titles = list(dict.fromkeys(map(panel_of, rows)))
    columns = 1 if look.narrow or len(titles) == 1 else 3 if len(titles) % 3 == 0 else 2
    height = 2.1 if look.narrow else 3.2 if len(titles) == 1 else 2.4
    figure, panels = blank(look, height, rows=-(-len(titles) // columns), columns=columns)
    styles = _styles(curves, order)
    for axes, title in zip(panels, titles):
        for (name, curve), index in zip(curves.items(), styles):
            here = [row for row in curve if panel_of(row) == title]
            if points := _points(here, axis, measure):
                axes.errorbar(*points, label=name, **line(index), **marker(index))
            for row in here:
                if _number(row, axis) is None:
                    label = f"{name}, {row[axis]}" if row.get(axis) else name
                    _level(axes, row, measure, label=label, **_dashed(index))
        _scale(axes, rows, axis)
        axes.set(xlabel=look.axis(axis), title=title)
        if measure == "gain":
            axes.axhline(0, color="0.5", linewidth=0.8, zorder=0)
        elif axis == "load" and min(row[measure] for row in rows) >= 0:
            axes.set_ylim(0, 1.03 * axes.get_ylim()[1])
    for axes in panels[::columns]:
        axes.set_ylabel(look.axis(measure))
    for axes in panels[len(titles) :]:
        axes.set_axis_off()
    add_legend(figure)
    return figure


def _styles(curves: Curves, order: Sequence[str]) -> list[int]:
    """The number of each curve's style: its policy's place in `order`, if no two share a policy."""
    policies = [curve[0]["policy"] for curve in curves.values()]
    if len(set(policies)) == len(policies) and set(policies) <= set(order):
        return [order.index(policy) for policy in policies]
    return list(range(len(curves)))


def _points(rows: list[Result], axis: str, measure: str) -> list[tuple[float, ...]]:
    """The places on `axis`, the means, and the half-widths of their intervals."""
    points = [(_number(row, axis), row[measure], row.get(f"{measure}_ci95") or 0) for row in rows]
    return list(zip(*sorted(point for point in points if point[0] is not None)))


def _dashed(index: int) -> dict[str, Any]:
    return line(index) | {"linestyle": line(1 + index % 3)["linestyle"]}


def _level(axes: Any, row: Result, measure: str, **style: Any) -> None:
    level, margin = row[measure], row.get(f"{measure}_ci95") or 0
    axes.axhline(level, linewidth=1, **style)
    axes.axhspan(level - margin, level + margin, color=style["color"], alpha=0.12, linewidth=0)


def _scale(axes: Any, rows: list[Result], axis: str) -> None:
    """Use a logarithmic scale for values that span a decade, and mark each value if few."""
    values = sorted({number for row in rows if (number := _number(row, axis)) is not None})
    axes.set_xscale("log" if 0 < 10 * values[0] <= values[-1] else "linear")
    if len(values) <= MOST_TICKS:
        axes.set_xticks(values, [f"{value:g}" for value in values])
        axes.minorticks_off()
