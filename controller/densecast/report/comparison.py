"""Says how each policy of a sweep fared against the baseline, and whether the seeds can tell."""

from __future__ import annotations

import statistics
from collections import Counter
from collections.abc import Iterator

from densecast.admission.catalogue import short_names
from densecast.inputs.errors import counted
from densecast.simulation.results import Result


def verdict(row: Result) -> str:
    """The outcome of one paired comparison, by its 95% interval."""
    if not (row["difference"] or row["ci95"]):
        return "the same"
    if row["ci95"] is None:
        return "one pair only"
    if abs(row["difference"]) <= row["ci95"]:
        return "cannot tell"
    return "better" if row["difference"] > 0 else "worse"


def findings(rows: list[Result]) -> Iterator[str]:
    """A sentence for each policy, the best first. The rows are of one measure."""
    by_policy: dict[str, list[Result]] = {}
    for row in rows:
        by_policy.setdefault(row["policy"], []).append(row)
    names = short_names([*by_policy, *(row["baseline"] for row in rows)])
    for policy, own in sorted(by_policy.items(), key=lambda each: -_mean(each[1], "difference")):
        difference, base = _mean(own, "difference"), abs(_mean(own, "baseline_mean"))
        size = f"{abs(difference) / base:.1%}" if base else f"{abs(difference):.3g}"
        amount = f"{size} {'more' if difference > 0 else 'less'}" if difference else "the same"
        baseline = f"{'than' if difference else 'as'} {names[own[0]['baseline']]}"
        yield f"{names[policy]} made {amount} {own[0]['measure']} {baseline}{_sureness(own)}."


def _mean(rows: list[Result], key: str) -> float:
    return statistics.fmean(row[key] for row in rows)


def _sureness(rows: list[Result]) -> str:
    counts = Counter(map(verdict, rows))
    words = {
        "better": "it is clearly better at {}",
        "worse": "it is clearly worse at {}",
        "cannot tell": "the seeds cannot tell at {}",
        "the same": "every run is the same at {}",
        "one pair only": "one pair of runs gives no interval at {}",
    }
    if len(rows) == 1:
        return f", and {words[verdict(rows[0])].removesuffix(' at {}')}"
    clauses = [text.format(counts[kind]) for kind, text in words.items() if counts[kind]]
    return f", over {counted(len(rows), 'point')} of the grid: {', '.join(clauses)}"
