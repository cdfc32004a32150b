"""Writes a report to its folder, and a topology's picture to its file."""

from __future__ import annotations

import base64
import json
import re
import warnings
from collections import Counter
from collections.abc import Iterator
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
from densecast.report.latex import latex
from densecast.report.look import Look
from densecast.report.maps import network_map
from densecast.report.tables import tables
from densecast.simulation.results import Result

_MEDIA_TYPES = {"svg": "image/svg+xml", "pdf": "application/pdf"}


def write_report(report: Result, folder: Path) -> Path:
    """Write report.json, the figures, the tables, and report.html, whose path is returned."""
    (folder / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    look = Look(**report.get("look", {}))
    for name in ("figures", "tables"):
        (folder / name).mkdir(exist_ok=True)
    saved = [_saved(folder / "figures", *each) for each in drawn(report)]
    for table in tables(report, names=look.names(report["policies"])):
        path = folder / "tables" / f"{_file_name(table.title)}.tex"
        path.write_text(latex(table), "utf-8", "backslashreplace")
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    page = folder / "report.html"
    text = template.render(report=report, tables=tables(report), figures=saved, look=look)
    page.write_text(text, "utf-8", "backslashreplace")
    return page


def drawn(report: Result) -> Iterator[tuple[str, str, Figure]]:
    """Each figure of a report, with the name of its file and its title."""
    look, times = Look(**report.get("look", {})), Counter[str]()
    with _styled(look):
        for title, figure in figures(report, look):
            name = _file_name(title)
            times[name] += 1
            yield name + f"-{times[name]}" * (times[name] > 1), title, figure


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


def _file_name(title: str) -> str:
    """What comes before a colon in a title, in letters that suit a file."""
    return re.sub(r"\W+", "-", title.partition(": ")[0].lower())[:120]


def _saved(folder: Path, name: str, title: str, figure: Figure) -> dict[str, str]:
    """Save a figure, and give what the page needs to hold its own copy."""
    entry = {"title": title, "file": name}
    for format, media_type in _MEDIA_TYPES.items():
        path = folder / f"{name}.{format}"
        figure.savefig(path)
        figure.set_layout_engine("none")  # The next format can keep this layout.
        text = base64.b64encode(path.read_bytes()).decode()
        entry[format] = f"data:{media_type};base64,{text}"
    return entry
