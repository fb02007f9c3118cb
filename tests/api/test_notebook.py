"""Other libraries' data on the way in, and rankings on the way out."""

import copy
import os
import pickle
from collections import namedtuple
from pathlib import Path

import duckdb
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from support import edges_of, json_rows, python, random_edges, with_weights, write

import mmrank
from mmrank.backend import algorithms as backend
from mmrank.spelling import for_the_command, option

EDGES = random_edges(1, 40, 250)
Link = namedtuple("Link", "dst src")


@pytest.mark.parametrize(
    "make",
    [
        lambda: (edge for edge in EDGES),
        lambda: set(EDGES),
        lambda: tuple(EDGES),
        lambda: iter(np.array(EDGES)),
        lambda: [{"target": b, "source": a} for a, b in EDGES],
        lambda: (Link(b, a) for a, b in EDGES),
        lambda: nx.MultiDiGraph(EDGES),
        lambda: nx.DiGraph(EDGES).edges,
        lambda: igraph.Graph.TupleList(EDGES, directed=True),
        lambda: pl.LazyFrame(EDGES, ["src", "dst"], orient="row").filter(pl.col("src") >= 0),
        lambda: duckdb.from_arrow(pa.table(list(zip(*EDGES, strict=True)), names=["src", "dst"])),
    ],
)
def test_any_rows_or_graph_is_converted(make, tiny):
    assert set(edges_of(mmrank.convert(make(), strict=True))) == set(EDGES)


@pytest.mark.parametrize("library", [lambda graph: graph, igraph.Graph.from_networkx])
def test_a_graph_keeps_its_direction_weights_and_isolated_nodes(library):
    graph = nx.Graph([(0, 1, {"w": 2.0}), (1, 1, {"w": 0.5})])
    graph.add_node(2)
    converted = mmrank.convert(library(graph), weight="w")
    assert (edges_of(converted), converted.num_nodes) == ({(0, 1): 2, (1, 0): 2, (1, 1): 0.5}, 3)
    with pytest.raises(mmrank.InputError, match="no column 'wieght'"):
        mmrank.convert(library(graph), weight="wieght")


def test_odd_nodes_become_text_unless_that_would_merge_them():
    assert mmrank.convert(nx.path_graph([(0, 0), "x"])).ids().tolist() == ["(0, 0)", "x"]
    assert mmrank.convert(nx.empty_graph(3)).num_nodes == 3
    with pytest.raises(mmrank.InputError, match="the same"):
        mmrank.convert(nx.path_graph([1, "1"]))


@pytest.mark.parametrize("data", [{"a": ["b"]}, iter(["ab", "cd"]), [1, 2], 7, [(1, 2)] * 200 + [(1, 2, 3)]])
def test_what_is_no_list_of_edges_is_refused(data):
    with pytest.raises(mmrank.Error, match=r"cannot convert|differ in length"):
        mmrank.convert(data)


def test_no_library_is_imported_unasked():
    program = "import mmrank, sys; mmrank.pagerank('edges.csv'); print(*sys.modules)"
    write("edges.csv", "1,2\n")
    assert not {"networkx", "igraph", "polars", "duckdb", "pandas"} & set(python(program).split())
    assert not {"numpy", "llvmlite", "mmrank.api"} & set(python("import networkx, sys; print(*sys.modules)").split())


def test_a_path_or_data_is_ranked_in_one_call():
    graph = mmrank.convert(rows := with_weights(EDGES, 1), "store", weight=3)
    expected = mmrank.pagerank(graph).items()
    assert mmrank.pagerank("store").items() == mmrank.pagerank(rows, weight=3).items() == expected
    with pytest.raises(mmrank.UsageError, match=r"^weight is for reading"):
        mmrank.hits("store", weight=3)
    with pytest.raises(TypeError, match="dampning"):
        mmrank.pagerank(graph, dampning=0.5)


@pytest.mark.parametrize("name", [int, "n{}".format])
def test_a_ranking_is_a_mapping_and_a_frame(name, any_buffers):
    ranking = mmrank.pagerank([(name(a), name(b)) for a, b in EDGES])
    expected = dict(ranking.top("all"))
    assert dict(ranking) == dict(ranking.items()) == expected
    assert (ranking.keys(), ranking.get(name(999), "none")) == (sorted(expected), "none")
    asked = [name(EDGES[0][0]), name(999), None]
    for column in (
        asked,
        pd.Series(asked),
        pl.Series(asked),
        pa.array(asked),
        [str(node) for node in asked],
        iter(asked),
    ):
        assert ranking.scores_for(column) == pytest.approx([expected[asked[0]], np.nan, np.nan], nan_ok=True)
    rows = ranking.to_arrow().to_pylist()
    assert pl.DataFrame(ranking).to_dicts() == ranking.to_pandas().to_dict("records") == rows
    assert duckdb.sql("select count(*), max(score) from ranking").fetchall() == [(len(rows), rows[0]["score"])]


@pytest.mark.parametrize("ids", [[1, 2, 9], ["a", "b", "z"]])
def test_a_ranking_is_never_taken_for_its_ids(ids):
    ranking = mmrank.indegree([ids[:2]])
    for misuse in (pd.Series(ids).map, pd.Series, pd.DataFrame, np.asarray):
        with pytest.raises(TypeError, match="scores_for"):
            misuse(ranking)
    for table in (np.array([ids, ids]), pd.DataFrame({"id": ids})):
        with pytest.raises(mmrank.UsageError, match="one column"):
            ranking.scores_for(table)


@pytest.mark.parametrize("graph", [nx.Graph([("1", "2"), ("2", "10")]), nx.grid_2d_graph(2, 2)])
def test_a_graphs_own_nodes_find_their_scores(graph):
    ranking = mmrank.pagerank(graph)
    assert {node: ranking[node] for node in graph} == pytest.approx(nx.pagerank(graph, tol=1e-12, max_iter=999))
    assert set(dict(ranking)) == set(map(str, graph))


def test_a_dictionary_is_a_start():
    assert mmrank.pagerank(EDGES, start=dict(mmrank.pagerank(EDGES, tol=1e-12))).iterations == 1
    with pytest.raises(mmrank.InputError, match="finite"):
        mmrank.pagerank(EDGES, start={1: -1})


def test_an_update_takes_a_path_and_no_graph():
    with pytest.raises(mmrank.UsageError, match="path"):
        mmrank.update(mmrank.convert([(1, 2)], "store"), add=[(2, 3)])


def test_a_result_shows_its_top_safely():
    both = mmrank.hits([("a", "<b>\x1b"), ("c", "<b>\x1b")])
    assert repr(both).splitlines()[2].split()[:3] == ["1", "<b>\\x1b", "1"]
    assert "&lt;b&gt;" in both.hub._repr_html_()
    assert (
        pl.DataFrame(both).columns
        == list(both.to_pandas(by="hub"))
        == ["rank", "node", "authority", "hub", "in", "out"]
    )


@pytest.mark.parametrize("nodes", [50, 50_000])
@pytest.mark.unix
def test_a_ranking_holds_no_file_and_travels_whole(nodes):
    before = len(os.listdir("/dev/fd"))
    with mmrank.convert([(f"n{at}", f"n{at // 2}") for at in range(nodes)], nodes=[("n0", "root")], label=2) as graph:
        ranking = mmrank.pagerank(graph)
    assert len(os.listdir("/dev/fd")) <= before
    for twin in (pickle.loads(pickle.dumps(ranking)), copy.deepcopy(ranking)):
        assert twin.to_arrow() == ranking.to_arrow()
        assert (twin["n7"], twin.certain) == (ranking["n7"], ranking.certain)


def test_a_graph_travels_as_its_path(monkeypatch):
    saved = pickle.dumps(mmrank.convert(EDGES, "store"))
    monkeypatch.chdir("..")
    assert len(saved) < 1000
    assert set(edges_of(pickle.loads(saved))) == set(EDGES)


@pytest.mark.filterwarnings("error")
def test_seeds_in_doubt_are_refused_and_clear_ones_are_not():
    graph = mmrank.convert([(0, 1), (1, 2), (2, 3)])
    for doubtful in (pd.Series([3, 2], [0, 2]), np.array([0, 0, 1.0, 0]), [0, 1, 1, 0]):
        with pytest.raises(mmrank.UsageError, match="seeds"):
            mmrank.pagerank(graph, seeds=doubtful)
    for wrong in (np.array([0, 0.5, 0.5, 0]), np.arange(4) > 1, pd.DataFrame({"id": [1]})):
        with pytest.raises(mmrank.UsageError, match="seeds"):
            mmrank.pagerank(graph, seeds=wrong)
    expected = mmrank.pagerank(graph, seeds={1: 1}).items()
    for clear in (pd.Series([0.5], [1]), pd.Series([1, 1], name="id").value_counts(), pd.Series(["1"], [3]), "1", 1):
        assert mmrank.pagerank(graph, seeds=clear).items() == expected
    with pytest.raises(mmrank.UnknownNodeError, match=r"no such file, and the seed 'JFK' is no node"):
        mmrank.pagerank(graph, seeds="JFK")


@pytest.mark.parametrize(
    ("named", "as_a_flag", "as_a_keyword"),
    [
        (["max_iterations"], "--max-iterations", "max_iterations"),
        (["memory", "300M"], "--memory 300M", "memory='300M'"),
        (["header", False], "--no-header", "header=False"),
        (["strict", True], "--strict", "strict=True"),
        (["skip_rows", 1], "--skip-rows 1", "skip_rows=1"),
        (["format", "edges"], "--from edges", "format='edges'"),
        (["where", ""], "--where ''", "where=''"),
    ],
)
def test_an_error_names_an_option_as_its_reader_would_type_it(named, as_a_flag, as_a_keyword):
    error = pickle.loads(pickle.dumps(mmrank.UsageError(f"'--x' is wrong. Use {option(*named)}.")))
    assert for_the_command(error.with_options) == f"'--x' is wrong. Use {as_a_flag}."
    assert str(error) == f"'--x' is wrong. Use {as_a_keyword}."


def test_the_analyses_are_those_of_the_commands(cli):
    graph, node = mmrank.convert(EDGES, "store"), EDGES[0][1]
    old, new = mmrank.pagerank(graph), mmrank.pagerank(EDGES[:99])
    old.write("old.csv"), new.write("new.csv")
    for table, line in (
        (mmrank.compare(graph, 5, damping=0.5), "compare store --k 5 --damping 0.5"),
        (mmrank.explain("store", node, top=2, reverse=True), f"explain store {node} --top 2 --reverse"),
        (mmrank.diff(old, "new.csv", top=4), "diff old.csv new.csv --top 4"),
    ):
        assert table.to_pylist() == json_rows(cli(f"{line} --to jsonl").out)
    with pytest.raises(mmrank.GuardError, match=r"fail_below=0\.99"):
        mmrank.diff(old, new, k=10, fail_below=0.99)
    mmrank.report(EDGES, "report.html")
    assert "PageRank" in Path("report.html").read_text()


@pytest.mark.filterwarnings("ignore:.*saved to cache")
@pytest.mark.parametrize("kind", [nx.Graph, nx.DiGraph, nx.MultiGraph, nx.MultiDiGraph])
@pytest.mark.parametrize("weighted", [False, True])
def test_the_backend_gives_networkxs_results(kind, weighted):
    graph = kind(
        (frozenset([a]), frozenset([b]), {"weight": w} if weighted and a % 3 else {})
        for a, b, w in with_weights(EDGES, 1)
    )
    graph.add_node("alone")
    some = dict(zip(graph, range(5), strict=False))
    for options in (
        {},
        {"weight": None, "alpha": 0.5},
        {"personalization": some, "nstart": some, "dangling": dict.fromkeys(graph, 2)},
    ):
        assert nx.pagerank(graph, backend="mmrank", **options) == pytest.approx(
            nx.pagerank(graph, **options), abs=1e-13
        )
    for ours, theirs in zip(nx.hits(graph, backend="mmrank"), nx.hits(graph), strict=True):
        assert ours == pytest.approx(theirs, abs=1e-8)
    if graph.is_directed():
        assert nx.in_degree_centrality(graph, backend="mmrank") == nx.in_degree_centrality(graph)


def test_the_backend_takes_the_methods_of_a_newer_networkx():
    graph = nx.DiGraph([(1, 2), (1, 3), (4, 3)])
    hubs, authorities = backend.hits(backend.convert_from_nx(graph), normalized=False, method="power_iteration")
    golden = (5**0.5 - 1) / 2
    assert hubs == pytest.approx({1: 1, 2: 0, 3: 0, 4: golden})
    assert authorities == pytest.approx({1: 0, 2: golden, 3: 1, 4: 0})
    for unknown in ({"method": "other"}, {"newer": 1}, {"nstart": {1: 1}}):
        assert isinstance(backend.can_run("hits", [graph], unknown), str)


def test_the_backend_declines_what_it_cannot_match():
    for graph, options in ((nx.DiGraph([(0, 1, {"weight": -1})]), {}), (nx.path_graph(3), {"dangling": {0: 1}})):
        with pytest.raises(NotImplementedError):
            nx.pagerank(graph, backend="mmrank", **options)
    assert nx.pagerank(nx.empty_graph(2), backend="mmrank") == pytest.approx({0: 0.5, 1: 0.5})


def test_a_tuple_of_long_lists_is_columns():
    assert mmrank.convert(([1, 2, 3, 4], [2, 3, 4, 1])).successors(4) == [1]


def test_each_side_of_a_diff_means_its_own_scores():
    both = mmrank.hits([(1, 3), (2, 3), (1, 4)])
    rows = mmrank.diff(both.authority, both.hub, k=1, top=1).to_pylist()
    assert [(row["change"], row["node"]) for row in rows[1:3]] == [("entered", 1), ("left", 3)]
    assert mmrank.diff(both, both.hub, k=1)["change"].to_pylist() == ["jaccard"]


def test_a_whole_float_finds_its_integer_id():
    ranking = mmrank.indegree([(1, 2)])
    assert (ranking[2.0], ranking.get(np.float32(2)), ranking.get(1.5)) == (0.5, 0.5, None)


def test_a_long_wrong_value_is_named_by_its_type():
    with pytest.raises(mmrank.UsageError, match=r"not this list\.$"):
        mmrank.diff(list(range(1000)), "new.csv")


@pytest.mark.parametrize("plain_rows", [1, 200])
def test_a_weight_that_only_a_later_dictionary_has_is_not_dropped(plain_rows):
    rows = [{"source": node, "target": 0} for node in range(plain_rows)] + [{"source": 0, "target": 1, "weight": 5}]
    with pytest.raises(mmrank.InputError, match="weight=False"):
        mmrank.convert(rows)
    assert mmrank.convert(rows, weight=False).num_edges == len(rows)


def test_nodes_may_be_dictionaries():
    nodes = [{"name": "one", "id": 1}, {"id": 7, "name": "seven"}]
    graph = mmrank.convert([(1, 2)], nodes=nodes, label="name")
    assert graph.ids().tolist() == [1, 2, 7]


def test_a_result_outlives_its_folder_for_scratch_files():
    Path("scratch").mkdir()
    both = mmrank.hits([(1, 2)], tmp="scratch")
    Path("scratch").rmdir()
    pickle.loads(pickle.dumps(both)).hub.write("hubs.jsonl")
    assert json_rows(Path("hubs.jsonl").read_text())[0]["node"] == both.hub.top(1)[0][0] == 1


def test_scores_with_an_index_do_not_go_to_the_wrong_nodes():
    graph, scores = mmrank.convert([("a", "b"), ("b", "c")]), pd.Series({"c": 9, "b": 2, "a": 1})
    with pytest.raises(mmrank.UsageError, match="reindex"):
        graph.ranking(scores)
    for ordered in (scores.reindex(graph.ids()), pd.Series([1, 2, 9])):
        assert graph.ranking(ordered).top(1) == [("c", 9)]
