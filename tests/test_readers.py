"""Whoever is given something to read cannot change it: mypy refuses each of these lines."""

import re

from mypy import api

from tests.conftest import REPOSITORY

WRITES = [
    "view.ledger.apply(anything)",
    "view.ledger.book",
    "view.ledger.take_changes()",
    "view.ledger.channels.clear()",
    "view.ledger.network.remove(anything)",
    "view.ledger.network.links[anything].cost = 0.0",
    "view.ledger.channels[anything].requests.clear()",
    "view.ledger.channels[anything].set_terms(anything)",
    "view.ledger.channels[anything].requests[anything].status = 'admitted'",
    "book.commit(anything)",
    "book.now = 0.0",
    "book.channels.clear()",
    "book.bypasses.replace(anything, None)",
    "book.network.reserve(anything, anything, 1)",
]
READER = """from typing import Any
from densecast.engine.view import View
from densecast.ledger.view import BookView
def read(view: View, book: BookView, anything: Any) -> None:
"""


def test_a_reader_cannot_write(tmp_path, monkeypatch):
    monkeypatch.chdir(REPOSITORY)
    (reader := tmp_path / "reader.py").write_text(READER + "".join(f"    {w}\n" for w in WRITES))
    report, _, _ = api.run([str(reader)])
    refused = {int(line) for line in re.findall(r"reader.py:(\d+): error", report)}
    first = READER.count("\n") + 1
    assert [write for line, write in enumerate(WRITES, first) if line not in refused] == []
