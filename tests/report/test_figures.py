import json
import shutil
from xml.etree import ElementTree

import matplotlib
import pytest
from matplotlib.text import Text

from densecast.cli.main import app
from densecast.formats.topologies import load_topology
from densecast.report.contents import outline
from densecast.report.figures import figures
from densecast.report.look import Look, parse_label, parse_width
from densecast.report.maps import tree_maps
from densecast.report.page import write_picture, write_report
from densecast.report.tables import setting_text
from tests.e2e.browsers import launched
from tests.runner import RUNNER

LONG_NAME = "AdmitsWhateverHasRoomAndHasAVeryLongName"


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    """The report of a small sweep over two loads and two densities."""
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "s.yaml").write_text(
        "topology: ring:4\ncapacity: 2Mbit\nworkload: {requests: 20, channels: 4}"
    )
    (folder / "mine.py").write_text(
        f"import densecast\nclass {LONG_NAME}(densecast.BranchPolicy): pass"
    )
    words = f"sweep {folder}/s.yaml --policy cascade,{folder}/mine.py:{LONG_NAME} --load 2,1"
    words += f" --density 0.1,auto --seeds 2 --jobs 1 --out {folder} --json"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("densecast.report.page.write_report", lambda report, folder: "")
        return json.loads(RUNNER.invoke(app, words.split(), catch_exceptions=False).stdout)


def test_figures_fit_a_column_with_the_user_s_labels_and_only_titles_name_their_run(report):
    ours, theirs = report["policies"]
    look = Look(parse_width("column"), {ours: "Ours", theirs: "Theirs", "revenue": "Euros"})
    texts = {}
    with matplotlib.rc_context(look.style):
        for title, figure in figures(report, look):
            figure.draw_without_rendering()
            box = figure.get_tightbbox()
            assert 0 <= box.x0 < box.x1 <= figure.get_figwidth() <= 3.5, title
            texts[title] = {text.get_text() for text in figure.findobj(Text)}
    assert {"Ours, density 0.1", "Euros"} <= texts.pop("Revenue against offered load")
    assert {"load 1", "load 2", "Theirs, auto"} <= texts.pop("Revenue against density")
    del texts["Blocking against offered load"]
    place = ", ".join(f"{key} {setting_text(value)}" for key, value in report["shown"].items())
    assert (list(report["shown"]), len(texts) >= 5) == (["density", "load", "seed"], True)
    assert all(title.endswith(place) for title in texts)
    assert not any("seed" in text for each in texts.values() for text in each)


def test_a_report_fits_a_phone(report, tmp_path):
    if not shutil.which("chromedriver"):
        pytest.skip("Chromium is not installed")
    with launched("chromium") as page:
        page.resize(320, 640)
        page.open(write_report(report, tmp_path).as_uri())
        assert "device-width" in page.value("document.querySelector('[name=viewport]').content")
        assert max(box["right"] for box in page.boxes("body *")) <= 320


def test_a_legend_names_a_policy_by_its_class_unless_two_share_one():
    policies = "mine:Mine", "a.py:Same", "b.py:Same", "a.py:Near:reach=2"
    assert list(Look().names(policies).values()) == [
        *("Mine", "a.py:Same", "b.py:Same"),
        "Near, reach 2",
    ]


@pytest.mark.parametrize(
    ("text", "label"),
    [
        ("a.py:Near:reach=2=Far", ("a.py:Near:reach=2", "Far")),
        ("a.py:Near=k=2", ("a.py:Near", "k=2")),
        ("reach=Reach (links)", ("reach", "Reach (links)")),
        ("budget=Work", ("budget", "Work")),
    ],
)
def test_a_label_may_have_equals_signs_on_either_side(text, label):
    assert parse_label(text, ["a.py:Near:reach=2"]) == label


@pytest.mark.parametrize("name", ["sndlib/geant", "sndlib/germany50"])
def test_no_two_labels_overlap_on_a_map(name):
    topology = load_topology(name)
    tree = {"group": "239.1.0.1", "source": 1, "edges": [], "admitted": [2], "unserved": [3]}
    labels = tree_maps(outline(topology), [tree, tree], Look()).axes[0].texts
    boxes = [label.get_window_extent() for label in labels]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert len(boxes) >= 0.9 * len(topology.sites)


def test_control_characters_in_names_leave_an_svg_well_formed(tmp_path):
    (tmp_path / "n\x02et").write_text(json.dumps({"edges": [["a\x01", "b\uffff"]]}))
    write_picture(load_topology("n\x02et", tmp_path), tmp_path / "net.svg")
    assert r"a\x01" in (tmp_path / "net.svg").read_text("utf-8")
    assert ElementTree.parse(tmp_path / "net.svg").getroot().tag.endswith("svg")
