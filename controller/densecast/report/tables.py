"""Lays out a report's tables as text, for the terminal and the page alike."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from densecast.admission.catalogue import short_names
from densecast.report.comparison import verdict
from densecast.simulation.results import Result
from densecast.simulation.settings import LIMITS
from densecast.simulation.sweep import AXES, CASE_AXES


class Table(NamedTuple):
    """A table as text. Its first `labels` columns hold words, and the rest hold numbers."""

    title: str
    header: list[str]
    rows: list[list[str]]
    labels: int = 1
    note: str = ""


class Column(NamedTuple):
    """Shows one key of a result, in a format or through a function. A missing value is blank."""

    title: str
    key: str
    form: str | Callable[[Any], str]

    def cell(self, result: Result) -> str:
        if (value := result.get(self.key)) is None:
            return ""
        return format(value, self.form) if isinstance(self.form, str) else self.form(value)


def amount(money: float) -> str:
    return f"{money:,.1f}" if 1 <= abs(money) < 1e9 else f"{money:.3g}"


def share(part: float, whole: float, places: int = 1) -> str:
    return f"{part / whole:.{places}%}" if whole else ""


def setting_text(value: object) -> str:
    if isinstance(value, list):
        return ", ".join(map(setting_text, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:.12g}"
    return "" if value is None else str(value)


def _margin(half_width: float) -> str:
    return f"±{amount(half_width)}"


_SETTING_TITLES = {
    "gamma": "γ",
    "late_admission": "late admission",
    **{axis: axis.replace(".", " ").replace("_", " ") for axis in CASE_AXES},
    "reoffers_per_poll": "reoffers",
    "replan": "re-planning",
    "max_hops": "max hops",
    "max_delay": "max delay (s)",
}
_PROFIT = (
    Column("earned", "revenue", amount),
    Column("cost", "cost", amount),
    Column("profit", "profit", amount),
    Column("95% CI", "profit_ci95", _margin),
    Column("density", "density_achieved", ".3g"),
    Column("of optimum", "of_optimum", ".1%"),
)
_SERVICE = (
    Column("blocked", "blocking_probability", ".1%"),
    Column("wait (s)", "mean_waiting_time", ",.1f"),
    Column("stretch", "mean_stretch", ".2f"),
    Column("tree cost", "mean_tree_cost", ".1f"),
    Column("link use", "mean_utilisation", ".1%"),
    Column("moves", "moves", ",.0f"),
)
_WORST = (
    Column("hops", "worst_hops", ".3g"),
    Column("delay (ms)", "worst_delay_ms", lambda ms: f"{ms:,.1f}" if ms else ""),
    Column("stretch", "worst_stretch", ".2f"),
    Column("least served", "worst_site_share", ".1%"),
    Column("at site", "worst_site", str),
)
_OUTAGE = (
    Column("booked for bypasses", "mean_bypass_share", lambda part: f"{part:.1%}" if part else ""),
    Column("viewers hit", "viewers_hit", ",.0f"),
    Column("protected", "viewers_protected", ",.0f"),
    Column("outage (viewer-s)", "outage_seconds", ",.2f"),
)
_NOTES = {
    "Profit": "A tree pays for a link each time that it takes it. “Density” is the revenue earned"
    " for each unit of cost.",
    "Hourly profit": "Amounts are for the whole run. Viewers pay for each hour of service,"
    " and a tree pays for each hour that it holds a link. “Density” is the revenue earned for each"
    " unit of cost.",
    "Beside the paper's tree": "That is the tree of most revenue that has the run's density, if"
    " each link has the greatest weight that it ever had. A policy can beat it where weights change"
    " or viewers leave.",
    "Service": "“Blocked” is the share of requests not admitted on arrival. “Wait” is the mean time"
    " to admission, over all that were admitted. “Stretch” is a path's hops at admission, over the"
    " fewest possible. “Tree cost” is the mean number of links in a tree, and “link use” the mean"
    " share of capacity that streams reserved.",
    "Worst cases": "The longest path that any viewer had at any time, after moves and repairs too."
    " “Least served” is the mean share of their stays for which the requests at the worst-off"
    " switch had their streams.",
    "Link failures": "A viewer is hit when a link on its path fails. It is protected if the"
    " switches had a bypass for that link. The outage is the time without a stream, summed over"
    " those viewers.",
}


def tables(report: Result, names: Mapping[str, str] | None = None) -> Iterator[Table]:
    """Every table that has something to show. Policies go by their `names`, or by short ones."""
    short = names or short_names(report["policies"])
    for table in _tables(report):
        yield table._replace(rows=[[short.get(row[0], row[0]), *row[1:]] for row in table.rows])


def _tables(report: Result) -> Iterator[Table]:
    if compared := report.get("paired"):
        yield _against_baseline(compared)
    if "sweep" in report:
        yield _mean_revenue(report["sweep"])
        settings, results = varied(report["sweep"]), report["sweep"]
    else:
        yield _revenue(report)
        settings = []
        results = [{**result, "policy": name} for name, result in report["policies"].items()]
    if report.get("costed"):
        table = _table("Profit", _beside_optimum(results, report.get("bound")), settings, _PROFIT)
        is_hourly = report.get("settings", {}).get("accounts") == "hourly"
        yield table._replace(note=_NOTES["Hourly profit"]) if is_hourly else table
    if tree := report.get("bound", {}).get("papers_tree"):
        yield _beside_papers_tree(results, tree, report["settings"]["pricing"] == "cost")
    if report["command"] == "lab":
        yield _delivery(report)
        if report.get("failures"):
            table = _table("Link failures", results, settings, _OUTAGE)
            yield table._replace(note=f"{table.note} Here it is counted in lost packets.")
    else:
        yield _table("Service", results, settings, _SERVICE)
        if "worst_site_share" in results[0]:
            yield _table("Worst cases", results, settings, _WORST)
        if report.get("failures") or any(each.get("mean_bypass_share") for each in results):
            yield _table("Link failures", results, settings, _OUTAGE)
    if in_force := report.get("in_force"):
        foresight = {name: each.get("foresight") for name, each in report["policies"].items()}
        rows = [
            {"policy": name, **values, "foresight": "read durations" if foresight[name] else None}
            for name, values in in_force.items()
        ]
        yield _table("What was on for each policy", rows, list(rows[0])[1:], ())


def varied(rows: list[Result]) -> list[str]:
    """The settings, other than the policy, that take several values in a sweep's rows."""
    values: dict[tuple[str, str], set[object]] = {}
    for row in rows:
        for axis in AXES[1:]:
            if row.get(axis) is not None or axis in LIMITS:
                values.setdefault((axis, row["policy"]), set()).add(row.get(axis))
    several = {axis for (axis, _), own in values.items() if len(own) > 1}
    return [axis for axis in AXES if axis in several]


def _table(
    title: str, results: Sequence[Result], settings: Sequence[str], columns: Sequence[Column]
) -> Table:
    """A row for each result, named by its policy and `settings`. Blank columns are left out."""
    named = [Column(_SETTING_TITLES.get(key, key), key, setting_text) for key in settings]
    shown = [Column("policy", "policy", str), *named, *columns]
    shown = [column for column in shown if any(column.cell(result) for result in results)]
    rows = [[column.cell(result) for column in shown] for result in results]
    return Table(title, [column.title for column in shown], rows, note=_NOTES.get(title, ""))


def _revenue(report: Result) -> Table:
    offered = report["offered_revenue"]
    rows = [
        [
            policy,
            *(amount(result[key]) for key in ("offered_revenue", "revenue")),
            share(result["revenue"], offered),
            *(amount(result[key]) for key in ("revenue_on_arrival", "revenue_late")),
            f"{result['admitted']} of {report['requests']}",
        ]
        for policy, result in report["policies"].items()
    ]
    if bound := report.get("bound"):
        name = "LP bound" if bound["solved"] else "bound, LP unsolved"
        figures = [amount(offered), amount(bound["revenue"]), share(bound["revenue"], offered)]
        rows.append([name, *figures, "", "", ""])
    header = ["policy", "offered", "earned", "share", "on arrival", "late", "admitted"]
    return Table(
        "Revenue, by packets received" if report["command"] == "lab" else "Revenue", header, rows
    )


def _against_baseline(rows: list[Result]) -> Table:
    columns = (
        Column("difference", "difference", lambda money: "+" * (money > 0) + amount(money)),
        Column("95% CI", "ci95", _margin),
        Column("gain", "gain", "+.1%"),
        Column("verdict", "verdict", str),
    )
    table = _table("", [{**row, "verdict": verdict(row)} for row in rows], varied(rows), columns)
    (baseline,) = short_names([rows[0]["baseline"]]).values()
    title = f"Paired differences: {rows[0]['measure']} against {baseline}"
    note = "Each difference is between two runs on the same trace, and the mean is over seeds."
    return table._replace(title=title, note=note)


def _mean_revenue(rows: list[Result]) -> Table:
    results = [{**row, "share": share(row["revenue"], row["offered_revenue"])} for row in rows]
    columns = (
        Column("earned", "revenue", amount),
        Column("95% CI", "revenue_ci95", _margin),
        Column("share", "share", str),
        Column("late", "revenue_late", amount),
        Column("of bound", "share_of_bound", ".1%"),
    )
    cases = [axis for axis in varied(rows) if axis in CASE_AXES]
    settings = list(dict.fromkeys([*cases, "density", "gamma", "load", *varied(rows)]))
    return _table("Mean revenue over seeds", results, settings, columns)


def _beside_optimum(results: list[Result], bound: Result | None) -> list[Result]:
    """The results with their shares of the best profit, and a row for that profit itself."""
    if not bound or (best := bound.get("profit")) is None:
        return results
    name = "offline optimum" if bound["profit_exact"] else "offline bound"
    rows = [*results, {"policy": name, "profit": best}]
    return [{**row, "of_optimum": row["profit"] / best if best > 0 else None} for row in rows]


def _beside_papers_tree(results: list[Result], tree: Result, weighs_cost: bool) -> Table:
    """Each policy's revenue and, where a weight is a cost, its density, over those of the tree."""
    name = "the paper's tree" if tree["exact"] else "the best tree found"
    density = tree["revenue"] / tree["weight"] if tree["weight"] else None
    rows = [{"policy": name, "revenue": tree["revenue"], "density": density}]
    for result in results:
        own = result["density_achieved"] if weighs_cost else None
        rows.append({"policy": result["policy"], "revenue": result["revenue"], "density": own})
        for key in ("revenue", "density"):
            if rows[-1][key] is not None and rows[0][key]:
                rows[-1][f"{key}_ratio"] = rows[-1][key] / rows[0][key]
    columns = (
        Column("revenue", "revenue", amount),
        Column("ratio", "revenue_ratio", ".2f"),
        Column("density", "density", ".3g"),
        Column("ratio", "density_ratio", ".2f"),
    )
    return _table("Beside the paper's tree", rows, [], columns)


def _delivery(report: Result) -> Table:
    rows = [
        [
            policy,
            kind.replace("_", ", "),
            f"{counts['receivers']}",
            f"{counts['received']:,} of {counts['sent']:,}",
            share(counts["received"], counts["sent"], places=2),
            f"{counts['duplicates']}",
            "" if counts["join_ms"] is None else f"{counts['join_ms']:.0f}",
        ]
        for policy, result in report["policies"].items()
        for kind, counts in result["delivery"].items()
        if counts["receivers"]
    ]
    header = ["policy", "verdict", "requests", "packets", "share", "twice", "join ms"]
    note = (
        "An admitted request's packets count from its admission, and a refused one's from its join."
        " “Crowded” ones were served over a link that background load overfilled. “Join ms” is the"
        " median time from joining to the first packet, which includes the wait for the stream's"
        " next packet. For background load, the count is of receiving hosts."
    )
    for policy, result in report["policies"].items():
        if count := result.get("admitted_without_packets"):
            note += f" Under {policy}, {count} of the admitted got no packet, and earned nothing."
    return Table("What receivers got", header, rows, labels=2, note=note)
