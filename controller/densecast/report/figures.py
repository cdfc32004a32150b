"""Lists a report's figures, and draws those that show one run of each policy."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

from matplotlib.figure import Figure

from densecast.admission.catalogue import short_names
from densecast.report.canvas import add_legend, blank
from densecast.report.curves import sweep_figures
from densecast.report.look import COLOURS, Look, line
from densecast.report.maps import tree_maps
from densecast.report.tables import amount, setting_text
from densecast.simulation.results import Result

_FLOWS: dict[str, dict[str, Any]] = {
    "live": {"color": COLOURS[0], "label": "live"},
    "paid": {"color": COLOURS[5], "hatch": "///", "label": "paid for links"},
    "dead": {"color": COLOURS[6], "label": "dead"},
}
_MARKS: dict[str, dict[str, Any]] = {
    "admitted": {"marker": "|", "color": "0.35", "s": 45, "linewidths": 0.9},
    "moved": {"marker": "D", "facecolor": "white", "edgecolor": "black", "s": 18},
}


def figures(report: Result, look: Look) -> Iterator[tuple[str, Figure]]:
    """Each figure, with its title. What comes before a colon in the title names its file."""
    if "sweep" in report:
        yield from sweep_figures(report, look)
    # A sweep has many runs of each policy, so these titles say which one they show.
    shown = [f"{key} {setting_text(value)}" for key, value in report.get("shown", {}).items()]

    def titled(name: str, *details: str) -> str:
        return ": ".join(filter(None, [name, ", ".join([*details, *shown])]))

    costed = report.get("costed") and all("profit" in each for each in report["policies"].values())
    drawings = {
        "Revenue by policy": _by_policy,
        **({"Profit by policy": _profit_by_policy} if costed else {}),
        "Revenue over time": _over_time,
        "Link load": _link_load,
    }
    if any(result.get("weights") for result in report["policies"].values()):
        drawings["Weights over time"] = _weights
    if report.get("failure_times"):
        drawings["Received rate"] = _received
    for title, draw in drawings.items():
        yield titled(title), draw(report, look)
    names = short_names(report["policies"])
    for policy, result in report["policies"].items():
        if flows := result.get("stage_flows"):
            title = titled(f"Stages of {names[policy]}", f"revenue for {flows['group']}")
            yield title, _stages(flows["stages"], look)
        if result["trees"]:
            when = f"the largest audiences at {result['trees_at']:.0f} s"
            figure = tree_maps(report["topology"], result["trees"], look)
            yield titled(f"Trees of {names[policy]}", when), figure


def _results(report: Result, look: Look) -> Iterator[tuple[str, Result]]:
    """Each policy's name for a legend, and its result."""
    return zip(look.names(report["policies"]).values(), report["policies"].values())


def _by_policy(report: Result, look: Look) -> Figure:
    names, results = zip(*_results(report, look))
    figure, (axes,) = blank(look, 0.7 + 0.3 * len(names))
    early = [result["revenue_on_arrival"] for result in results]
    late = [result["revenue_late"] for result in results]
    places = range(len(names))
    axes.barh(places, early, color=COLOURS[0], label="admitted on arrival")
    bars = axes.barh(places, late, left=early, color=COLOURS[5], hatch="///", label="admitted late")
    _label_bars(axes, bars, [result["revenue"] for result in results])
    axes.axvline(report["offered_revenue"], color="black", linewidth=1, label="offered")
    if report.get("bound"):
        axes.axvline(report["bound"]["revenue"], color=COLOURS[1], linestyle="--", label="bound")
    axes.set_yticks(places, names)
    axes.set_xlim(0, (1.25 if look.narrow else 1.1) * report["offered_revenue"] or 1)
    axes.invert_yaxis()
    axes.locator_params("x", nbins=4 if look.narrow else 8)
    axes.set_xlabel(look.axis("revenue"))
    add_legend(figure)
    return figure


def _profit_by_policy(report: Result, look: Look) -> Figure:
    names, results = zip(*_results(report, look))
    figure, (axes,) = blank(look, 0.7 + 0.3 * len(names))
    profits = [result["profit"] for result in results]
    colours = [COLOURS[profit < 0] for profit in profits]
    bars = axes.barh(range(len(names)), profits, color=colours, tick_label=names)
    _label_bars(axes, bars, profits)
    axes.use_sticky_edges = False
    axes.margins(x=0.3 if look.narrow else 0.12)
    axes.axvline(0, color="black", linewidth=1)
    axes.invert_yaxis()
    axes.locator_params("x", nbins=4 if look.narrow else 8)
    axes.set_xlabel(look.axis("profit"))
    if (best := report.get("bound", {}).get("profit")) is not None:
        name = "offline optimum" if report["bound"]["profit_exact"] else "offline bound"
        axes.axvline(best, color="black", linestyle="--", label=name)
        add_legend(figure)
    return figure


def _label_bars(axes: Any, bars: Any, values: list[float]) -> None:
    backing = {"boxstyle": "square,pad=0.1", "color": "white", "linewidth": 0}
    axes.bar_label(bars, [amount(value) for value in values], padding=3, bbox=backing)


def _stages(stages: list[Result], look: Look) -> Figure:
    """What each stage did with the revenue that reached it, and the dead revenue that it used."""
    figure, (axes,) = blank(look, 0.7 + 0.55 * len(stages))
    places, left = range(len(stages)), [0.0] * len(stages)
    for kind, style in _FLOWS.items():
        widths = [stage[kind] for stage in stages]
        bars = axes.barh([n - 0.2 for n in places], widths, 0.38, left=left, **style)
        left = [a + b for a, b in zip(left, widths)]
    _label_bars(axes, bars, left)
    used = [stage["resurrected"] for stage in stages]
    bars = axes.barh([n + 0.2 for n in places], used, 0.38, color=COLOURS[3], label="resurrected")
    _label_bars(axes, bars, used)
    axes.set_yticks(places, [f"stage {n + 1}" for n in places])
    axes.set(
        xlabel=look.axis("revenue"), xlim=(0, (1.25 if look.narrow else 1.1) * max(left + used))
    )
    axes.invert_yaxis()
    add_legend(figure)
    return figure


def _received(report: Result, look: Look) -> Figure:
    figure, (axes,) = blank(look, 2.3 if look.narrow else 2.6)
    for index, (name, result) in enumerate(_results(report, look)):
        axes.step(*zip(*result["received"]), where="post", label=name, **line(index))
    for index, time in enumerate(report["failure_times"]):
        label = "a link fails" if index == 0 else None
        axes.axvline(time, color="0.3", linestyle=":", linewidth=1, label=label)
    axes.set(xlabel=look.axis("time"), ylabel=look.axis("received"), ylim=0)
    add_legend(figure)
    return figure


def _over_time(report: Result, look: Look) -> Figure:
    figure, (axes,) = blank(look, 2.1 if look.narrow else 2.6)
    for index, (name, result) in enumerate(_results(report, look)):
        axes.plot(*_series(result, "revenue"), label=name, **line(index))
    axes.set(xlabel=look.axis("time"), ylabel=f"{look.axis('revenue')} so far", ylim=(0, None))
    add_legend(figure)
    return figure


def _link_load(report: Result, look: Look) -> Figure:
    if look.narrow:
        figure, panels = blank(look, 1.6, rows=2, sharex=True, sharey=True)
    else:
        figure, panels = blank(look, 2.6, columns=2, sharey=True)
    for axes, key, title in zip(panels, ("mean_load", "highest_load"), ("mean", "fullest link")):
        for index, (name, result) in enumerate(_results(report, look)):
            times, loads = _series(result, key)
            axes.plot(times, [100 * load for load in loads], label=name, **line(index))
        axes.set(xlabel=look.axis("time"), ylabel=look.axis("utilisation"), title=title)
        axes.label_outer()
    panels[0].set_ylim(0, None)
    add_legend(figure)
    return figure


def _weights(report: Result, look: Look) -> Figure:
    """The weights that changed and, below them, each policy's admissions and moves."""
    names, runs = zip(*[(name, result["weights"]) for name, result in _results(report, look)])
    heights = [1.9, 0.15 + 0.3 * len(names)]
    figure, (axes, marks) = blank(
        look, (0.6 + sum(heights)) / 2, rows=2, sharex=True, height_ratios=heights
    )
    shown = next(filter(None, runs))
    curves = _weight_curves(shown["links"], report["topology"]["names"])
    for index, (name, steps) in enumerate(curves[: len(COLOURS)]):
        axes.step(*zip(*steps), where="post", label=name, **line(index))
    if len(curves) > len(COLOURS) or shown["changed"] > len(shown["links"]):
        axes.set_title(f"those that varied most, of {shown['changed']} one-way links")
    per_hour = " an hour" * (report["settings"].get("accounts") == "hourly")
    is_cost = report["settings"]["pricing"] == "cost"
    axes.set(ylabel=f"cost per Mbit/s{per_hour}" if is_cost else "weight per Mbit/s", ylim=0)
    for (verdict, style), shift in zip(_MARKS.items(), (-0.18, 0.22)):
        points = [(time, row) for row, run in enumerate(runs) for time in run.get(verdict, ())]
        marks.scatter(
            [x for x, _ in points], [y + shift for _, y in points], label=verdict, **style
        )
    marks.set_yticks(range(len(names)), names)
    marks.set(xlabel=look.axis("time"), ylim=(len(names) - 0.4, -0.6))
    add_legend(figure, [*axes.get_legend_handles_labels()[0], *marks.collections])
    return figure


def _weight_curves(links: list[Result], names: list[str]) -> list[tuple[str, Any]]:
    """Each link's name and steps. A cable whose directions weigh alike throughout is one curve."""
    curves: dict[tuple[int, int], tuple[str, Any]] = {}
    for link in links:
        a, b, weights = link["from"], link["to"], [weight for _, weight in link["steps"]]
        if (b, a) in curves and [weight for _, weight in curves[b, a][1]] == weights:
            curves[b, a] = f"{names[b - 1]} – {names[a - 1]}", link["steps"]
        else:
            curves[a, b] = f"{names[a - 1]} to {names[b - 1]}", link["steps"]
    return list(curves.values())


def _series(result: Result, key: str) -> tuple[list[float], list[float]]:
    return [s["time"] for s in result["timeline"]], [s[key] for s in result["timeline"]]
