"""How figures look: their width, their labels, and the colours and lines that tell curves apart."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from densecast.admission.catalogue import split
from densecast.inputs.errors import quoted, suggestion
from densecast.simulation.study import Choices
from densecast.simulation.sweep import AXES

WIDTHS = {"page": 7.0, "column": 3.35}
"""In inches: across a two-column page, and within one of its columns."""

AXIS_TITLES = {
    "revenue": "revenue",
    "profit": "profit",
    "blocking_probability": "blocking probability",
    "outage_seconds": "outage (viewer-seconds)",
    "load": "offered load (× the trace's)",
    "time": "time (s)",
    "utilisation": "% of capacity",
    "density": "density",
    "gamma": "γ",
    "capacity": "capacity (Mbit/s)",
    "gain": "gain over the baseline (%)",
    "share_of_bound": "share of the offline bound",
    "received": "received by all viewers (Mbit/s)",
    "max_hops": "most hops allowed",
    "max_delay": "most delay allowed (s)",
}
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#555555")
_MARKERS = "osD^v"
_LINES = ("-", "--", "-.", ":")
_INCHES = {"in": 1.0, "cm": 1 / 2.54, "mm": 1 / 25.4, "pt": 1 / 72.27}


class Look(NamedTuple):
    """`width` is in inches. `labels` has the user's names for policies and for axes."""

    width: float = WIDTHS["page"]
    labels: Mapping[str, str] = {}

    @property
    def narrow(self) -> bool:
        return self.width < 5

    @property
    def style(self) -> dict[str, Any]:
        """Matplotlib's settings. Text has the size that it should have in print."""
        return {
            "text.parse_math": False,
            "font.size": 8 if self.narrow else 9,
            "axes.titlesize": "medium",
            "figure.titlesize": "medium",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
            "pdf.fonttype": 42,
            "svg.hashsalt": "densecast",
        }

    def axis(self, key: str) -> str:
        return self.labels.get(key) or AXIS_TITLES.get(
            key, key.removeprefix("workload.").replace("_", " ")
        )

    def names(self, policies: Iterable[str]) -> dict[str, str]:
        """Each policy's name in a legend: the user's label, or else its class and parameters."""
        short = {policy: self._short(policy) for policy in policies}
        times = Counter(short.values())
        return {
            policy: name if times[name] == 1 or policy in self.labels else policy
            for policy, name in short.items()
        }

    def _short(self, policy: str) -> str:
        base, parameters = split(policy)
        name = self.labels.get(base) or base.rpartition(":")[2]
        words = [name, *(f"{key} {text}" for key, text in parameters.items())]
        return self.labels.get(policy) or ", ".join(words)


def line(index: int) -> dict[str, Any]:
    """A curve's colour and dashes. Both differ between curves, for the sake of grey print."""
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": _LINES[index % len(_LINES)]}


def marker(index: int) -> dict[str, Any]:
    return {"marker": _MARKERS[index % len(_MARKERS)], "markersize": 4, "capsize": 3}


def look_of(
    choices: Choices, policies: list[str], aliases: Mapping[str, str] | None = None
) -> dict[str, Any]:
    """The look that a study asks for. `aliases` has other names by which it may know policies."""

    def labels(given: Any) -> dict[str, str]:
        if isinstance(given, Mapping):  # A file's keys have lost their capitals.
            known = {name.lower(): name for each in policies for name in (each, split(each)[0])}
            known |= {key.lower(): name for key, name in (aliases or {}).items()}
            given = [f"{known.get(key.lower(), key)}={text}" for key, text in given.items()]
        return dict(parse_label(text, policies) for text in given)

    width = choices.one("figure_width", lambda text: parse_width(str(text)))
    look = {"width": width, "labels": choices.one("labels", labels)}
    return {key: value for key, value in look.items() if value}


def parse_width(text: str) -> float:
    """A figure's width in inches, from `page`, `column` or a length such as `8.5cm`."""
    length = re.fullmatch(r"(\d+\.?\d*) *(in|cm|mm|pt)", text.lower())
    width = float(length[1]) * _INCHES[length[2]] if length else WIDTHS.get(text.lower())
    if width is None:
        raise ValueError(f"{quoted(text)} is not page, column, or a length such as 8.5cm")
    if not 2.5 <= width <= 20:
        raise ValueError(f"{quoted(text)} is not between 2.5in and 20in")
    return width


def parse_label(text: str, policies: Iterable[str]) -> tuple[str, str]:
    """Split NAME=TEXT. The name is a policy, with or without parameters, or an axis."""
    known = {*AXIS_TITLES, *AXES} - {"policy"}
    for policy in policies:
        base, parameters = split(policy)
        known |= {policy, base, *parameters}
    # A policy's parameters and the text may both have equals signs, so the longest name wins.
    if names := [name for name in known if text.startswith(f"{name}=")]:
        name = max(names, key=len)
        return name, text[len(name) + 1 :]
    name, equals, _ = text.partition("=")
    if not equals:
        raise ValueError(f"{quoted(text)} is not NAME=TEXT, as in cascade=Ours")
    raise ValueError(
        f"{quoted(name)} is no policy of this run, and no axis{suggestion(name, known)}"
    )
