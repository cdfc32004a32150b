"""What the manual says of the API, the alarms and `explain` agrees with the code."""

import re

from densecast.engine.notices import MOST_REMEMBERED
from densecast.views.alarms import SEVERITIES
from densecast.web import connections, server
from tests.conftest import REPOSITORY
from tests.examples import PAGES


def test_the_stated_limits_are_the_real_ones():
    page = PAGES["api"].read_text("utf-8") + PAGES["metrics"].read_text("utf-8")
    assert f"| Under {server.MOST_BODY_BYTES // 1024} KiB |" in page
    assert f"| {connections.REQUEST_SECONDS:g} s |" in page
    assert f"| {connections.MOST_CLIENTS} |" in page
    assert f"the last {MOST_REMEMBERED} different drops" in page


def test_every_kind_of_alarm_is_described_with_its_severity():
    page = PAGES["runbook"].read_text("utf-8")
    assert re.findall(r"\| `(\w+)` \| (critical|warning) \|", page) == list(SEVERITIES.items())


def test_the_words_that_troubleshooting_quotes_are_those_that_the_commands_print():
    package = REPOSITORY / "controller" / "densecast"
    source = " ".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    page = PAGES["troubleshooting"].read_text("utf-8")
    quoted = [
        words for cell in re.findall(r"^\| “(.*?)” \|", page, re.M) for words in cell.split("…")
    ]
    assert len(quoted) > 20
    assert [words for words in quoted if words.strip() not in source] == []
