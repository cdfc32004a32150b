"""The manual agrees with the code. `python -m tests.web.test_reference` rewrites its tables."""

import re
import tempfile
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from densecast.engine.notices import MOST_REMEMBERED
from densecast.views.alarms import SEVERITIES
from densecast.views.causes.drops import REASONS, SWITCH
from densecast.web import connections, server
from tests.conftest import REPOSITORY
from tests.rig import Rig

DOCS = REPOSITORY / "docs"


def routes(client):
    yield "Route under `/api/v1`", "What it gives or does", "Parameters"
    for path, methods in client.get("/api/v1/openapi.json").json["paths"].items():
        for method, route in methods.items():
            names = [parameter["name"] for parameter in route.get("parameters", ())]
            if body := route.get("requestBody"):
                names += body["content"]["application/json"]["schema"]["properties"]
            yield f"`{method.upper()} {path}`", route["summary"], code(names)


def metrics(client):
    yield "Metric, after `densecast_`", "Type", "Labels", "Meaning"
    families = text_string_to_metric_families(client.get("/metrics?links=true").text)
    for family in sorted(families, key=lambda family: family.name):
        sample = family.samples[0]
        name = sample.name.removeprefix("densecast_")
        yield f"`{name}`", family.type, code(sample.labels), family.documentation


def drops(_):
    yield "Reason", "What happened", "What to do"
    for key, (what, meaning, cure) in REASONS.items():
        verb = "" if what == SWITCH else " was dropped, because"
        yield f"`{key}`", f"{what}{verb} {meaning}", cure.removesuffix(".")


def code(names):
    return ", ".join(f"`{name}`" for name in names)


def with_current_tables(page, folder):
    rig = Rig(folder, "linear:2", admission={"shadow": "greedy"})
    client = server.create_app(rig.service).test_client()
    for table in (routes, metrics, drops):
        header, *rows = table(client)
        text = "".join(f"| {' | '.join(row)} |\n" for row in (header, ["---"] * len(header), *rows))
        before, opening, rest = page.partition(f"<!-- {table.__name__} -->\n")
        page = before + opening + text + rest[rest.index("<!-- end -->") :]
    rig.crash()
    return page


def test_the_tables_of_routes_metrics_and_drops_are_current(tmp_path):
    page = (DOCS / "api.md").read_text("utf-8")
    assert page == with_current_tables(page, tmp_path)


def test_the_stated_limits_are_the_real_ones():
    page = (DOCS / "api.md").read_text("utf-8") + (DOCS / "troubleshooting.md").read_text("utf-8")
    assert f"| Under {server.MOST_BODY_BYTES // 1024} KiB |" in page
    assert f"| {connections.REQUEST_SECONDS:g} s |" in page
    assert f"| {connections.MOST_CLIENTS} |" in page
    assert f"the last {MOST_REMEMBERED} different drops" in page


def test_every_kind_of_alarm_is_described_with_its_severity():
    page = (DOCS / "monitoring.md").read_text("utf-8")
    assert re.findall(r"\| `(\w+)` \| (critical|warning) \|", page) == list(SEVERITIES.items())


def test_the_words_that_troubleshooting_quotes_are_those_that_the_commands_print():
    package = REPOSITORY / "controller" / "densecast"
    source = " ".join(path.read_text("utf-8") for path in package.rglob("*.py"))
    page = (DOCS / "troubleshooting.md").read_text("utf-8")
    quoted = [
        words for cell in re.findall(r"^\| “(.*?)” \|", page, re.M) for words in cell.split("…")
    ]
    assert len(quoted) > 25
    assert [words for words in quoted if words.strip() not in source] == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        page = with_current_tables((DOCS / "api.md").read_text("utf-8"), Path(folder))
    (DOCS / "api.md").write_text(page, "utf-8")
