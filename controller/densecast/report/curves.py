"""Draws a sweep's curves: a measure against the load, or against another number that was swept."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure

from densecast.admission.catalogue import split, with_parameters
from densecast.report.canvas import add_legend, blank
from densecast.report.look import Look, line, marker
from densecast.report.tables import setting_text, varied
from densecast.simulation.results import Result

MOST_TICKS = 8

Curves = dict[str, list[Result]]


def sweep_figures(report: Result, look: Look) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its title."""
    rows = report["sweep"]
    measures = {"Revenue": "revenue"} | ({"Profit": "profit"} if report.get("costed") else {})
    against_load = measures | {"Blocking": "blocking_probability"}
    against_load |= {"Outage": "outage_seconds"} if report.get("failures") else {}
    for title, measure in against_load.items():
        if all(row.get(measure) is not None for row in rows):
            yield f"{title} against offered load", _against_load(rows, measure, look)
    for axis in _numeric_axes(rows):
        for title, measure in measures.items():
            yield f"{title} against {axis}", _against(axis, rows, measure, look)


def _numeric_axes(rows: list[Result]) -> list[str]:
    """The settings and parameters, other than the load, that are worth a figure of their own."""
    parameters = [key for row in rows for key in row.get("parameters", ())]
    axes = dict.fromkeys(["density", *varied(rows), *parameters])
    numbers = {axis: {_number(row, axis) for row in rows} - {None} for axis in axes}
    # Even one fixed density is worth seeing beside auto.
    return [a for a in axes if a != "load" and len(numbers[a]) > (0 if a == "density" else 1)]


def _number(row: Result, axis: str) -> float | None:
    value = row.get("parameters", {}).get(axis, row.get(axis))
    return value if type(value) in (int, float) else None


def _curves(rows: list[Result], axis: str, look: Look) -> Curves:
    """Group rows by all that varies but the load and `axis`, under names for a legend."""
    others = [other for other in varied(rows) if other not in ("load", axis)]
    policies = [_without_parameter(row["policy"], axis) for row in rows]
    names = look.names(policies)
    curves: Curves = {}
    for policy, row in zip(policies, rows):
        settings = [f"{key} {setting_text(row[key])}" for key in others if row[key] is not None]
        curves.setdefault(", ".join([names[policy], *settings]), []).append(row)
    return curves


def _without_parameter(policy: str, key: str) -> str:
    base, parameters = split(policy)
    return with_parameters(
        base, {other: text for other, text in parameters.items() if other != key}
    )


def _against_load(rows: list[Result], measure: str, look: Look) -> Figure:
    figure, (axes,) = blank(look, 2.2 if look.narrow else 3.2)
    for index, (name, curve) in enumerate(_curves(rows, "load", look).items()):
        axes.errorbar(*_points(curve, "load", measure), label=name, **line(index), **marker(index))
    _scale(axes, rows, "load")
    axes.set(xlabel=look.axis("load"), ylabel=look.axis(measure))
    if min(row[measure] for row in rows) >= 0:
        axes.set_ylim(0, 1.03 * axes.get_ylim()[1])
    add_legend(figure)
    return figure


def _against(axis: str, rows: list[Result], measure: str, look: Look) -> Figure:
    """Draw a panel for each load. A policy that does not vary on this axis is a level line."""
    loads = list(dict.fromkeys(row["load"] for row in rows))
    figure, panels = blank(look, 2.1 if look.narrow else 2.8, rows=len(loads))
    for axes, load in zip(panels, loads):
        for index, (name, curve) in enumerate(_curves(rows, axis, look).items()):
            here = [row for row in curve if row["load"] == load]
            if points := _points(here, axis, measure):
                axes.errorbar(*points, label=name, color=line(index)["color"], **marker(index))
            for row in here:
                if _number(row, axis) is None:
                    label = f"{name}, {row[axis]}" if row.get(axis) else name
                    _level(axes, row, measure, label=label, **_dashed(index))
        _scale(axes, rows, axis)
        axes.set(xlabel=look.axis(axis), ylabel=look.axis(measure), title=f"load {load:g}")
    add_legend(figure)
    return figure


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
