import json
import re
import subprocess
import sys

import pytest
import yaml

from densecast import __version__
from tests.cli.conftest import RING, table
from tests.conftest import REPOSITORY


def test_simulate_prints_the_promised_json(densecast, joins):
    report = json.loads(
        densecast("simulate", *RING, "--policy", "cascade", "--policy", "greedy", "--json").stdout
    )
    sizes = [report[key] for key in ("requests", "offered_revenue", "switches", "links")]
    assert (sizes, list(report["policies"])) == ([80, 80, 6, 6], ["cascade", "greedy"])
    promised = {"revenue", "revenue_on_arrival", "admitted", "peak_utilisation"}
    assert promised <= report["policies"]["cascade"].keys()


def test_an_option_that_takes_one_value_warns_when_it_is_repeated(densecast, joins):
    words = "simulate", *RING, "--policy", "greedy", "--policy", "cascade"
    assert densecast(*words).stderr == ""
    done = densecast(*words, "--capacity=1Mbit")
    assert done.stderr == "--capacity is given 2 times; only the last counts\n"


def test_a_report_needs_no_network_and_keeps_names_as_text(densecast, tmp_path):
    name = "<img src=x onerror=alert(1)>$x^"
    (tmp_path / "net.txt").write_text(f"{name};b;1Mbit\n")
    (tmp_path / "<b>.csv").write_text(f"time,node,group,source\n0,b,239.1.0.1,{name}\n")
    densecast("simulate", "<b>.csv", "--topology", "net.txt", "--bound", "--out", "out")
    page = (tmp_path / "out" / "report.html").read_text()
    assert "onerror=alert(1)>" not in page
    assert "&lt;b&gt;" in page
    assert {url[:5] for url in re.findall(r'(?:src|href)="([^"]*)"', page)} == {"data:"}
    assert json.loads((tmp_path / "out" / "report.json").read_text())["bound"]["revenue"] == 1


def test_own_files_go_in_and_sheets_and_figures_come_out(densecast, tmp_path):
    (tmp_path / "net.csv").write_text("src,dst,Speed (Mbps)\n=a,b,1\nb,c,\nx,y,1\n")
    (tmp_path / "log.csv").write_text(
        "timestamp,receiver,channel,source,stay,Preis,note\n"
        "0,c,+News,=a,10,2\n0,b,Sport,=a,20,4\n1,x,Sport,=a,5,8\n"
    )
    shown = json.loads(densecast("topology", "net.csv", "--json").stdout)
    assert [shown[key] for key in ("switches", "links", "components")] == [5, 3, 2]

    words = "simulate log.csv --topology net.csv --default-capacity 5Mbit --column revenue=Preis"
    words += " --policy greedy --no-replan --horizon 1min --set budget=7 --json --out out"
    done = densecast(*words.split())
    assert "1 request cannot reach" in done.stderr
    assert 'ignored the column "note"' in done.stderr
    report, requests = json.loads(done.stdout), table(tmp_path / "out" / "requests.csv")
    assert [report["settings"][key] for key in ("replan", "horizon", "budget")] == [False, 60, 7]
    assert [(r["group"], r["source"], r["status"], r["hops"], r["earned"]) for r in requests] == [
        ("'+News", "'=a", "admitted", "2", "2"),
        ("Sport", "'=a", "admitted", "1", "1.8"),
        ("Sport", "'=a", "unreachable", "", "0"),
    ]
    assert report["policies"]["greedy"]["revenue"] == pytest.approx(3.8)
    links = {(k["from"], k["to"]): k for k in table(tmp_path / "out" / "links.csv")}
    assert (len(links), links["b", "c"]["mean_utilisation"]) == (6, "0.1")
    assert f"densecast {words}" in (tmp_path / "out" / "report.html").read_text()
    assert (tmp_path / "out/figures/revenue-by-policy.pdf").read_bytes().startswith(b"%PDF")


def test_a_configuration_is_applied_or_else_says_why_not(densecast, tmp_path):
    (tmp_path / "log.csv").write_text(
        "time,node,group,source\n0,s2,ff05::1,s1\n0,s2,239.1.1.1,s1\n"
    )
    (tmp_path / "c.yaml").write_text(
        "links:\n  capacity: 10Mbit\n"
        "  ports: [{switch: 1, port: 1, capacity: 2Mbit}, {switch: 1, port: 9, capacity: 1Mbit}]\n"
        "channels: [{group: 'ff05::/16', rate: 2Mbit, revenue: 7}]\n"
        "subscribers: [{hosts: 10.0.0.0/8, multiplier: 2}]\nigmp: {version: 2}\n"
    )
    done = densecast(
        "simulate", "log.csv", "--topology", "linear:2", "--config", "c.yaml", "--json"
    )
    result = json.loads(done.stdout)["policies"]["cascade"]
    assert (result["offered_revenue"], result["revenue"]) == (8, 7)
    causes = [line.split()[1] for line in done.stderr.splitlines()]
    assert (causes, done.stderr.endswith("igmp\n")) == (
        ["links.ports[1]", "subscribers", "not"],
        True,
    )


def test_capacity_applies_beside_a_scenario(densecast, tmp_path):
    (tmp_path / "s.yaml").write_text(
        "topology: linear:2\ncapacity: 5Mbit\nrequests: [{node: s2, group: 239.1.1.1, source: s1}]"
    )
    report = json.loads(densecast("simulate", "s.yaml", "--capacity", "10kbit", "--json").stdout)
    assert report["policies"]["cascade"]["admitted"] == 0


def test_a_policy_that_raises_exits_1_and_is_named(densecast, tmp_path):
    (tmp_path / "joins.csv").write_text("time,node,group,source\n0,s1,239.1.0.1,s2\n")
    (tmp_path / "bad.py").write_text(
        "from densecast import BranchPolicy\n"
        "class Bad(BranchPolicy):\n    def accepts(self, branch, revenue): return 1 / 0\n"
    )
    assert "ZeroDivisionError" in densecast("simulate", *RING, "--policy", "bad:Bad", code=1).stderr


def test_a_policy_s_prints_and_misspelt_methods_go_to_standard_error(densecast, tmp_path):
    (tmp_path / "joins.csv").write_text("time,node,group,source\n0,s1,239.1.0.1,s2\n")
    (tmp_path / "mine.py").write_text(
        "from densecast import BranchPolicy\nclass Mine(BranchPolicy):\n"
        "    def accept(self, branch, revenue): return False\n"
        "    def price(self, branch): return print('asked') or 0\n"
    )
    done = densecast("simulate", *RING, "--policy", "mine.py:Mine", "--json")
    assert json.loads(done.stdout)["policies"]["mine.py:Mine"]["revenue"] == 1
    assert 'calls no method accept; did you mean "accepts"?\nasked' in done.stderr


def test_an_example_can_be_printed_and_run_from_any_folder(densecast, tmp_path):
    assert "example:profit" in densecast("example").stdout
    (tmp_path / "copy.yaml").write_text(densecast("example", "profit").stdout)
    words = "--policy", "greedy", "--bound", "--time-limit", "0", "--json"
    ours, copy = (
        json.loads(densecast("simulate", name, *words).stdout)
        for name in ("example:profit", "copy.yaml")
    )
    greedy = ours["policies"]["greedy"]
    assert greedy == copy["policies"]["greedy"]
    assert greedy["profit"] == greedy["revenue"] - greedy["cost"] < ours["bound"]["profit"]


def test_the_citation_has_this_version():
    assert yaml.safe_load((REPOSITORY / "CITATION.cff").read_text())["version"] == __version__


def test_output_survives_an_ascii_locale(densecast, tmp_path, monkeypatch):
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    (tmp_path / "net.txt").write_text("Köln Ulm\n", "utf-8")
    assert "K\\xf6ln" in densecast("trace", "--topology", "net.txt").stdout


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("simulate", "none.csv", *RING[1:]), "none.csv: cannot be read"),
        (("simulate", *RING[:3]), "give a capacity"),
        (("simulate", *RING[:4], "2"), '--capacity: "2" has no unit'),
        (("simulate", *RING, "--policy", "gredy"), "did you mean greedy"),
        (("simulate", *RING, "--policy", "nowhere:Policy"), "cannot import"),
        (("simulate", *RING, "--time-limit", "5"), "no effect without --bound"),
        (("simulate", *RING, "--set", "shadow=greedy"), "is not one of policy, density"),
        (("simulate", *RING, "--param", "reach=2"), "none of these policies has a parameter"),
        (("simulate", *RING, "--label", "greedy=G"), "no effect without --out"),
        (("simulate", *RING, "--out", "o", "--label", "cascad=C"), 'did you mean "cascade"'),
        (("simulate", *RING, "--out", "o", "--figure-width", "9"), "a length such as 8.5cm"),
        (("simulate", *RING, "--repair-time", "1s"), "unless links fail"),
        (("simulate", "example:none"), "is no example"),
        (("report", "."), "report.json"),
        (("replay", "mysql://ann:s3cret@127.0.0.1/tv"), "is not a PostgreSQL URL"),
        (("check", "joins.csv"), "joins.csv:1: "),
        (("replay", "joins.csv"), "joins.csv: is damaged"),
    ],
)
def test_bad_input_exits_2_with_one_line(densecast, tmp_path, words, message):
    (tmp_path / "joins.csv").write_text("time,node,group,source\n0,s1,239.1.0.1,s2\n")
    done = densecast(*words, code=2)
    assert (done.stdout, done.stderr.count("\n")) == ("", 1)
    assert message in done.stderr


def test_the_report_is_whole_even_if_nobody_reads_the_tables(tmp_path):
    words = [sys.executable, "-m", "densecast", "simulate", "example:tariffs", "--out", tmp_path]
    with subprocess.Popen(words, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert "Weights over time" in (tmp_path / "report.html").read_text()


def test_a_policy_s_folder_is_left_out_of_tables_and_file_names(densecast, tmp_path):
    (tmp_path / "mine.py").write_text("from densecast import BranchPolicy as Mine\n")
    done = densecast(
        "simulate", "example:tariffs", "--policy", f"{tmp_path}/mine.py:Mine", "--out", "o"
    )
    assert " mine.py:Mine " in done.stdout
    assert (tmp_path / "o" / "figures" / "trees-of-mine-py-mine.svg").exists()


def test_every_decision_of_figure_2_is_written_and_its_revenue_is_followed(densecast, tmp_path):
    rows = [f"{time},s{time + 1},A,s4,{revenue}" for time, revenue in enumerate((0.5, 1, 1.5))]
    (tmp_path / "t.csv").write_text("\n".join(["time,node,group,source,revenue", *rows]))
    words = "simulate t.csv --topology linear:4 --capacity 9Mbit --policy resurrection --json"
    done = densecast(*words.split(), "--pricing", "hops", "--density", "1", "--out", "out")
    keys = "request", "verdict", "cause", "price", "density", "stage", "links"
    assert [[row[key] for key in keys] for row in table(tmp_path / "out" / "decisions.csv")] == [
        ["1", "waiting", "join", "3.0", "1.0", "1", ""],
        ["2", "waiting", "join", "2.0", "1.0", "1", ""],
        ["3", "admitted", "join", "1.0", "1.0", "1", "s4>s3; s3>s2"],
        ["2", "admitted", "late", "", "", "", ""],
    ]
    flows = json.loads(done.stdout)["policies"]["resurrection"]["stage_flows"]["stages"]
    assert flows == [{"paid": 1, "live": 0.5, "dead": 1.5, "resurrected": 1}]
