import re
from pathlib import Path

import networkx as nx
import pytest
from support import arrays_of, edges_of, random_edges, with_weights, write

import mmrank

ODD_IDS = ["#a", "% b", "c,d", 'e"', '"f', "g\nh", "i\tj", " k ", "007", "=l", "source", "target", "12", "\ufeffm"]


@pytest.mark.parametrize("file", ["out.tsv", "out.csv", "out.parquet"])
@pytest.mark.parametrize("name", [int, lambda i: 7 * i - 20, lambda i: ODD_IDS[i], lambda i: ODD_IDS[i % 5]])
@pytest.mark.parametrize("weight", [None, 3])
def test_forms_with_ids_give_the_same_store(file, name, weight, any_buffers):
    rows = [(name(a), name(b), w / 3) for a, b, w in with_weights([*random_edges(1, 14, 150), (10, 11)], 1)]
    mmrank.convert(rows, "first", weight=weight).export(file)
    mmrank.convert(file, "again", weight=weight and "weight")
    assert arrays_of("again") == arrays_of("first")


@pytest.mark.parametrize("to", ["edges", "adjacency", "mtx", "matrix"])
@pytest.mark.parametrize("base", [0, 1])
def test_forms_with_a_count_keep_isolated_nodes(to, base, any_buffers, cli):
    edges = [(a + 3, b + 3) for a, b in [*random_edges(2, 70), *((5, i) for i in range(70))]]
    write("edges.txt", "# Nodes: 80\n" + "".join(f"{a} {b}\n" for a, b in edges))
    graph = mmrank.convert("edges.txt", "first", base=base)
    hint = cli(f"export first --to {to} -o out").err.partition("to read it back, use ")[2]
    cli(f"convert out -o again {hint}")
    again = mmrank.open("again")
    assert (again.to_scipy() != graph.to_scipy()).nnz == 0
    assert edges_of(again) == edges_of(graph) or (to, base) == ("mtx", 0)


@pytest.mark.parametrize(("to", "lost"), [("adjacency", "weights"), ("mtx", "ids"), ("edges", "isolated node")])
def test_what_a_form_cannot_hold_is_said(to, lost, cli):
    mmrank.convert([("a", "b", 2.0)], "store", weight=3, nodes=["c"])
    assert any("cannot hold" in line and lost in line for line in cli(f"export store --to {to}").err.splitlines())


def test_a_large_dense_matrix_is_refused(cli):
    mmrank.convert(write("edges.txt", "# Nodes: 2001\n0 1\n"), "store")
    assert "2,000" in cli("export store --to matrix", code=2).err


@pytest.mark.parametrize("name", [int, lambda i: [*ODD_IDS, "<&amp;>", "é\r"][i]])
@pytest.mark.parametrize("weight", [None, 3])
def test_graphml_holds_the_whole_graph(name, weight, any_buffers):
    rows = [(name(a), name(b), w / 3) for a, b, w in with_weights(random_edges(1, 15, 150), 1)]
    labels = {name(node): f'<{node}> & "é"' for node in range(16)}
    graph = mmrank.convert(rows, "first", weight=weight, nodes=list(labels.items()), label=2, ids="text")
    graph.export("out.graphml")
    peer = nx.read_graphml("out.graphml")
    assert dict(peer.nodes(data="label")) == {str(node): label for node, label in labels.items()}
    assert {(a, b): w for a, b, w in peer.edges(data="weight", default=1)} == edges_of(graph)
    mmrank.convert("out.graphml", "again", ids="text")
    assert arrays_of("again") == arrays_of("first")


def test_a_neighbourhood_is_exported(cli):
    cli("export --around b -o near.graphml.gz", write("g", "a,b\nb,c\nc,d\n"))
    assert list(nx.read_graphml("near.graphml.gz").edges) == [("a", "b"), ("b", "c")]


def test_what_xml_cannot_hold_is_refused(cli):
    mmrank.convert([("a\x07", "b")], "store")
    assert "--to parquet" in cli("export store -o out.graphml", code=3).err
    assert not Path("out.graphml").exists()


@pytest.mark.parametrize("to", ["edges", "parquet", "mtx", "adjacency", "matrix"])
def test_the_advice_leads_to_a_form_that_loses_nothing(to, cli):
    mmrank.convert([("a", "b", 0.0)], "store", weight=3, nodes=[("a", "Ann"), ("c", "Cy")], label=2)
    assert set(re.findall(r"--to \w+", cli(f"export store --to {to} -o out").err)) == {"--to graphml"}
    assert not cli("export store --to graphml -o out").err
