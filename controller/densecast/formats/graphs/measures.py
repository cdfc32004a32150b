"""Finds each link's cost and delay among its attributes, or works them out from its length."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Collection
from functools import lru_cache

from densecast.formats.graphs.drawing import Attributes, BadGraph, Drawing, StatedEdge, is_missing
from densecast.inputs import units
from densecast.inputs.errors import counted, quoted, suggestion
from densecast.inputs.headings import heading, is_bare_number, with_unit

FIBRE_SECONDS_PER_KM = 5e-6
EARTH_RADIUS_KM = 6371.0
MOST_COST, MOST_DELAY = 1e15, 60.0

_KINDS = {
    "cost": "(link)?(cost|price|kosten)",
    "delay": "(link|prop|propagation|oneway)?(delay|latency)",
    "length": "(link)?(length|len|dist|distance|länge)(km)?|km",
    "metric": "(link|igp|ospf|isis|te)?(metric|weight)|(igp|ospf|isis)cost",
}
_CURRENCIES = "$€£¥ "
_DEGREES = ("latitude", "longitude")


@lru_cache(1024)
def kind_of(title: str) -> str | None:
    """Whether a heading names a cost, a delay, a length or a metric.

    >>> kind_of("Latency (ms)"), kind_of("dist"), kind_of("colour")
    ('delay', 'length', None)
    """
    name = heading(title).name
    return next((kind for kind, names in _KINDS.items() if re.fullmatch(names, name)), None)


@lru_cache(1024)
def may_give(title: str, wanted: str) -> bool:
    """Whether the attribute with this title has the name, or is of the kind, that is wanted."""
    return heading(wanted).name in (heading(title).name, kind_of(title))


class MeasureReader:
    """Reads the costs and delays of a drawing's edges. `used` gathers the attributes read."""

    def __init__(self, drawing: Drawing, titles: Collection[str]) -> None:
        self._drawing, self._titles = drawing, titles
        self.used: set[str] = set()
        self.warnings: list[str] = []

    def costs(self, edges: list[StatedEdge], source: str) -> list[float | None]:
        """Each edge's cost, from the attribute `source`, or else from one that names a cost."""
        texts = self._texts(edges, "cost", source)
        read = self._kilometres if kind_of(source) == "length" else self._money
        return self._numbers(edges, texts, source or "cost", read, most=MOST_COST)

    def delays(self, edges: list[StatedEdge], source: str) -> list[float | None]:
        """Each edge's delay in seconds. A length gives the time that light takes in fibre."""
        texts = self._texts(edges, "delay", source)
        if kind_of(source) == "length":
            return self._numbers(edges, texts, source, self._fibre_seconds, most=MOST_DELAY)
        if bare := [text for text in texts if is_bare_number(text) and text.strip("0.,")]:
            fix = quoted(f"{source or 'delay'} (ms)")
            cause = f"{counted(len(bare), 'delay')} with no unit, as {quoted(bare[0])}"
            if unit := self._drawing.usual_delay_unit:
                self.warnings.append(
                    f"assumed {unit} for {cause}; for another unit, give --delay-from {fix}"
                )
                texts = [with_unit(text, unit) for text in texts]
            elif source:
                raise BadGraph(f"has {cause}; give --delay-from {fix}")
            else:
                self.warnings.append(f"ignored {cause}; give --delay-from {fix}")
                texts = ["" if is_bare_number(text) else text for text in texts]
        return self._numbers(edges, texts, source or "delay", self._seconds, most=MOST_DELAY)

    def _texts(self, edges: list[StatedEdge], kind: str, source: str) -> list[str]:
        """What each edge says under `source` or, with none, under `kind`. It may be empty."""
        texts = [self._text(edge, source or kind, money=kind == "cost") for edge in edges]
        if source and edges and not any(texts):
            hint = suggestion(source, self._titles, cutoff=0.4)
            raise BadGraph(f"no link has a {quoted(source)} to take its {kind} from{hint}")
        if not source and any(texts) and not any(re.search(r"\d", text) for text in texts):
            self.warnings.append(f"ignored {kind}s that are words, as {quoted(max(texts))}")
            return [""] * len(edges)
        return texts

    def _text(self, edge: StatedEdge, wanted: str, money: bool) -> str:
        name, unit = heading(wanted)
        stated = {
            str(key): str(value).strip()
            for key, value in edge.attributes.items()
            if may_give(str(key), wanted) and not (isinstance(value, dict) or is_missing(value))
        }
        for key in [key for key in stated if heading(key).name == name] or stated:
            self.used.add(key)
            if money and kind_of(key) != "length":  # Its unit is a currency.
                return stated[key]
            return with_unit(stated[key], unit or heading(key).unit)
        if name == "length":
            return _great_circle(self._drawing.nodes[edge.a], self._drawing.nodes[edge.b])
        return ""

    @staticmethod
    def _numbers(
        edges: list[StatedEdge],
        texts: list[str],
        title: str,
        read: Callable[[str], float],
        most: float,
    ) -> list[float | None]:
        numbers: list[float | None] = []
        read = lru_cache(1024)(read)
        for edge, text in zip(edges, texts):
            try:
                numbers.append(number := read(text) if text else None)
                if number is not None and not 0 <= number <= most:
                    raise ValueError(f"{quoted(text)} must come to between 0 and {most:g}")
            except ValueError as error:
                cause = f"{title} from {quoted(edge.a)} to {quoted(edge.b)}: {error}"
                raise BadGraph(cause, edge.line) from None
        return numbers

    def _money(self, text: str) -> float:
        return units.number(text.strip(_CURRENCIES), self._drawing.decimal_mark)

    def _seconds(self, text: str) -> float:
        return units.seconds(text, self._drawing.decimal_mark)

    def _kilometres(self, text: str) -> float:
        return units.kilometres(text, self._drawing.decimal_mark)

    def _fibre_seconds(self, text: str) -> float:
        return round(self._kilometres(text) * FIBRE_SECONDS_PER_KM, 9)


def _great_circle(a: Attributes, b: Attributes) -> str:
    """The distance between two nodes that have a latitude and a longitude, or else ""."""
    try:
        (lat_a, lon_a), (lat_b, lon_b) = (
            [math.radians(float(node[key if key in node else key[:3]])) for key in _DEGREES]
            for node in (a, b)
        )
        haversine = math.sin((lat_b - lat_a) / 2) ** 2
        haversine += math.cos(lat_a) * math.cos(lat_b) * math.sin((lon_b - lon_a) / 2) ** 2
        return f"{2 * EARTH_RADIUS_KM * math.asin(math.sqrt(haversine)):.2f} km"
    except (KeyError, TypeError, ValueError):
        return ""
