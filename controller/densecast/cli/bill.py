"""Prints the answer of `usage`, as tables or as CSV."""

from __future__ import annotations

import csv
import sys
import time
from datetime import datetime, timedelta
from typing import Any

from densecast.inputs.errors import counted, printable
from densecast.ledger.events import ChannelId
from densecast.views.words import stream_words

Answer = dict[str, Any]

STAY_COLUMNS = (
    *("host", "switch", "port", "source", "group", "vlan", "name", "joined", "left", "ended"),
    *("status", "revenue", "accounts", "served_seconds", "earned", "lost_revenue"),
)
LINK_COLUMNS = ("from", "from_port", "to", "to_port", "stays", "waited_seconds", "lost_revenue")
_ENDINGS = {
    "leave": "left",
    "reload": "removed by a reload",
    "block": "removed by a block",
    "source": "its source ended",
    "accounts": "the accounts changed",
}


def print_csv(answer: Answer) -> None:
    """Print the stays, or the links of an answer that has none. Times are ISO 8601, with a zone."""
    columns = STAY_COLUMNS if "stays" in answer else LINK_COLUMNS
    writer = csv.DictWriter(sys.stdout, columns, extrasaction="ignore", lineterminator="\n")
    writer.writeheader()
    for row in answer["stays" if "stays" in answer else "links"]:
        times = {key: _iso(row[key]) for key in ("joined", "left") if row.get(key) is not None}
        writer.writerow(row | times)


def print_tables(answer: Answer) -> None:
    """Print the stays, if the answer has them, and then the links."""
    if "stays" in answer:
        header = ["host", "at", "channel", "joined", "left", "how it ended", "served", "earned"]
        _print_columns(header, list(map(_stay_cells, answer["stays"])), numbers=2)
        print(
            f"{counted(len(answer['stays']), 'stay')}, served for"
            f" {_length(answer['served_seconds'])}, earned {_money(answer['earned'])}\n"
        )
    header = ["full link from", "to", "stays", "waited", "lost revenue"]
    _print_columns(header, list(map(_link_cells, answer["links"])), numbers=3)
    if answer["links"]:
        print(f"{_money(answer['lost_revenue'])} was lost for lack of room")
    else:
        print("no link is known to have kept these viewers waiting")


def _stay_cells(stay: Answer) -> list[str]:
    ended = _ENDINGS.get(stay["ended"], stay["ended"]) or f"still {stay['status']}"
    if stay["ended"] and stay["status"] != "admitted":
        ended += f", while {stay['status']}"
    return [
        stay["host"],
        f"{stay['switch']}:{stay['port']}",
        stream_words(ChannelId(stay["source"], stay["group"], stay["vlan"]), stay["name"]),
        _date(stay["joined"]),
        "" if stay["left"] is None else _date(stay["left"]),
        ended,
        _length(stay["served_seconds"]),
        _money(stay["earned"]),
    ]


def _link_cells(link: Answer) -> list[str]:
    def end(side: str) -> str:
        port = link[f"{side}_port"]
        return f"{link[side]}:{port}" if port else "its hosts" if side == "to" else "the hosts"

    waited, lost = _length(link["waited_seconds"]), _money(link["lost_revenue"])
    return [end("from"), end("to"), str(link["stays"]), waited, lost]


def _print_columns(header: list[str], rows: list[list[str]], numbers: int) -> None:
    """Align rows whose last columns hold `numbers`. A drawn table is too slow for a long list."""
    if rows:
        widths = [max(map(len, column)) for column in zip(header, *rows)]
        sides = "<" * (len(header) - numbers) + ">" * numbers
        form = "  ".join([f"{{:{side}{width}}}" for side, width in zip(sides, widths)])
        for row in (header, *rows):
            print(printable(form.format(*row)))


def _date(moment: float) -> str:
    return time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(moment))


def _iso(moment: float) -> str:
    return datetime.fromtimestamp(moment).astimezone().isoformat(timespec="milliseconds")


def _length(seconds: float) -> str:
    return str(timedelta(seconds=round(seconds)))


def _money(amount: float) -> str:
    """To two decimals, or to three digits if it is less than 1."""
    return f"{amount:.2f}" if amount >= 1 else f"{amount:.3g}"
