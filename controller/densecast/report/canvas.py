"""Makes an empty figure of the chosen width, and gives it a legend that fits."""

from __future__ import annotations

from typing import Any

from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from densecast.report.look import Look


def blank(
    look: Look, height: float, *, rows: int = 1, columns: int = 1, **options: Any
) -> tuple[Figure, Any]:
    """A figure and its panels. `height` is in inches, for each row of panels."""
    figure = Figure(figsize=(look.width, height * rows), layout="constrained")
    FigureCanvasAgg(figure)
    return figure, figure.subplots(rows, columns, squeeze=False, **options).flatten()


def add_legend(figure: Figure, handles: list[Any] | None = None) -> None:
    """Put a legend below the panels, in as many columns as fit, and make room for it."""
    handles = handles or figure.axes[0].get_legend_handles_labels()[0]
    labels = [handle.get_label() for handle in handles]
    for columns in range(min(4, len(handles)), 0, -1):
        legend = figure.legend(
            handles, labels, loc="outside lower center", ncols=columns, columnspacing=1.2
        )
        box = legend.get_window_extent()
        if box.width <= figure.bbox.width or columns == 1:
            figure.set_figheight(figure.get_figheight() + box.height / figure.dpi)
            return
        legend.remove()
