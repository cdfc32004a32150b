"""One network of five switches and six links, as many tools write it."""

import bz2
import gzip
import json
import random

import networkx as nx
import pytest

from densecast.formats.graphs.recognition import FORMATS
from densecast.formats.topologies import load_topology
from densecast.inputs.errors import InputError

NAMES = ["Kiel", "Köln", "Ulm", "Jena", "Trier"]
PAIRS = [(0, 1), (1, 2), (2, 3), (3, 0), (1, 3), (2, 4)]
BOTH = [pair for a, b in PAIRS for pair in ((a, b), (b, a))]
TEN = 10**7
SHAPE = nx.Graph(PAIRS)


def edges(form, pairs=PAIRS):
    """{a} and {b} are names, {i} and {j} count from 0, {p} and {q} from 1, and {n} is the row."""
    return "".join(
        form.format(a=NAMES[i], b=NAMES[j], i=i, j=j, p=i + 1, q=j + 1, n=n) + "\n"
        for n, (i, j) in enumerate(pairs)
    )


def nodes(form):
    return edges(form, [(i, i) for i in range(5)])


def matrix(separator, link="1", beside=False):
    rows = ([link if (i, j) in BOTH else "0" for j in range(5)] for i in range(5))
    return "".join(separator.join([NAMES[i]] * beside + row) + "\n" for i, row in enumerate(rows))


def written(generate, names=NAMES, **attributes):
    graph = nx.Graph()
    graph.add_edges_from(((names[a], names[b]) for a, b in PAIRS), **attributes)
    return "\n".join(generate(graph)) + "\n"


FORMS = {
    "plain": (edges("{a} {b} 10Mbit"), TEN),
    "spaced unit": (edges("{a} {b} 10 Mbps # fibre"), TEN),
    "weight, then capacity": (edges("{a} {b} 3 10Mbit"), TEN),
    "length": (edges("{a} {b} 120km"), None),
    "decimal comma": (edges("{a} {b} 2,5"), None),
    "tabs and spaces": (edges("{a} {b}\t2.5"), None),
    "arrows": (edges("{a} -> {b}"), None),
    "arrows and rates": (edges("{a} -- {b} 10Mbit"), TEN),
    "arrows and weights": (edges("1239:{a}, DE -> 1239:{b}, DE 12", BOTH), None),
    "metres": (edges("{a} {b} 100m"), None),
    "metres, then capacity": (edges("{a} {b} 100m 10Mbit"), TEN),
    "neighbours after a colon": ("e: c\na: b d\nb: c d\nc: d\n", None),
    "tgf": (nodes("{p} {a}") + "#\n" + edges("{p} {q}"), None),
    "pajek project": (
        "*Vertices 5\n"
        + nodes('{p} "{a}"')
        + "*Edges\n"
        + edges("{p} {q}")
        + "*Vector v\n*Vertices 5\n"
        + nodes("0.5"),
        None,
    ),
    "rocketfuel routers": (
        "".join(
            f"{i} @Kiel,+DE bb (2) -> {' '.join(f'<{j}>' for j in SHAPE[i])} {{-9}} =r r0\n"
            for i in SHAPE
        )
        + "-9 =other.net r1\n",
        None,
    ),
    "quoted names": (edges('"Bad {a}" "Bad {b}"'), None),
    "names with spaces": (edges("Site {i},Site {j}"), None),
    "nodes named node1": (edges("node{p} node{q}"), None),
    "both directions": (edges("{a} {b}", BOTH), None),
    "nearly both directions": (edges("{a} {b}", BOTH[:-1]), None),
    "rocketfuel": (edges("{a},+DE{i} {b},+DE{j} 2.5", BOTH), None),
    "letter case": (edges("{a} {b}").replace("Jena Kiel", "JENA kiel"), None),
    "numpy": (edges("{i}.000000e+00 {j}.000000e+00"), None),
    "counts": ("5 6\n" + edges("{p} {q}"), None),
    "matrix market": ("%%MatrixMarket matrix\n5 5 6\n" + edges("{p} {q} 1"), None),
    "title": ("Our backbone in 2024\n\n" + edges("{a} {b} 10Mbit"), TEN),
    "snap": ("# Nodes: 5\n# FromNodeId\tToNodeId\n" + edges("{i}\t{j}", BOTH), None),
    "commented header": ("# src dst bw\n" + edges("{a} {b} 10"), TEN),
    "src,dst": ("src,dst\n" + edges("{a},{b}"), None),
    "node1,node2": ("node1,node2,cost\n" + edges("{a},{b},10"), None),
    "u v": ("u v\n" + edges("{a} {b}"), None),
    "unknown words": ("Ville,Voisine,Débit\n" + edges("{a},{b},10 Mbit/s"), TEN),
    "gephi": ("Source,Target,Type,Id,Weight\n" + edges("{i},{j},Undirected,{n},10"), None),
    "node a, node b": ("Node A\tNode B\tSpeed\n" + edges("{a}\t{b}\t10 Mbit/s"), TEN),
    "aligned": ("Node A   Node B   Speed\n" + edges("{a:9}{b:9}10 Mbps"), TEN),
    "spaced header": ("Node A Node B Speed (Mbps)\n" + edges("{a} {b} 10"), TEN),
    "ends not first": ("id,capacity_gbps,to,from\n" + edges("L{n},0.01,{b},{a}"), TEN),
    "no unit": ("from,to,capacity\n" + edges("{a},{b},10"), None),
    "spreadsheet": (
        "Links, 2024;;;\n;;;\nFrom;To;Length (km);Bandwidth [Gbit/s]\n"
        + edges("{a};{b};120,5;0,01\n;;;"),
        TEN,
    ),
    "a note of two lines": ("from,to,note\n" + edges('{a},{b},"laid in\n1999, by us"'), None),
    "pandas with its index": (",source,target\n" + edges("{n},{i},{j}"), None),
    "markdown": ("| From | To |\n| --- | --- |\n" + edges("| {a} | {b} |"), None),
    "edgelist": (written(nx.generate_edgelist, weight=10), None),
    "edgelist with bw": (written(nx.generate_edgelist, bw=10, delay="1ms"), TEN),
    "edgelist with commas": (written(lambda g: nx.generate_edgelist(g, ","), bw=10, x=1), TEN),
    "adjlist": (written(nx.generate_adjlist), None),
    "multiline adjlist": (written(nx.generate_multiline_adjlist, bw=10), TEN),
    "numbered adjlist": (written(nx.generate_adjlist, range(5)), None),
    "adjlist with colons": ("0: 1 3\n1: 2 3\n2: 3 4\n", None),
    "adjlist without leaves": ("Kiel Köln Jena\nKöln Ulm Jena\nUlm Jena Trier\n", None),
    "matrix": (matrix(" "), None),
    "matrix of weights": (matrix(",", "2.5"), None),
    "matrix with its size": ("5\n" + matrix("\t"), None),
    "matrix with names": (f",{','.join(NAMES)}\n" + matrix(",", "10Mbit", beside=True), TEN),
    "matrix with names above": (f"{' '.join(NAMES)}\n" + matrix(" "), None),
    "matrix with names beside": (matrix(" ", beside=True), None),
    "matrix from pandas": (
        ",0,1,2,3,4\n" + "".join(f"{i},{row}\n" for i, row in enumerate(matrix(",").split())),
        None,
    ),
    "graphml": (written(nx.generate_graphml, capacity="10Mbit"), TEN),
    "gml": (written(nx.generate_gml, LinkSpeedRaw=1e7), TEN),
    "gexf": (written(nx.generate_gexf, bandwidth_mbps=10, weight=3), TEN),
    "gexf 1.3": (
        '<gexf xmlns="http://gexf.net/1.3"><graph defaultedgetype="undirected"><nodes>'
        + nodes('<node id="{i}" label="{a}"/>')
        + "</nodes><edges>"
        + edges('<edge source="{i}" target="{j}" type="directed" weight="10"/>', BOTH)
        + "</edges></graph></gexf>",
        None,
    ),
    "pajek": (written(nx.generate_pajek, weight=10), None),
    "pajek arcs": ("*Network x\n*Vertices 5\n*Arcs\n" + edges("{p} {q} 10", BOTH), None),
    "pajek lists": ("*Vertices 5\n*Edgeslist\n1 2 4\n2 3 4\n3 4 5\n", None),
    "pajek matrix": ("*Vertices 5\n" + nodes('{p} "same"') + "*Matrix\n" + matrix(" "), None),
    "dot": ("graph {\n" + edges('{a} -- {b} [label="10 Mbps", weight=3];') + "}", TEN),
    "dot with defaults": (
        '/* c */ strict graph "x" { edge [capacity="10Mbit"]; node [shape=box]\n'
        'a:p1 -- b -- c -- "d" -- a; subgraph cluster_1 { c -- e } b -- {d a} }',
        TEN,
    ),
    "digraph": ("digraph G {\n" + edges('"{a}" -> "{b}";', BOTH) + "}", None),
    "node-link": (
        json.dumps(
            {
                "nodes": [{"id": name} for name in NAMES],
                "links": [{"source": NAMES[a], "target": NAMES[b], "bw": 10} for a, b in BOTH],
            }
        ),
        TEN,
    ),
    "d3": (
        json.dumps(
            {
                "nodes": [{"name": name} for name in NAMES],
                "links": [{"source": a, "target": b, "value": 10} for a, b in PAIRS],
            }
        ),
        None,
    ),
    "cytoscape": (json.dumps(nx.cytoscape_data(SHAPE)), None),
    "adjacency json": (json.dumps(nx.adjacency_data(SHAPE)), None),
    "json pairs": (json.dumps(PAIRS), None),
    "sndlib": (
        "?SNDlib native format\nMETA (\n  unit = MBITPERSEC\n)\n# nodes\nNODES (\n"
        + nodes("  {a} ( {i}.5 {j} )")
        + ")\nLINKS (\n"
        + edges("  L{n} ( {a} {b} ) 10.00 0 0 0 ( 40 900 )")
        + ")\nDEMANDS (\n  D1 ( Kiel Ulm ) 1 2.00 UNLIMITED\n)\n",
        TEN,
    ),
    "sndlib with nothing installed": (
        "NODES (\n" + nodes("{a}") + ")\nLINKS (\n" + edges("L{n} ( {a} {b} ) 0.00 ( 40 9 )") + ")",
        None,
    ),
    "sndlib xml": (
        '<network xmlns="http://sndlib.zib.de/network"><networkStructure><nodes>'
        + nodes('<node id="{a}"/>')
        + "</nodes><links>"
        + edges(
            "<link><source>{a}</source><target>{b}</target>"
            "<preInstalledModule><capacity>10.0</capacity></preInstalledModule></link>"
        )
        + "</links></networkStructure></network>",
        TEN,
    ),
    "brite": (
        "Topology: ( 5 Nodes, 6 Edges )\nModel (1 - RTWaxman): 5 1000 \0\n\nNodes: ( 5 )\n"
        + nodes("{i}\t1\t{i}\t2\t2\t-1\tRT_NODE")
        + "\nEdges: ( 6 ):\n"
        + edges("{n}\t{i}\t{j}\t122.07\t0.41\t10.0\t-1\t-1\tE_RT\tU"),
        TEN,
    ),
    "repetita": (
        "NODES 5\nlabel x y\n"
        + nodes("{a} 0.0 {i}")
        + "\nEDGES 12\nlabel src dest weight bw delay\n"
        + edges("edge_{n} {i} {j} 3 10000 5", BOTH),
        TEN,
    ),
}
SAVED_AS = [
    str.encode,
    lambda text: gzip.compress(text.replace("\n", "\r\n").encode("utf-8-sig")),
    lambda text: bz2.compress(text.encode("utf-16")),
    lambda text: text.replace("\n", "\n\n").encode("cp1252"),
]


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "net").write_bytes(content.encode() if isinstance(content, str) else content)
        return load_topology("net", tmp_path, **options)

    return read


def is_the_network(topology):
    graph = nx.MultiGraph(cable[:2] for cable in topology.cables)
    return len(topology.sites) == 5 and nx.is_isomorphic(graph, nx.MultiGraph(SHAPE))


@pytest.mark.parametrize("form", FORMS)
def test_each_form_is_told_by_its_content_however_it_is_saved(read, form):
    text, capacity_bps = FORMS[form]
    for save in SAVED_AS:
        topology = read(save(text))
        assert is_the_network(topology), topology
        assert {cable.capacity_bps for cable in topology.cables} == {capacity_bps}


def test_the_shared_examples(shared):
    for path in shared("inputs/topologies").iterdir():
        assert is_the_network(load_topology(str(path))), path


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0 1 5\n1 2 5\n2 0 5\n", [(1, 2), (2, 3), (3, 1)]),
        ("0 5 7\n5 0 0\n7 0 0\n", [(1, 2), (1, 3)]),
        ("0 5 7\n5 0 3\n7 3 0\n", [(1, 2), (1, 3), (2, 3)]),
        ("0 1 0\n1 0 1\n0 1 0\n", [(1, 2), (2, 3)]),
        ("1 2 1\n1 3 1\n2 3 1\n", [(1, 2), (1, 3), (2, 3)]),
        ("hub,a,b,c\na\nb\nc\n", [(1, 2), (1, 3), (1, 4)]),
        ("a b\nb c\nStart End\n", [(1, 2), (2, 3), (4, 5)]),
        ("1 2\n2 3\n", [(1, 2), (2, 3)]),
        ("a b\nc d\n", [(1, 2), (3, 4)]),
        ("a b\na b\n", [(1, 2), (1, 2)]),
        ("source a\na target\nsource target\n", [(1, 2), (2, 3), (1, 3)]),
        ("0 1 3\n1 0 2\n2 1 3\n3 0 2\n", [(1, 2), (1, 3), (2, 4), (4, 3)]),
        ("r1 r2\nr3 r4\nr4 r5\n", [(1, 2), (3, 4), (4, 5)]),
    ],
)
def test_small_files_that_look_like_another_form(read, text, expected):
    assert [cable[:2] for cable in read(text).cables] == expected


def test_each_direction_keeps_its_capacity(read):
    topology = read("a b 10Mbit\nb a 2Mbit\nb c\nc b\n").with_capacity(None, 5)
    links = [(tail.switch, head.switch, bps) for tail, head, bps in topology.links()]
    assert links == [(1, 2, TEN), (2, 1, 2 * 10**6), (2, 3, 5), (3, 2, 5)]
    assert {bps for _, _, bps in topology.with_capacity(7).links()} == {7}


def test_a_capacity_with_no_unit_needs_one_and_a_weight_never_takes_it(read):
    text = FORMS["no unit"][0]
    assert "--capacity-unit" in read(text).warnings[0]
    assert read(text, capacity_unit="Mbit").cables[0].capacity_bps == TEN
    weighted = read(FORMS["gephi"][0], capacity_unit="Mbit")
    assert weighted.cables[0].capacity_bps is None
    assert "no effect" in weighted.warnings[-1]


def test_a_matrix_is_read_by_its_names(read):
    assert read(",c,a,b\na,0,0,1\nb,1,1,0\nc,0,0,1\n").cables == [(1, 2, None), (2, 3, None)]
    with pytest.raises(InputError, match='"total" is not both a row and a column'):
        read(",a,b\na,0,1\nb,1,0\nTotal,1,1\n")


def test_another_code_page_is_refused_and_not_garbled(read):
    with pytest.raises(InputError, match="save it as UTF-8"):
        read("Київ Львів\n".encode("cp1251"))


def test_a_merged_spelling_is_named(read):
    assert read("Oslo Bergen\nBodø oslo\n").warnings == ['net: read "oslo" as the node "Oslo"']


@pytest.mark.parametrize(
    "content",
    [
        "Dear colleague,\nhere is the network that we spoke of.\n",
        "p edge 3 2\ne 1 2\ne 2 3\n",
        "<html><body/></html>",
        '{"a": 1}',
        "nodes:\n  - a\n  - b\nlinks:\n  - [a, b]\n",
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR",
    ],
)
def test_an_unknown_form_gets_the_list_of_known_ones(read, content):
    with pytest.raises(InputError, match=r"unknown format.*GraphML.*REPETITA"):
        read(content)


@pytest.mark.parametrize(
    ("start", "each"),
    [
        ("", "{0} x{0}\n"),
        ("graph {", "{0} -- x{0}\n"),
        ("graph {", "n{0};\n"),
        ("graph [", "node [ id {0} ]\n"),
        ("<graphml><graph>", '<node id="{0}"/>'),
        ("NODES (\n", "n{0}\n"),
        ("*Vertices 99999999999\n", ""),
    ],
)
def test_the_limit_on_nodes_is_met_before_the_end_of_the_file(read, start, each):
    with pytest.raises(InputError, match="limit of 10,000 nodes"):
        read(start + "".join(map(each.format, range(10_100))))


def test_damaged_files_give_a_topology_or_a_clear_error(read):
    rng = random.Random(1)
    pieces = [*' \t\n,;"{}[]()<>*#:-=.09x', "", "1e999", "nan", "9" * 30, "\n\n"]
    for text, _ in FORMS.values():
        for _ in range(8):
            damaged = text
            for _ in range(rng.randint(1, 3)):
                at = rng.randrange(len(damaged) + 1)
                damaged = damaged[:at] + rng.choice(pieces) + damaged[at + rng.choice((0, 1, 9)) :]
            try:
                topology = read(damaged)
            except InputError as error:
                assert "net" in str(error)
            else:
                assert all({a, b} <= {*topology.switches} for a, b, _ in topology.cables)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("Hello there this is my note\nIt is not a network at all\n", "unknown format"),
        ("Node A,Node B,Speed (Mbps)\n", "a header but no links"),
    ],
)
def test_what_is_no_network_is_not_read_as_one(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def many(form, count):
    return " ".join(map(form.format, range(count)))


def product(size):
    return f"{{{many('a{}', size)}}} -- {{{many('b{}', size)}}}"


@pytest.mark.parametrize(
    ("text", "limit"),
    [
        (f"graph {{ edge [{many('k{}=1', 2000)}] {product(300)} }}", "4,000,000 attributes"),
        (f'graph {{ edge [label="{"x" * 20_000}"] {product(300)} }}', "64,000,000 characters"),
        (f"graph {{ {product(1500)} }}", "100,000 links"),
        ("graph {" + ";" * 10**7 + "}", "500,000 statements"),
        ("graph {" + "{" * 10**4, "nested more than 50"),
        ("graph { a -- b [" + many('"bw ({})"=1', 30) + "] }", "20 names"),
        (
            "<graphml>"
            + many('<key id="k{}" for="edge"><default>1</default></key>', 2000)
            + '<graph><node id="a"/><node id="b"/>'
            + '<edge source="a" target="b"/>' * 3000
            + "</graph></graphml>",
            "4,000,000 attributes",
        ),
        ("<graphml>" + "<graph>" * 200 + "</graph>" * 200 + "</graphml>", "nested more than 100"),
    ],
    ids=range(8),
)
def test_a_file_that_would_cost_too_much_is_refused_with_its_limit(read, text, limit):
    with pytest.raises(InputError, match=limit):
        read(text)


def test_the_rarer_parts_of_dots_grammar(read):
    topology = read(
        'GRAPH { rankdir = LR; // a -- z\n "New " + "York":p:n -- <<b>x</b>> [bw=1; bold][cost=2]\n'
        '{ edge [bw=3] a, b -- "q\\"" } /* } */ a -- b [capacity=4Mbit] };'
    )
    assert [site.id for site in topology.sites] == ["New York", "<<b>x</b>>", "a", "b", 'q"']
    assert topology.cables == [(1, 2, 1e6), (3, 5, 3e6), (4, 5, 3e6), (3, 4, 4e6)]
    with pytest.raises(InputError, match=':2: not valid DOT: expected a name, and found "]"'):
        read("graph {\n a -- b [bw=] }")


@pytest.mark.parametrize(
    ("format", "switches", "links"),
    [("edges", 3, 3), ("table", 3, 2), ("adjacency", 5, 6), ("matrix", 3, 3)],
)
def test_a_named_format_overrules_the_guess(tmp_path, format, switches, links):
    (tmp_path / "Net").write_text("1 2 7\n2 3 8\n3 1 7\n")
    topology = load_topology(f"{format}:Net", tmp_path)
    assert len(topology.sites) == switches
    assert len(topology.cables) == links


def test_a_file_that_is_not_in_the_named_format_gets_a_clear_error(tmp_path):
    for text in ("", "x", "a b\nb c\n", *(text for text, _ in FORMS.values())):
        (tmp_path / "net").write_text(text, "utf-8")
        for format in FORMATS:
            try:
                assert load_topology(f"{format}:net", tmp_path).sites
            except InputError as error:
                assert "net" in str(error)
