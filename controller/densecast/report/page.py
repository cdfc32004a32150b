"""Writes a report to its folder, and a topology's picture to its file."""

from __future__ import annotations

import base64
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from importlib import resources
from pathlib import Path

import jinja2
import matplotlib
from matplotlib.figure import Figure

from densecast.formats.topology import Topology
from densecast.inputs.errors import InputError
from densecast.report.contents import outline
from densecast.report.figures import figures
from densecast.report.look import Look
from densecast.report.maps import network_map
from densecast.report.tables import tables
from densecast.simulation.results import Result

_MEDIA_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf"}


def write_report(report: Result, folder: Path) -> Path:
    """Write report.json, each figure as SVG and PDF, and report.html, whose path is returned."""
    (folder / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    (folder / "figures").mkdir(exist_ok=True)
    look = Look(**report.get("look", {}))
    with _styled(look):
        drawn = list(_saved(figures(report, look), folder / "figures"))
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    page = folder / "report.html"
    text = template.render(report=report, tables=tables(report), figures=drawn, look=look)
    page.write_text(text, "utf-8", "backslashreplace")
    return page


def write_picture(topology: Topology, path: Path) -> None:
    """Draw a topology, in the format that the file's name ends in."""
    if path.suffix.lower() not in (".pdf", ".svg", ".png"):
        raise InputError.at(path, None, "a picture's name must end in .pdf, .svg or .png")
    with _styled(Look()):
        network_map(outline(topology)).savefig(path, dpi=150)


@contextmanager
def _styled(look: Look) -> Iterator[None]:
    with matplotlib.rc_context(look.style), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def _saved(drawn: Iterable[tuple[str, Figure]], folder: Path) -> Iterator[dict[str, str]]:
    """Save each figure, and give what the page needs to hold its own copy."""
    times: Counter[str] = Counter()
    for title, figure in drawn:
        name = re.sub(r"\W+", "-", title.partition(": ")[0].lower())[:120]
        times[name] += 1
        entry = {"title": title, "file": name + f"-{times[name]}" * (times[name] > 1)}
        for format, media_type in _MEDIA_TYPES.items():
            path = folder / f"{entry['file']}.{format}"
            figure.savefig(path)
            figure.set_layout_engine("none")  # The next format can keep this layout.
            text = base64.b64encode(path.read_bytes()).decode()
            entry[format] = f"data:{media_type};base64,{text}"
        yield entry
