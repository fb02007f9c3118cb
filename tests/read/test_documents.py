"""Files that describe a whole graph."""

import json
import sqlite3
from pathlib import Path

import igraph
import networkx as nx
import pytest
from read.writers import DOCUMENTS
from support import edges_of, json_rows, random_edges, read, seeds, with_weights, write

import mmrank
from mmrank.jobs.building import peeking
from mmrank.read.documents import characters, collector, dot, markup

GRAPHML = '<graphml><key id="w" for="edge" attr.name="weight"/><graph edgedefault="directed">{}</graph></graphml>'
GEXF = '<gexf><graph defaultedgetype="directed">{}</graph></gexf>'


@pytest.fixture(params=[7, 1 << 18], ids=["tiny chunks", "usual chunks"])
def any_chunks(request, monkeypatch):
    for module in (characters, markup):
        monkeypatch.setattr(module, "CHUNK", request.param)


def labels_of(graph):
    table = mmrank.indegree(graph).to_arrow().to_pydict()
    return dict(zip(table["node"], table.get("label", ()), strict=False))


def by_name(graph):
    names = {node: labels_of(graph).get(node) or node for node in graph.ids().tolist()}
    return sorted(names.values()), {(names[a], names[b]): weight for (a, b), weight in edges_of(graph).items()}


def as_json(function):
    return lambda graph, path: write(path, json.dumps(function(graph), indent=len(graph) % 2 or None))


def through_igraph(format):
    def save(graph, path):
        made = igraph.Graph.from_networkx(graph, vertex_attr_hashable="label" if format in ("gml", "dot") else "name")
        made.write(path, format)

    return save


WRITERS = {
    "networkx graphml": nx.write_graphml,
    "networkx gexf": nx.write_gexf,
    "networkx gml": nx.write_gml,
    "networkx pajek": nx.write_pajek,
    "networkx json": as_json(nx.node_link_data),
    "networkx cytoscape": as_json(nx.cytoscape_data),
    **{f"igraph {format}": through_igraph(format) for format in ("graphml", "graphmlz", "gml", "pajek", "dot")},
}


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("seed", seeds(2, 12))
def test_what_networkx_and_igraph_write(any_chunks, writer, seed):
    graph = nx.DiGraph() if seed % 2 else nx.Graph()
    graph.add_node("all alone")
    rows = with_weights(random_edges(seed, 12 + seed // 2, 40), seed)
    graph.add_weighted_edges_from((f"é & <{a}>", f"é & <{b}>", weight + 1) for a, b, weight in rows)
    if writer == "igraph gml":  # it writes ASCII's entities only
        graph = nx.relabel_nodes(graph, lambda name: name.replace("é", "e"))
    WRITERS[writer](graph, "g")
    expected = {(a, b): weight for a, b, weight in graph.to_directed().edges(data="weight")}
    assert by_name(mmrank.convert("g", weight="weight", strict=True)) == (sorted(graph), expected)


MIXED = {(1, 2): 3, (1, 3): 1, (3, 1): 1, (3, 3): 2}
HAVE_BOTH_WAYS = ("pajek matrix", "dot with defaults", "json rows")


@pytest.mark.parametrize("name", DOCUMENTS)
def test_the_corners_of_each_format(any_chunks, name):
    assert read(DOCUMENTS[name], weight="weight", strict=True) == MIXED
    assert read(DOCUMENTS[name], weight="weight", undirected=True)[1, 3] == (2 if name in HAVE_BOTH_WAYS else 1)


@pytest.mark.parametrize("name", [name for name in DOCUMENTS if name not in ("pajek project", "dimacs")])
def test_a_document_that_is_cut_anywhere(name):
    text = DOCUMENTS[name].rstrip()
    format = {"cytoscape's": "json"}.get(name.split()[0], name.split()[0])
    for size in range(len(text) // 2 + 5, len(text), 7):
        with pytest.raises(mmrank.InputError):
            read(text[:size], format=format)


def test_attributes_are_columns():
    text = 'graph [ directed 1 edge [ source 1 target 2 kind "a" look [ width 4 ] ] edge [ source 2 target 3 ] ]'
    assert read(text, where="kind=a", weight="look.width") == {(1, 2): 4}
    with pytest.raises(mmrank.InputError, match="line 1: the weight is missing"):
        read(text, weight="look.width")
    assert read("a b\tpp\tc\td\nc\tpd\ta b\ne\n", "g.sif", where="relation=pp") == {("a b", "c"): 1, ("a b", "d"): 1}
    assert read(DOCUMENTS["pajek project"], where="relation=likes") == {(1, 2): 3}


def test_sif_is_known_by_its_name_unless_columns_are_chosen():
    assert mmrank.convert(write("g.sif", "a pp b c\nd\n")).ids().tolist() == list("abcd")
    assert read("a pp b\n", "g.sif", source=3, target=1) == {("b", "a"): 1}


def test_labels():
    def labels(text):
        return labels_of(mmrank.convert(write("g", text), strict=True))

    assert labels('digraph { a [label="\\N \\"x\\""]; a -> b; a; b [label=<<b>B</b> &amp; c>] }') == {
        "a": 'a "x"',
        "b": "B & c",
    }
    assert labels(GEXF.format('<nodes><node id="a" label="a"/></nodes>')) == {}
    drawn = '<node id="n0"><data key="d"><y:Shape><y:NodeLabel>Ann</y:NodeLabel></y:Shape></data></node>'
    assert labels(GRAPHML.format(drawn)) == {"n0": "Ann"}
    assert labels('{"nodes": [{"id": "x"}, {"id": "y"}], "links": [[0, 1]]}') == {0: "x", 1: "y"}
    assert labels('{"nodes": [{"id": "1"}, {"id": "0", "name": "z"}], "links": [[0, 1]]}') == {0: "z", 1: ""}
    declared = f'<?xml version="1.0" encoding="Shift_JIS"?>{GEXF}'.format('<nodes><node id="a" label="語"/></nodes>')
    assert (
        labels(declared.encode("shift_jis"))
        == labels(declared.replace("Shift_JIS", "UTF-16").encode("utf-16"))
        == {"a": "語"}
    )
    pajek = write("g", b'*Vertices 2\n1 "caf\xe9"\n*Arcs\n1 2')
    assert labels_of(mmrank.convert(pajek, encoding="cp1252")) == {1: "café", 2: ""}


ONE_EDGE = {
    "positions as text": '{"nodes": [{}, {}, {}], "links": [{"source": "1", "target": "2"}]}',
    "graphology": '{"nodes": [{"key": 1}, {"key": 2}], "edges": [{"source": 1, "target": 2, "undirected": false}]}',
    "cytoscape with positions": '[{"position": {"x": 1}, "data": {"id": "1"}}, {"data": {"source": 1, "target": 2}}]',
    "cytoscape node with a source": '[{"group": "nodes", "data": {"id": "1", "source": "a"}}, '
    '{"group": "edges", "data": {"source": 1, "target": 2}}]',
    "pajek after a partition": "*Partition p\n*Vertices 2\n1\n1\n*Network n\n*Vertices 2\n*Arcs\n1 2\n",
    "pajek around a partition": "*Vertices 2\n*Partition p\n*Vertices 2\n1\n1\n*Arcs\n1 2\n",
    "dot with a comment": "digraph /* of */ g\n// links\n{ 1 -> 2 }",
    "dot with an html name": "digraph <g> { <1> -> 2 }",
    "gml with padded ids": "graph [ directed 1 node [ id 01 ] node [ id +2 ] edge [ source 1 target 002 ] ]",
    "dimacs of another problem": "c none\np flow 2 1\na 1 2 1\n",
}


@pytest.mark.parametrize("name", ONE_EDGE)
def test_unusual_spellings_of_one_edge(name):
    assert read(ONE_EDGE[name], strict=True) == {(1, 2): 1}


def test_ids_of_two_types_are_no_positions():
    graph = nx.DiGraph([(1, 2)])
    graph.add_node("alone")
    assert read(json.dumps(nx.node_link_data(graph))) == {("1", "2"): 1}


def test_an_edge_to_an_empty_subgraph_still_has_its_node():
    assert mmrank.convert(write("g", "digraph { a -> b; x -> subgraph s {} }")).ids().tolist() == list("abx")


def test_a_weight_with_a_capital_is_not_hidden_by_the_default():
    assert read("digraph { 1 -> 2 [Weight=3] }", weight="weight") == {(1, 2): 3}


def test_json_lines_are_still_json_lines():
    assert read('{"id": 1, "links": [2, 3]}', source="id", target="links") == {(1, 2): 1, (1, 3): 1}
    assert read("[1, 2]\n[2, 3]\n") == read("[[1, 2], [2, 3]]") == {(1, 2): 1, (2, 3): 1}
    assert read('{"nodes": [], "edges": [{"a": 1, "b": 2}]}', source="b", target="a") == {(2, 1): 1}
    assert mmrank.pagerank([("a", "b")], seeds=write("seeds.json", '[\n "b"\n]'))["b"] == pytest.approx(1)


BAD = {
    "entity": ('<!DOCTYPE graphml [\n<!ENTITY a "b">]>' + GRAPHML, "line 2: it has an XML entity"),
    "entity from elsewhere": ('<!DOCTYPE graphml SYSTEM "x">' + GRAPHML.format("&a;"), "XML entity"),
    "hyperedge": (GRAPHML.format("\n<hyperedge/>"), "line 2: this is a hyperedge"),
    "json hyperedge": ('{"nodes": [], "links": [{"source": 1, "target": [2, 3]}]}', "item 1, an endpoint is a list"),
    "two graphml": (GRAPHML.format("</graph><graph>"), "second graph"),
    "two gml": ("graph [ ]\ngraph [ ]", "line 2: a second graph"),
    "two dot": ("graph { a -- b }\ngraph { }", "line 2: a second graph"),
    "two pajek": ("*Network a\n*Vertices 1\n*Network b\n*Vertices 1", "line 4: a second graph"),
    "two dimacs": ("p sp 1 0\np sp 1 0", "line 2: a second graph"),
    "two json": ('{"nodes": [],\n"links": []} {}', "line 2: more follows"),
    "deep xml": (GRAPHML.format("<a>" * 10**5), "limit of 100"),
    "deep gml": ("graph [" + " a [" * 10**5, "limit of 100"),
    "deep dot": ("graph {" + "{" * 10**5, "limit of 100"),
    "deep json": ('{"a":\n' * 10**5, "limit of 100"),
    "deep json item": ('{"links":\n' + "[" * 10**6, "nested too deeply"),
    "long xml": (GRAPHML.format(f'<node id="{"a" * 5_000_000}"/>'), "limit of 4"),
    "open quote": ('digraph { "' + "a\n" * 3_000_000, "limit of 4"),
    "wrong arrow": ("graph {\na -> b }", "line 2: expected '--'"),
    "no target": (GRAPHML.format('\n<edge source="a"/>'), "line 2: an id is empty in 'target'"),
    "unknown vertex": ("*Vertices 2\n*Arcs\n1 2\n2 3\n", "line 4: '3' is not among the 2 nodes"),
    "too few arcs": ("p sp 2 2\na 1 2 1\n", "2 edges declared, but 1 found"),
    "positions": ('{"nodes": [{"name": "a"}], "links": [[0, 1]]}', "Give each node its id"),
    "adjacency": (json.dumps(nx.adjacency_data(nx.path_graph(2))), "node_link_data"),
}


@pytest.mark.parametrize("name", BAD)
def test_bad_documents(cli, name):
    text, words = BAD[name]
    assert words in cli("convert -o s", write("g", text), code=3).err
    assert not Path("s").exists()


def test_bad_rows_can_be_skipped():
    with pytest.warns(mmrank.InputWarning, match="skipped 2 bad rows"):
        assert read("*Vertices 2\n*Arcs\n1\n2 9\n1 2\n*Edges\n2 2", on_bad_row="skip") == {(1, 2): 1, (2, 2): 1}


def test_a_weight_that_changes_or_repeats_is_not_taken_in_silence():
    values = '<attvalues><attvalue for="weight" value="1"/><attvalue for="weight" value="2"/></attvalues>'
    with pytest.raises(mmrank.InputError, match="'1 and at another time 2' is not a finite number"):
        read(GEXF.format(f'<edges><edge source="a" target="b">{values}</edge></edges>'), weight="weight")
    assert read("strict digraph { a -> b [weight=2]; a -> b [weight=3]; a -> b }") == {("a", "b"): 3}


def test_a_subgraph_may_be_too_large_only_for_an_edge(monkeypatch):
    monkeypatch.setattr(dot, "MAX_NODES_IN_SUBGRAPHS", 2)
    assert len(read("digraph { subgraph s { a -> b -> c -> d } a -> {b c} }")) == 4
    with pytest.raises(mmrank.InputError, match="subgraph"):
        read("digraph { a -> {b c d} }")


def test_the_nodes_of_a_subgraph_do_not_pile_up_in_memory(monkeypatch):
    held, flush = [], collector.Collector.flush
    monkeypatch.setattr(collector, "_MOST_HELD", 10)
    monkeypatch.setattr(collector.Collector, "flush", lambda self: (held.append(len(self.nodes)), flush(self)))
    assert read("digraph { subgraph s { a -> b } " + "subgraph s {} -> {}; " * 100 + "}") == {("a", "b"): 1}
    assert max(held) <= 10


def test_peek_reads_only_the_start(cli, monkeypatch):
    monkeypatch.setattr(peeking, "_MOST_ROWS", 100)
    seen = json.loads(cli("peek --to json", write("g", "digraph {\n" + "a -> b [k=1]\n" * 10**5)).out)
    assert (seen["format"], seen["whole"]) == ("dot", False)
    assert [column["name"] for column in seen["columns"]] == ["source", "target", "weight", "k"]


def test_updates_follow_the_document(cli):
    cli("convert -o s", write("g.dot", "graph { a [label=Ann]; a -- b -- c }"))
    cli(
        "update s --add",
        write("new.csv", "c,d\n"),
        "--remove",
        write("old.gml", 'graph [ node [ id "b" label "B" ] edge [ source "b" target "a" ] ]'),
    )
    cli("update s --add", write("new.json", '{"nodes": [{"id": "e", "name": "Eve"}], "links": [["e", "a"]]}'))
    assert {"".join(edge) for edge in edges_of(mmrank.open("s"))} == {"bc", "cb", "cd", "dc", "ae", "ea"}
    rows = json_rows(cli("indegree s --to jsonl").out)
    assert {row["label"] for row in rows} == {"Ann", "Eve", ""}


def test_a_full_disk_under_a_strict_graph_is_no_bug(monkeypatch):
    connect = sqlite3.connect

    def with_little_room(path):
        database = connect(path)
        database.execute("pragma max_page_count = 3")
        return database

    monkeypatch.setattr(sqlite3, "connect", with_little_room)
    with pytest.raises(mmrank.ResourceError, match="Free some space"):
        read("strict digraph {" + " ".join(f"{node} -> 0" for node in range(2000)) + "}")
