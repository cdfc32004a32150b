"""Draws a topology as a map: alone, or with a channel's tree on it. No two labels overlap."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import networkx
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.transforms import Bbox

from densecast.inputs.errors import printable
from densecast.report.canvas import add_legend, blank
from densecast.report.look import Look
from densecast.simulation.results import Result

MOST_LABELS = 60
_BLUE = "#0072b2"
_MARKS = {
    "admitted": {"marker": "o", "color": _BLUE},
    "unserved": {"marker": "x", "color": "#d55e00"},
    "source": {"marker": "s", "color": "black"},
}
_SIDES = [(1, 0), (-1, 0), (0, 1), (0, -1), (1, 1), (-1, 1), (1, -1), (-1, -1)]
_MARK_POINTS = 3.0

Places = dict[int, Any]


def network_map(topology: Result) -> Figure:
    """The whole topology, with every name that fits."""
    places = _places(topology)
    figure, (axes,) = blank(Look(), 6)
    _draw(axes, places, topology["cables"], "0.7", 0.8)
    axes.scatter(*zip(*places.values()), s=14 if len(places) <= 300 else 2, color=_BLUE)
    axes.set_title(_shown(topology["name"][-80:]))
    _settle(figure)
    if len(places) <= 300:
        _label(axes, places, dict(enumerate(topology["names"], 1)), topology["cables"][:1000], 7)
    return figure


def tree_maps(topology: Result, trees: list[Result], look: Look) -> Figure:
    """A panel for each tree, or in a narrow figure for the first. Viewers are named first."""
    places = _places(topology)
    trees = trees[:1] if look.narrow else trees
    columns = min(2, len(trees))
    height = min(4.5, 0.95 * look.width / columns)
    figure, panels = blank(look, height, rows=-(-len(trees) // columns), columns=columns)
    for axes in panels:
        axes.set_axis_off()
    for axes, tree in zip(panels, trees):
        _draw(axes, places, topology["cables"], "0.8", 0.6)
        _draw(axes, places, tree["edges"], _BLUE, 1.6)
        axes.scatter(*zip(*places.values()), s=5, color="0.6")
        for kind, mark in _MARKS.items():
            switches = [tree[kind]] if kind == "source" else tree[kind]
            points = [[places[switch][axis] for switch in switches] for axis in (0, 1)]
            axes.scatter(*points, s=18 if len(places) <= MOST_LABELS else 10, **mark)
        channel = tree.get("name") or tree["group"]
        source = topology["names"][tree["source"] - 1]
        axes.set_title(_shown(f"{channel[:24]} from {source[:24]}"))
    keys = [Line2D([], [], linestyle="", label=kind, **mark) for kind, mark in _MARKS.items()]
    add_legend(figure, keys)
    _settle(figure)
    for axes, tree in zip(panels, trees if len(places) <= MOST_LABELS else ()):
        order = [tree["source"], *tree["admitted"], *tree["unserved"], *places]
        names = {switch: topology["names"][switch - 1] for switch in order}
        _label(axes, places, names, tree["edges"], size=7)
    return figure


def _shown(name: str) -> str:
    """A name on one line, with its control characters escaped, since SVG cannot hold them."""
    return printable(" ".join(name.split()))


def _draw(axes: Any, places: Places, pairs: Iterable[Any], colour: str, width: float) -> None:
    lines = [(places[a], places[b]) for a, b in pairs]
    axes.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=1))
    axes.margins(0.09, 0.05)
    axes.set_axis_off()


def _settle(figure: Figure) -> None:
    """Fix the panels' sizes, so that labels can be measured against them."""
    figure.draw_without_rendering()
    figure.set_layout_engine("none")


def _label(
    axes: Any, places: Places, names: dict[int, str], edges: Iterable[Any], size: int
) -> None:
    """Put each name, in order, where it covers no other name or switch, or else leave it out.

    Of the free sides of its switch, it takes the one that hides the fewest of `edges`.
    """
    scale = axes.figure.dpi / 72
    centres = {switch: axes.transData.transform(place) for switch, place in places.items()}
    lines = [Path([centres[a], centres[b]]) for a, b in edges]
    radius = (_MARK_POINTS - 0.6) * scale
    taken = [Bbox([centre - radius, centre + radius]) for centre in centres.values()]
    frame = axes.bbox.padded(scale)
    backing = {"boxstyle": "round,pad=0.05", "color": "white", "alpha": 0.7, "linewidth": 0}
    style = {"fontsize": size, "ha": "center", "va": "center", "bbox": backing}
    for switch, name in names.items():
        shown = _shown(name)[:16]
        text = axes.annotate(shown, places[switch], (0, 0), textcoords="offset points", **style)
        box, free = text.get_window_extent(), []
        for across, up in _SIDES:
            gap = scale * _MARK_POINTS / math.hypot(across, up) ** 0.5 + 0.5
            shift = across * (box.width / 2 + gap), up * (box.height / 2 + gap)
            moved = box.translated(*shift).padded(0.3)
            if all(frame.contains(*c) for c in moved.corners()) and not moved.count_overlaps(taken):
                hidden = sum(line.intersects_bbox(moved, filled=False) for line in lines)
                free.append((hidden, shift, moved))
                if not hidden:
                    break
        if free:
            _, shift, moved = min(free, key=lambda side: side[0])
            text.set_position((shift[0] / scale, shift[1] / scale))
            taken.append(moved)
        else:
            text.remove()


def _spread(values: tuple[float, ...]) -> list[float]:
    """Rescale mostly by rank, so that one distant site does not squeeze the rest into a corner."""
    ranks = {value: rank / len(values) for rank, value in enumerate(sorted(values))}
    width = max(values) - min(values) or 1
    return [0.25 * value / width + 0.75 * ranks[value] for value in values]


def _places(topology: Result) -> Places:
    """The file's positions if every switch has its own, and otherwise a layout."""
    positions = topology["positions"]
    if all(positions) and 2 * len(set(map(tuple, positions))) > len(positions):
        return dict(enumerate(zip(*map(_spread, zip(*positions))), 1))
    graph = networkx.empty_graph(range(1, len(topology["names"]) + 1))
    graph.add_edges_from(topology["cables"])
    if len(graph) < 500:  # Beyond this networkx's spring layout needs SciPy.
        return dict(networkx.spring_layout(graph, iterations=300, seed=1))
    return dict(networkx.circular_layout(networkx.path_graph(networkx.dfs_preorder_nodes(graph))))
