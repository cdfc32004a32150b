"""Writes a table as LaTeX, for the package booktabs."""

from __future__ import annotations

from densecast.inputs.errors import printable
from densecast.report.tables import Table

_ESCAPES = str.maketrans(
    {
        **{mark: f"\\{mark}" for mark in "&%$#_{}"},
        **{mark: f"{{{mark}}}" for mark in "[]*"},  # After \\ these would start an argument.
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "±": r"$\pm$",
        "×": r"$\times$",
        "γ": r"$\gamma$",
    }
)


def latex(table: Table) -> str:
    """A `tabular`, to be included in a float that has the paper's own caption."""

    def line(cells: list[str]) -> str:
        return " & ".join(cells) + r" \\"

    def row(cells: list[str]) -> list[str]:
        return [_number(c) if n >= table.labels else _escaped(c) for n, c in enumerate(cells)]

    columns = "l" * table.labels + "r" * (len(table.header) - table.labels)
    lines = [
        rf"% {printable(table.title)}. It needs \usepackage{{booktabs}}.",
        rf"\begin{{tabular}}{{{columns}}}",
        r"\toprule",
        line([_escaped(cell) for cell in table.header]),
        r"\midrule",
        *[line(row(cells)) for cells in table.rows],
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _escaped(text: str) -> str:
    return printable(text).translate(_ESCAPES)


def _number(text: str) -> str:
    """A cell with a true minus sign, if it starts with a hyphen."""
    return f"$-${_escaped(text[1:])}" if text.startswith("-") else _escaped(text)
