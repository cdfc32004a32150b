import pytest

from densecast.formats.failures import Failure, link_changes, read_failures
from densecast.formats.topologies import load_topology
from densecast.inputs.errors import InputError

LINE = load_topology("linear:3")


def test_a_link_stays_down_until_its_last_failure_ends():
    failures = [Failure(5, 2, 1, 10), Failure(1, 1, 2, 6), Failure(15, 1, 2, 1), Failure(9, 2, 3)]
    assert link_changes(failures, LINE) == [
        (1, False, [(1, 1), (2, 1)]),
        (9, False, [(2, 2), (3, 1)]),
        (16, True, [(1, 1), (2, 1)]),
    ]


def test_a_table_of_failures_names_links_that_exist(tmp_path):
    path = tmp_path / "failures.csv"
    path.write_text("time;from;to;end\n2,5;s1;s2;1min\n9;s3;s2;\n")
    assert read_failures(path, LINE) == ([Failure(2.5, 1, 2, 57.5), Failure(9, 3, 2)], [])
    path.write_text("time,from,to\n2,s1,s3\n")
    with pytest.raises(InputError, match=':2: no link joins "s1" and "s3"'):
        read_failures(path, LINE)
