"""What a file declares is honoured, and what has one reading is mended."""

import json
import random
from pathlib import Path

import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import reference
import scipy.sparse
from support import as_parquet, as_text, as_workbook, edges_of, random_edges, read, seeds, strictly, with_weights, write

import mmrank

ROWS = [(1, 2, 3), (2, 3, 5), (3, 1, 2)]
WEIGHTS, ONES = {row[:2]: row[2] for row in ROWS}, {row[:2]: 1 for row in ROWS}
FRAME = pd.DataFrame(ROWS, columns=["source", "target", "Weight"])
GRAPH = nx.DiGraph([(a, b, {"weight": weight}) for a, b, weight in ROWS])
WEIGHTED = {
    "CSV": FRAME.to_csv(index=False),
    "JSON Lines": FRAME.to_json(orient="records", lines=True),
    "Parquet": as_parquet(FRAME),
    "Excel": as_workbook(links=[list(FRAME), *ROWS]),
    "Matrix Market": "%%MatrixMarket matrix coordinate integer general\n3 3 3\n" + as_text(ROWS),
    "Pajek": "*Vertices 3\n*Arcs\n" + as_text(ROWS),
    "KONECT": "% asym posweighted\n" + as_text(ROWS),
    "edge list": "\n".join(nx.generate_edgelist(GRAPH)),
    "GraphML": "\n".join(nx.generate_graphml(GRAPH)),
    "GEXF": "\n".join(nx.generate_gexf(GRAPH)),
    "JSON": json.dumps(nx.node_link_data(GRAPH, edges="links")),
    "DOT": "digraph {" + "".join(f"{a} -> {b} [weight={weight}];" for a, b, weight in ROWS) + "}",
}


@pytest.mark.parametrize("form", WEIGHTED)
def test_declared_weights_count_unasked(form):
    assert read(WEIGHTED[form], strict=True) == WEIGHTS
    assert read(WEIGHTED[form], weight=False) == ONES


def test_declared_weights_of_objects_count_unasked():
    matrix = scipy.sparse.coo_array((FRAME.Weight, (FRAME.source, FRAME.target)))
    for given in (FRAME, GRAPH, matrix, igraph.Graph([*ONES], directed=True, edge_attrs={"weight": [3, 5, 2]})):
        assert edges_of(mmrank.convert(given, strict=True)) == WEIGHTS
        assert edges_of(mmrank.convert(given, weight=False)) == ONES


@pytest.mark.parametrize(
    "text",
    [
        as_text(ROWS),
        "from,to,cost\n" + as_text(ROWS, ","),
        "p sp 3 3\n" + as_text(("a", *row) for row in ROWS),
        "Source,Target,Weight\n" + as_text([(*pair, "") for pair in ONES], ","),
    ],
)
def test_other_numbers_are_no_weights(text):
    assert read(text) == ONES


@pytest.mark.parametrize("command", ["pagerank", "hits", "indegree", "katz", "eigenvector"])
def test_a_scratch_store_suits_weights_that_were_not_asked_for(command, cli, tiny):
    write("g", "source,target,weight\n" + as_text(with_weights(random_edges(1), 1), ","))
    assert cli(f"{command} g --to csv").out == cli(f"{command} g --to csv --weight 3").out


def test_a_store_that_ignored_its_weights_is_converted_again(cli):
    write("g", WEIGHTED["CSV"])
    cli("pagerank g --store store --no-weight")
    assert "reused" not in cli("pagerank g --store store").err
    assert edges_of(mmrank.open("store")) == WEIGHTS


@pytest.mark.parametrize("seed", seeds(4, 20))
def test_each_row_has_its_own_direction(seed, any_buffers):
    rng = random.Random(seed)
    kinds = ["Directed", "Undirected", "UNDIRECTED", "directed", ""]
    rows = [(a, b, rng.choice(kinds), rng.randrange(1, 9)) for a, b in random_edges(seed)]
    forward = [(a, b, weight) for a, b, _, weight in rows]
    back = [(b, a, weight) for a, b, kind, weight in rows if kind.lower() == "undirected" and a != b]
    frame = pd.DataFrame(rows, columns=["Source", "Target", "Type", "Weight"])
    for given in (frame, write("g.csv", frame.to_csv(index=False)), write("g.parquet", as_parquet(frame))):
        assert edges_of(mmrank.convert(given, strict=True)) == reference.merged(forward + back, weight=True)
        assert edges_of(mmrank.convert(given, directed=True)) == reference.merged(forward, weight=True)


@pytest.mark.parametrize(
    "text",
    [
        "# Undirected graph: g.txt\n1 2\n",
        "1 -- 2\n",
        "#node1\tnode2\tnode1_string_id\tnode2_string_id\tcombined_score\n1\t2\t9606.a\t9606.b\t0.9\n",
        "% sym unweighted\n1 2\n",
        "graph { 1 -- 2 }",
    ],
)
def test_a_declared_direction_holds_unless_overruled(text):
    assert strictly(write("g", text)) == [(1, 2), (2, 1)]
    assert strictly("g", directed=True) == [(1, 2)]


def test_konects_two_kinds_of_node_stay_apart():
    assert strictly(write("g", "% bip unweighted\n1 1\n")) == [("source:1", "target:1")]


MENDED = {
    "psql": " source | target \n--------+--------\n      1 |      2\n      2 |      3\n(2 rows)\n\n",
    "psql, unaligned": "source|target\n1|2\n2|3\n(2 rows)\n",
    "mysql": "+---+---+\n| p | q |\n+---+---+\n| 1 | 2 |\n| 2 | 3 |\n+---+---+\n2 rows in set (0.00 sec)\n",
    "sqlite": "p   q\n--  --\n1   2\n2   3\n",
    "sqlcmd": "p     q\n----- -----\n    1     2\n    2     3\n\n(2 rows affected)\n",
    "DuckDB": "┌───┬───┐\n│ p │ q │\n│int│int│\n├───┼───┤\n│ 1 │ 2 │\n│ 2 │ 3 │\n└───┴───┘\n",
    "Markdown": "| dst | src |\n|:----|----:|\n| 2 | 1 |\n| 3 | 2 |\n",
    "a repeated header": "from,to\n1,2\nfrom,to\n2,3\n",
    "odd blanks": "from,to\n1\u00a0,\u200b2\n2,3\u3000\n",
    "exponents": "from,to\n1e+00,2\n2,3e+00\n",
    "Neo4j's CSV": '"_id","_labels","_start","_end","_type"\n"1",":P",,,\n,,"1","2","IS"\n,,"2","3","IS"\n',
    "Neo4j's JSON Lines": '{"type":"node","id":"1"}\n'
    + "".join(f'{{"type":"relationship","id":"9","start":{{"id":"{a}"}},"end":{{"id":"{a + 1}"}}}}\n' for a in (1, 2)),
    "cypher-shell": "+---+\n|p|q|\n+---+\n|1|2|\n|2|3|\n+---+\n\n2 rows\nready to start consuming it\n",
    "R's row names": '"p" "q"\n"7" 1 2\n"3" 2 3\n',
    "pandas' to_string": "   source  target\n0       1       2\n1       2       3\n",
    "pandas' own names": ",0,1\n0,1,2\n1,2,3\n2,1,2\n",
    "colons in a cell": "1|2|Re: hello\n2|3|Re: lunch\n",
    "colons and commas": "1: 2, 2\n2: 3\n",
    "colons and brackets": "1: [2, 2]\n2: [3]\n3: []\n",
    "colons": "1: 2\n2: 3\n",
    "Pajek's description": "*Network g\n*Description two words\n*Vertices 3\n*Arcs\n1 2\n2 3\n",
    "attributes called source and type": '{"directed": true, "nodes": [], "links": ['
    '{"source": 1, "target": 2, "type": "friend"}, {"source": 2, "target": 3, "type": "foe"}]}',
    "DOT's attribute called source": 'digraph { 1 -> 2 [source="a survey"]; 2 -> 3 [target=_blank] }',
}


@pytest.mark.parametrize("case", MENDED)
def test_what_has_one_reading_is_mended(case, any_buffers):
    assert strictly(write("g", MENDED[case])) == [(1, 2), (2, 3)]


def test_an_edge_may_have_the_names_of_its_columns_for_ids():
    assert read("a,b,n\na,b,2\nb,c,3\na,b,n\n") == {("a", "b"): 1, ("b", "c"): 1}


def test_a_table_that_was_printed_in_part_is_refused():
    with pytest.raises(mmrank.InputError, match="only some rows"):
        read("+---+---+\n|src|dst|\n+---+---+\n|  1|  2|\n+---+---+\nonly showing top 1 row\n")


def test_a_node_of_neo4j_needs_no_edge():
    assert mmrank.convert(write("g", "_id,_start,_end,_type\n7,,,\n,1,2,IS\n")).ids().tolist() == [1, 2, 7]


def test_the_suffix_adjlist_names_the_format():
    assert strictly(write("g.adjlist", "1 2 3\n2 3 1\n")) == [(1, 2), (1, 3), (2, 1), (2, 3)]


def test_weights_that_a_document_hides():
    late_key = (
        '<graphml><graph edgedefault="directed"><edge source="a" target="b"><data key="d">4</data></edge></graph>'
        '<key id="d" for="edge" attr.name="weight"/></graphml>'
    )
    graphology = '{"nodes": [], "edges": [{"source": "a", "target": "b", "attributes": {"weight": 4}}]}'
    keyed = "digraph { a -> b [key=k, weight=9]; a -> b [key=k, weight=3]; a -> b [key=other] }"
    assert read(late_key) == read(graphology) == read(keyed) == {("a", "b"): 4}


def test_json_links_are_ids_if_the_nodes_have_them():
    document = {"directed": True, "nodes": [{"id": 1}, {"id": 2}, {"id": 0}], "links": [{"source": 0, "target": 1}]}
    assert strictly(write("g", json.dumps(document))) == [(0, 1)]


def test_names_that_only_look_missing():
    assert strictly(write("g", 'from,to\nNA,"NULL"\nnull,NA\n')) == [("NA", "NULL"), ("null", "NA")]


AWKWARD_IDS = ["NULL", "\\N", "#N/A", "NA", "#tag", "%", " a", "b\u00a0", "\u200bc", "x,y", 'q"', "007", "1e+05", "--"]


@pytest.mark.parametrize("seed", seeds(6, 40))
@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_an_export_reads_back_with_no_options(seed, suffix):
    rng = np.random.default_rng(seed)
    ids = [*rng.choice(AWKWARD_IDS, 4, replace=False).tolist(), "name"]
    rows = [(ids[at], ids[at - 1], float(rng.integers(1, 99)) / 8) for at in range(len(ids))]
    graph = mmrank.convert(rows, weight=3, ids="text")
    graph.export(f"g.{suffix}")
    assert edges_of(mmrank.convert(f"g.{suffix}", strict=True)) == edges_of(graph), Path(f"g.{suffix}").read_text()
