"""Writing a report to its folder."""

from __future__ import annotations

import base64
import io
import json
import re
import warnings
from importlib import resources
from pathlib import Path
from typing import Any

import jinja2
import matplotlib

from densecast.evaluation.report.figures import STYLE, figures
from densecast.evaluation.report.tables import tables
from densecast.evaluation.results import Result


def write_report(report: Result, folder: Path) -> Path:
    (folder / "report.json").write_text(json.dumps(report, indent=1), encoding="utf-8")
    with matplotlib.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        drawn = [
            {
                "title": title,
                "file": re.sub(r"\W+", "-", title.partition(":")[0].lower()),
                "svg": _data_url(figure, "svg", "image/svg+xml"),
                "pdf": _data_url(figure, "pdf", "application/pdf"),
            }
            for title, figure in figures(report)
        ]
    source = resources.files(__package__).joinpath("report.html").read_text("utf-8")
    template = jinja2.Environment(autoescape=True).from_string(source)
    page = folder / "report.html"
    page.write_text(template.render(report=report, tables=tables(report), figures=drawn), "utf-8")
    return page


def _data_url(figure: Any, format: str, media_type: str) -> str:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=format)
    return f"data:{media_type};base64,{base64.b64encode(buffer.getvalue()).decode()}"
