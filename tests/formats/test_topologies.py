import json

import networkx as nx
import pytest

from densecast.formats.topologies import load_topology
from densecast.inputs.errors import InputError


def sizes(topology):
    return len(topology.sites), len(topology.cables)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("linear:4", (4, 3)),
        ("ring:6", (6, 6)),
        ("tree:2,3", (4, 3)),
        ("fattree:4", (20, 32)),
        ("sndlib/geant", (22, 36)),
    ],
)
def test_families_and_topohub_keys(name, expected):
    assert sizes(load_topology(name)) == expected


@pytest.mark.parametrize(
    ("name", "nodes", "edges", "loops"),
    [
        ("Abilene", 11, 14, 0),
        ("Geant2012", 40, 62, 0),
        ("Heanet", 7, 13, 0),
        ("HiberniaIreland", 8, 8, 0),
        ("Nsfcnet", 10, 10, 0),
        ("Interoute", 110, 158, 2),
        ("Kdl", 754, 899, 0),
    ],
)
def test_the_topology_zoo_loads_as_it_comes(shared, name, nodes, edges, loops):
    topology = load_topology(str(shared(f"topology-zoo/{name}.graphml")))
    assert (sizes(topology), len(topology.warnings)) == ((nodes, edges - loops), loops)
    assert [topology.switch(topology.label(s)) for s in topology.switches] == [*topology.switches]


def test_speeds_come_from_edge_labels_and_a_missing_one_is_named(shared):
    topology = load_topology(str(shared("topology-zoo/Geant2012.graphml")))
    assert 2_500_000_000 in {cable.capacity_bps for cable in topology.cables}
    with pytest.raises(InputError, match="links have no speed"):
        topology.with_capacity(None)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("suffix", ["graphml", "gml", "json"])
def test_files_that_networkx_writes(tmp_path, suffix, directed):
    graph, path = nx.cycle_graph(["Köln", "b", "c"]), tmp_path / f"net.{suffix}"
    graph = graph.to_directed() if directed else graph
    if suffix == "json":
        edges = [{"source": a, "target": b} for a, b in graph.edges]
        nodes = [{"id": node} for node in graph]
        path.write_text(json.dumps({"directed": directed, "nodes": nodes, "links": edges}))
    else:
        getattr(nx, f"write_{suffix}")(graph, path)
    topology = load_topology(str(path))
    assert (sizes(topology), topology.switch("KÖLN")) == ((3, 3), 1)


def test_an_edge_list_with_capacities_and_parallel_links(tmp_path):
    (tmp_path / "net.txt").write_text("# a comment\na b 10Mbit\na b 1 Gbps\nb c 2.5Mbit\n")
    cables = load_topology("net.txt", tmp_path).cables
    assert cables == [(1, 2, 10**7), (1, 2, 10**9), (2, 3, 2_500_000)]


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.graphml", '<!DOCTYPE g [<!ENTITY a "aa">]><graphml>&a;</graphml>', "XML entities"),
        ("a.graphml", "<graphml>\n<graph>", ":2: not valid XML"),
        ("a.json", '{"nodes": [{"id": 1}], "links": [{"source": 1, "target": 2}]}', "unknown node"),
        ("a.json", "[" * 100_000, "nested too deeply"),
        ("a.txt", "a b\nlonely\n", ":2: .* is not NODE NODE"),
        ("sndlib/gaent", None, 'did you mean "sndlib/geant"'),
        ("ring:999999999999", None, "exceeds the limit"),
        ("fattree:3", None, "even k"),
    ],
    ids=range(8),
)
def test_a_bad_topology_gets_its_cause(tmp_path, name, content, cause):
    if content:
        (tmp_path / name).write_text(content)
    with pytest.raises(InputError, match=cause):
        load_topology(name, tmp_path)
