"""Matches the headings of a user's table to the columns that a reader wants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from densecast.inputs.errors import quoted, suggestion
from densecast.inputs.headings import heading

IGNORE = "ignore"
Choices = Sequence[tuple[str, str]]
"""The user's own matches, each a column and a heading. The column may state a unit."""


class Layout(NamedTuple):
    """The columns that a reader knows, each with its other names, the likeliest first."""

    synonyms: Mapping[str, str]
    required: Sequence[str]
    can_choose: bool = True


class Match(NamedTuple):
    """`columns` gives each column's place in a row, and its unit. `spare` headings fit none."""

    columns: dict[str, tuple[int, str]]
    spare: list[str]


def choice(text: str, layout: Layout) -> tuple[str, str]:
    """Read COLUMN=HEADING. The other order is accepted where only that one makes sense."""
    known = [*layout.synonyms, IGNORE]
    left, equals, right = (part.strip() for part in text.partition("="))
    if not (left and equals and right):
        raise ValueError(f'{quoted(text)} is not COLUMN=HEADING, as in "rate (Mbit)=speed"')
    for column, title in ((left, right), (right, left)):
        if heading(column).name in known:
            return column, title
    raise ValueError(f"{quoted(left)} is not one of {', '.join(known)}")


def match(titles: Sequence[str], layout: Layout, choices: Choices) -> Match:
    """Give each column the heading that the user chose, or else the best of its names."""
    free = {place: heading(title) for place, title in enumerate(titles) if title}
    columns: dict[str, tuple[int, str]] = {}
    for column, title in choices:
        name, unit = heading(column)
        places = [place for place in free if titles[place].casefold() == title.casefold()]
        for place in (places or [p for p in free if free[p].name == heading(title).name])[:1]:
            own_unit = free.pop(place).unit
            if name != IGNORE:
                columns[name] = place, unit or own_unit
    for column, synonyms in layout.synonyms.items():
        for name in (column, *synonyms.split()):
            places = [place for place, found in free.items() if found.name == name]
            if places and column not in columns:
                unit = free.pop(places[0]).unit
                columns[column] = places[0], unit or (name if name.endswith("bps") else "")
    return Match(columns, [titles[place] for place in free])


def check(titles: Sequence[str], found: Match, layout: Layout, choices: Choices) -> list[str]:
    """Refuse a header that lacks, repeats or misspells a column, and warn of the spare ones."""
    for column, title in choices:
        if heading(title).name not in (heading(each).name for each in titles):
            raise ValueError(f"--column {column}: no heading is {quoted(title)}")
    missing = [column for column in layout.synonyms if column not in found.columns]
    used = {heading(titles[place]).name for place, _ in found.columns.values()}
    warnings = []
    for title in found.spare:
        name = heading(title).name
        if name in used and not choices:
            raise ValueError(f"the column {quoted(title)} appears twice")
        # A misspelt column must not fall back to its default.
        if hint := suggestion(name, missing, 0.8):
            escape = f" If not, give --column {quoted(f'{IGNORE}={title}')}" * layout.can_choose
            raise ValueError(f"unknown column {quoted(title)}{hint}{escape}")
        fix = f"; to use it, give --column {quoted(f'COLUMN={title}')}" * layout.can_choose
        warnings.append(f"ignored the column {quoted(title)}{fix}")
    for column in layout.required:
        if column in missing:
            fix = f"; if another holds it, give --column {column}=HEADING" * layout.can_choose
            raise ValueError(f'the column "{column}" is missing{fix}')
    return warnings
