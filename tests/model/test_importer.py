import json
from collections import Counter

import networkx as nx
import pytest
import topohub

from pwe3app.model.importing.importer import import_graph
from pwe3app.model.network import Position
from tests.model.graphs import FORMATS, GML, GRAPHML
from tests.model.support import assert_refused, contents, save
from tests.support import SHARED


@pytest.fixture
def imported(tmp_path):
    return lambda content: import_graph(str(save(tmp_path, content, "graph")))


@pytest.mark.parametrize("format_", FORMATS)
def test_each_format_gives_the_same_network(tmp_path, format_):
    result = import_graph(str(save(tmp_path, FORMATS[format_])), domain_attribute="country")
    assert [(s.name, s.domain, s.position) for s in result.network.switches.values()] == [
        ("Zürich", "CH", Position(8, 47)),
        ("AT&T [1]", "DE", Position(8, 48)),
        ("Zürich.2", None, None),
        ("NO", None, None),
    ]
    # One degree of latitude is 111.2 km, and light in fibre covers 200 km in a millisecond.
    assert [(e.cost, e.delay_ms, e.capacity_mbps) for e in result.network.links.values()] == [
        (1, 0.556, 2500),
        (1, 0.556, 155.52),
        (7, 0, None),
        (1, 2, None),
    ]
    notes = "\n".join(result.notes)
    assert "renamed 'Zürich' (node '2') to 'Zürich.2'" in notes
    assert "dropped the self-loop at 'AT&T [1]'" in notes
    assert "2 switches without coordinates" in notes
    assert "1 link of unknown length" in notes


@pytest.mark.parametrize("format_", FORMATS)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_saved_on_windows(imported, format_, encoding):
    saved = f"\n{FORMATS[format_]}".replace("\n", "\r\n").encode(encoding)
    assert contents(imported(saved).network) == contents(imported(GML).network)


def test_xml_may_declare_a_code_page(imported):
    saved = GRAPHML.replace("utf-8", "windows-1252").encode("cp1252")
    assert contents(imported(saved).network) == contents(imported(GML).network)


@pytest.mark.parametrize(
    "write",
    [
        lambda graph: "\n".join(nx.generate_gml(graph)),
        lambda graph: "\n".join(nx.generate_graphml(graph)),
        lambda graph: json.dumps(nx.node_link_data(graph, edges="edges")),
    ],
)
def test_a_directed_multigraph_from_networkx(imported, write):
    graph = nx.relabel_nodes(nx.gnm_random_graph(20, 50, seed=1, directed=True), 'é "{}"'.format)
    graph = nx.MultiDiGraph([*graph.edges, *list(graph.edges)[:5]])
    links = imported(write(graph)).network.links.values()
    assert Counter(tuple(end.node for end in link.ends) for link in links) == Counter(graph.edges())
    assert all(link.oneway for link in links)


def test_nodes_that_are_tuples_or_have_no_id(imported):
    grid = json.dumps(nx.node_link_data(nx.grid_2d_graph(1, 2), edges="edges"))
    assert list(imported(grid).network.links) == ["0-0--0-1"]
    d3 = '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 1, "target": 0}]}'
    assert list(imported(d3).network.links) == ["b--a"]


def test_a_drawing_from_yed_keeps_its_shape_and_gives_no_delay(imported):
    def node(name, x):
        shape = f'<y:Geometry x="{x}" y="500"/><y:NodeLabel>{name}<y:Model/>\n</y:NodeLabel>'
        return f'<node id="n{x}"><data key="g"><y:ShapeNode>{shape}</y:ShapeNode></data></node>'

    members = f'{node("a", 20)}{node("b", 60)}<edge source="n20" target="n60"/>'
    network = imported(f'<graphml xmlns:y="y"><graph>{members}</graph></graphml>').network
    assert [switch.position for switch in network.switches.values()] == [(0, 0), (10, 0)]
    assert network.links["a--b"].delay_ms == 0


def test_a_repeat_does_not_take_the_label_of_a_later_node(imported):
    labels = ["a", "a", "a.2", "a:1", "two\nlines", " "]
    nodes = [{"id": id_, "label": label} for id_, label in enumerate(labels)]
    result = imported(json.dumps({"nodes": nodes, "edges": []}))
    assert list(result.network.switches) == ["a", "a.3", "a.2", "a_1", "two lines", "5"]
    assert sum(note.startswith("renamed") for note in result.notes) == 3


def test_values_that_cannot_be_used_are_named(imported):
    result = imported(GML.replace("weight 7", "weight -7 speed 10").replace("47.0", "470"))
    notes = "\n".join(result.notes)
    assert "'latitude', as on line 4: it must be from -90 to 90" in notes
    assert "'weight', as on line 11: it must not be negative" in notes
    assert "'speed', as on line 11: it needs a unit" in notes
    assert "left out the attributes 'country'" in notes


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        ("a,b\n", None, "not GraphML, GML or node-link JSON"),
        (b"\x1f\x8b\x08", None, "compressed"),
        (GML.encode("latin-1"), 6, "save it as UTF-8"),
        ("graph [ ]", None, "no nodes"),
        ("graph [\nnode [ id 1", 2, "never closed"),
        ('graph [\nnode [ id 1 label "a ] ]', 2, "a quote is never closed"),
        ("graph [\nnode [ id ] ]", 2, "'id' has no value"),
        ("graph [\nnode [ id 1 ] ] ]", 2, "expected a key"),
        ("graph [\nnode 1 ]", 2, "must be followed by '['"),
        ("graph [ ]\ngraph [ ]", 2, "expected one"),
        ("graph [\nnode [ ] ]", 2, "a node needs one id"),
        ("graph [ node [ id 1 ]\nnode [ id 1 ] ]", 2, "duplicate node id '1'"),
        ("graph [ node [ id 1 ]\nedge [ source 1 target 2 ] ]", 2, "target '2' is not the id"),
        ("graph [ node [ id 1 ]\nedge [ target 1 ] ]", 2, "needs one source"),
        ("\n<graphml>\n<graph></graphml>", 3, "mismatched tag"),
        ("<html/>", 1, "not GraphML"),
        ("<graphml><graph/>\n<graph/></graphml>", 2, "a second starts here"),
        ("<graphml><graph>\n<hyperedge/></graph></graphml>", 2, "hyperedge"),
        ('<?xml version="1.0" encoding="zlib"?><graphml/>', 1, "'zlib' is not supported"),
        ('{"switches": {}}', 1, "already a network file"),
        ('{"nodes": []}', 1, "'edges' or 'links'"),
        ('{"nodes": [\n1], "edges": []}', 2, "must be a mapping"),
    ],
)
def test_a_wrong_graph_gets_its_line_and_cause(tmp_path, content, line, cause):
    assert_refused(str(save(tmp_path, content)), line, cause, import_graph)


@pytest.mark.filterwarnings("ignore::ResourceWarning")
@pytest.mark.parametrize("name", ["sndlib/germany50", "Germany50", "topohub:sndlib/germany50"])
def test_topohub_names(name):
    network, original = import_graph(name).network, topohub.get("sndlib/germany50")
    assert list(network.switches) == [node["name"] for node in original["nodes"]]
    delays = [edge["dist"] / 200 for edge in original["edges"]]
    assert [link.delay_ms for link in network.links.values()] == pytest.approx(delays, abs=1e-4)


def test_unknown_and_ambiguous_topohub_names():
    assert_refused("sndlib/germany5", None, "did you mean 'sndlib/germany50'?", import_graph)
    assert_refused("ABILENE", None, "sndlib/abilene, topozoo/Abilene", import_graph)


@pytest.mark.skipif(not SHARED.exists(), reason="needs ../shared")
@pytest.mark.parametrize("suffix", [".gml", ".graphml"])
@pytest.mark.parametrize(
    "name", ["Abilene", "DialtelecomCz", "Geant2012", "Interoute", "Kdl", "Surfnet"]
)
def test_the_zoo_comes_through_as_networkx_reads_its_graphml(name, suffix):
    graph = nx.read_graphml(SHARED / "zoo" / f"{name}.graphml", force_multigraph=True)
    network = import_graph(str(SHARED / "zoo" / f"{name}{suffix}")).network
    id_of = dict(zip(network.switches, graph, strict=True))
    for switch in network.switches.values():
        node = graph.nodes[id_of[switch.name]]
        assert switch.name.startswith(node["label"].strip())
        assert (switch.position or (None, None)) == (node.get("Longitude"), node.get("Latitude"))
    found = Counter(frozenset(id_of[end.node] for end in e.ends) for e in network.links.values())
    assert found == Counter(frozenset(edge) for edge in graph.edges() if edge[0] != edge[1])


def links_of(result):
    return [(*map(str, each.ends), each.oneway) for each in result.network.links.values()]


def node_link(*edges, nodes=({"id": "a"}, {"id": "b"}), **graph):
    edges = [{"source": "a", "target": "b"} | each for each in edges]
    return json.dumps({"nodes": nodes, "edges": edges, **graph})


ARROWS = [("none", "none"), ("none", "standard"), ("delta", "none"), ("standard", "standard")]
AS_DRAWN = [("a", "b", False), ("a", "b", True), ("b", "a", True), ("a", "b", False)]


def test_the_arrowheads_of_a_yed_drawing_count(imported):
    edges = "".join(
        '<edge source="a" target="b"><data key="d"><y:PolyLineEdge>'
        f'<y:Arrows source="{source}" target="{target}"/></y:PolyLineEdge></data></edge>'
        for source, target in ARROWS
    )
    nodes = '<node id="a"/><node id="b"/>'
    graphml = f'<graphml><graph edgedefault="directed">{nodes}{edges}</graph></graphml>'
    assert links_of(imported(graphml)) == AS_DRAWN
    edges = "".join(
        f'edge [ source "a" target "b" graphics [ sourceArrow "{source}" targetArrow "{target}" ] ]'
        for source, target in ARROWS
    ).replace('sourceArrow "none" targetArrow "none"', "")
    gml = f'Creator "yFiles"\ngraph [ directed 1 node [ id "a" ] node [ id "b" ] {edges} ]'
    assert links_of(imported(gml)) == AS_DRAWN


def test_undirected_joins_opposite_edges(tmp_path):
    file = str(save(tmp_path, node_link({}, {"source": "b", "target": "a"}, {}, directed=True)))
    assert [oneway for *_, oneway in links_of(import_graph(file))] == [True] * 3
    assert links_of(import_graph(file, undirected=True)) == [("a", "b", False)] * 2


def test_speeds_and_delays_take_units(imported):
    speeds = [{"bandwidth": "10G"}, {"speed": "2,5 Gbps"}, {"speed": "100 MB/s"}, {"bw": "1G"}]
    result = imported(node_link(*speeds, {"label": "100m", "delay": "1,5 ms"}))
    links = list(result.network.links.values())
    assert [each.capacity_mbps for each in links] == [10_000, 2500, 800, 1000, None]
    assert links[-1].delay_ms == 1.5


def test_dpids_and_ports_are_kept(imported):
    nodes = [{"id": "a", "dpid": "00000000000000a1"}, {"id": "b", "dpid": 7}, {"id": 3, "dpid": 7}]
    result = imported(
        node_link(
            {"port1": 3, "port2": 4},
            {"src_port": "0000000a", "dst_port": 6},
            {"node1": "b", "node2": "a", "port1": 8, "port2": 9},
            {"port1": 3, "port2": 1},
            nodes=nodes,
        )
    )
    assert [each.dpid for each in result.network.switches.values()] == [0xA1, 7, None]
    ends = [("a:3", "b:4"), ("a:10", "b:6"), ("a:9", "b:8"), ("a", "b:1")]
    assert [link[:2] for link in links_of(result)] == ends
    assert sum(note.startswith("renumbered") for note in result.notes) == 2


def test_both_directions_of_one_cable_are_one_link(imported):
    back = {"source": "b", "target": "a", "src_port": 2, "dst_port": 1}
    result = imported(node_link({"src_port": 1, "dst_port": 2}, back, directed=True))
    assert links_of(result) == [("a:1", "b:2", False)]
