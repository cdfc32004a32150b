"""Finding a policy by name, with its parameters, and telling when it was edited."""

import sys

import networkx as nx
import pytest

from densecast import BranchPolicy, GreedyResurrection
from densecast.admission.catalogue import anchored, parameters_of, recipe, register, with_parameters

MINE = """
from densecast import BranchPolicy, Policy
from limits import MOST

class Mine(BranchPolicy):
    def __init__(self, *args, reach=1, strict=False, label="", **kwargs):
        super().__init__(*args, **kwargs)
        self.given = reach, strict, label

class Needy(BranchPolicy):
    def __init__(self, graph, source, reach, seed):
        super().__init__(graph, source)
        self.given = reach, seed

class Half(Policy):
    def quote(self, node):
        return []
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "limits.py").write_text("MOST = 1")
    (tmp_path / "broken.py").write_text("def (")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", [*sys.path])
    yield tmp_path
    sys.modules.pop("limits", None)


def made(name, **settings):
    return recipe(name).make(nx.path_graph(2), 0, **settings)


def test_resurrection_is_one_greedy_resurrection():
    assert type(made("resurrection", gamma=0.1, budget=7)) is GreedyResurrection


def test_parameters_reach_the_constructor_as_values():
    name = with_parameters("mine.py:Mine:reach=2:label=far", {"reach": 2.5, "strict": "true"})
    assert made(name).given == (2.5, True, "far")


def test_parameters_can_be_listed_before_a_required_one_is_given():
    assert parameters_of("mine.py:Needy") == ["reach"]


def test_a_constructor_gets_the_settings_that_it_or_its_base_takes():
    assert not made("mine.py:Mine", gamma=0.1, late_admission=False).late_admission
    assert made("mine.py:Needy:reach=3", seed=5, late_admission=False).given == (3, 5)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("kbm", "did you mean kmb"),
        ("mine.py", "write mine.py:Class"),
        ("absent.py:Mine", "absent.py: No such file"),
        ("broken.py:Mine", r"SyntaxError.*broken.py, line 1"),
        ("mine.py:Yours", "has no attribute 'Yours'"),
        ("mine.py:MOST", "not a subclass"),
        ("mine.py:Half", "lacks the method _decide$"),
        ("mine.py:Needy", "write mine.py:Needy:reach=VALUE"),
        ("mine.py:Mine:raech=1", "no parameter raech; it has reach, strict, label"),
        ("mine.py:Mine:reach=1:reach=2", "gives reach twice"),
        ("cascade:gamma=0.2", "gamma is an admission setting"),
    ],
)
def test_a_bad_name_is_told_its_fault(name, cause):
    with pytest.raises(ValueError, match=cause):
        recipe(name)


@pytest.mark.parametrize("file", ["mine.py", "limits.py"])
def test_an_edit_to_a_policy_or_to_what_it_imports_changes_its_fingerprint(folder, file):
    before = recipe("mine.py:Mine").fingerprint()
    assert recipe("mine.py:Mine:reach=2").fingerprint() == before
    (folder / file).write_text((folder / file).read_text().replace("1", "2"))
    assert recipe("mine.py:Mine").fingerprint() != before


def test_a_built_in_policy_has_no_fingerprint():
    assert recipe("cascade").fingerprint() == ""


def test_an_edited_file_is_loaded_anew(folder):
    assert made("mine.py:Mine").given[0] == 1
    (folder / "mine.py").write_text(MINE.replace("reach=1", "reach=2"))
    assert made("mine.py:Mine").given[0] == 2


def test_an_anchored_name_holds_in_another_folder(folder, monkeypatch):
    name = anchored("mine.py:Mine:reach=4", folder)
    monkeypatch.chdir(folder.parent)
    assert made(name).given[0] == 4
    assert anchored("cascade", folder) == "cascade"


def test_a_class_that_cannot_be_imported_can_be_registered():
    class Local(BranchPolicy):
        pass

    assert recipe(register(Local)).kind is Local
