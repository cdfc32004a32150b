"""A link's cost and delay, as each format states them."""

import networkx as nx
import pytest

from densecast.formats.topologies import LinkOptions, load_topology
from densecast.inputs.errors import InputError

GRAPH = nx.Graph([("a", "b", {"cost": 40, "delay": "12ms"})])


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "net").write_text(text, "utf-8")
        return load_topology("net", tmp_path, **options)

    return read


def measures(topology):
    return [*topology.costs.values()], [*topology.delays.values()]


@pytest.mark.parametrize(
    "text",
    [
        "from,to,cost,delay\na,b,40,12ms\n",
        "From;To;Cost (€);Latency (ms)\na;b;40,00 €;12,0\n",
        "src dst link_cost delay_us\na b $40 12000\n",
        'graph { a -- b [cost=40, delay="12 ms"] }',
        '{"links": [{"source": "a", "target": "b", "cost": 40, "delay": "0.012s"}]}',
        *(
            "\n".join(generate(GRAPH))
            for generate in (nx.generate_edgelist, nx.generate_gml, nx.generate_graphml)
        ),
        "\n".join(nx.generate_gexf(GRAPH)),
        '*Vertices 2\n*Edges\n1 2 1.0 cost 40 delay "12ms"\n',
    ],
    ids=range(10),
)
def test_a_cost_and_a_delay_hold_for_both_directions(read, text):
    topology = read(text)
    assert measures(topology) == ([40, 40], pytest.approx([0.012, 0.012]))
    assert topology.warnings == []


def test_a_networkx_graph_is_read_like_a_file():
    assert measures(LinkOptions().load(GRAPH)) == ([40, 40], [0.012, 0.012])


def test_each_direction_keeps_its_own(read):
    topology = read("from,to,cost,delay\na,b,0,1ms\nb,a,7,\n")
    assert measures(topology) == ([0, 7], [0.001, 0.001])


@pytest.mark.parametrize(
    ("text", "source", "cost"),
    [
        ("a b 3 10Mbit 120km\nb c 3 1Mbit 120km", "metric", 3),
        ("a b 3 10Mbit 500m\nb c 3 1Mbit 500m", "length", 0.5),
        ("from,to,Distance (mi),cost\na,b,100,9\n", "length", 160.9344),
        ("from,to,Miete,cost\na,b,70,9\n", "miete", 70),
        ("0 5 5\n5 0 5\n5 5 0\n", "metric", 5),
        ("graph { a [lat=0, lon=0]; b [lat=0, lon=90]; a -- b }", "length", 10_007.54),
    ],
)
def test_a_cost_comes_from_another_attribute_on_request(read, text, source, cost):
    assert set(read(text, cost_from=source).costs.values()) == {cost}
    assert cost not in read(text).costs.values()


def test_a_length_gives_the_delay_of_light_in_fibre():
    topology = load_topology("topozoo/Abilene", cost_from="length", delay_from="length")
    tail, _ = topology.between(topology.switch("New York"), topology.switch("Chicago"))
    assert topology.costs[tail] == pytest.approx(1146, abs=1)
    assert topology.delays[tail] == pytest.approx(0.00573, abs=1e-5)


def test_a_delay_with_no_unit_is_not_guessed(read):
    text = "from,to,delay\na,b,5\n"
    assert (read(text).delays, '--delay-from "delay (ms)"' in read(text).warnings[0]) == ({}, True)
    assert set(read(text, delay_from="delay (ms)").delays.values()) == {0.005}


def test_a_link_that_lacks_the_cost_that_others_have_is_named(read):
    (warning,) = read("from,to,cost\na,b,5\nb,c,\n").warnings
    assert 'no cost on 1 link, as from "b" to "c"' in warning


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("from,to,cost\na,b,5\nb,c,-1\n", {}, ':3: cost from "b" to "c": "-1" must come to'),
        ("from,to,cost\na,b,5\nb,c,dear\n", {}, ':3: cost .* "dear" is not a number'),
        ("from,to,delay\na,b,5 fortnights\n", {}, ":2: delay .* unknown unit"),
        ("from,to,cost,cost\na,b,5,6\n", {}, ':1: the column "cost" appears twice'),
        ("from,to,rent\na,b,5\n", {"cost_from": "rnet"}, 'did you mean "rent"'),
        ("a b\nb c\n", {"delay_from": "length"}, 'no link has a "length"'),
    ],
)
def test_a_bad_cost_or_delay_gets_its_cause(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_the_events_of_the_paper_have_their_costs(shared):
    topology = load_topology(str(shared("profit/geant-fair.links.csv")))
    lengths = load_topology("sndlib/geant", cost_from="length").costs.values()
    assert sorted(topology.costs.values()) == pytest.approx(sorted(lengths), abs=0.5)
    assert topology.warnings == []


def test_repetitas_delays_are_microseconds_with_a_warning_unless_a_unit_is_given(tmp_path):
    (tmp_path / "net").write_text("NODES 2\nlabel x y\na 0 0\nb 0 0\nEDGES 1\nab 0 1 1 1000 7\n")
    assumed = load_topology("net", tmp_path)
    told = load_topology("net", tmp_path, delay_from="delay (ms)")
    assert [*assumed.delays.values(), *told.delays.values()] == pytest.approx(
        [7e-6] * 2 + [7e-3] * 2
    )
    assert ['--delay-from "delay (ms)"' in warning for warning in assumed.warnings] == [True]
    assert told.warnings == []
