"""compare, diff, explain, seeds from a file and warm starts."""

from itertools import combinations

import pytest
import reference
from support import as_text, csv_rows, json_rows, random_edges, with_weights, write

import mmrank


def nodes_in_order(ranking):
    return [node for node, _ in ranking.top("all")]


def test_compare_gives_each_pair_at_each_k(any_buffers, cli):
    graph = mmrank.convert(random_edges(1, 100), "store")
    both = mmrank.hits(graph)
    rankings = [mmrank.pagerank(graph, damping=0.5), both.authority, both.hub, mmrank.indegree(graph)]
    orders = dict(zip(["pagerank", "authority", "hub", "indegree"], map(nodes_in_order, rankings), strict=True))
    assert json_rows(cli("compare store --k 30,1,64 --damping 0.5 --to jsonl").out) == [
        {"k": k, "a": a, "b": b, "jaccard": reference.jaccard(orders[a], orders[b], k)}
        for k in (30, 1, 64)
        for a, b in combinations(orders, 2)
    ]


@pytest.mark.parametrize("name", [int, "=n{}".format])
@pytest.mark.parametrize("forms", [("csv", "parquet"), ("jsonl", "tsv")])
def test_diff_follows_nodes_that_came_and_went(name, forms, any_buffers, cli):
    edges = random_edges(1, 80, 300)
    graphs = [edges[:220], edges[80:] + [(i, 99) for i in range(40)]]
    old, new = (mmrank.pagerank(mmrank.convert([(name(a), name(b)) for a, b in rows])) for rows in graphs)
    old.write(f"old.{forms[0]}")
    new.write(f"new.{forms[1]}")
    rows = json_rows(cli(f"diff old.{forms[0]} new.{forms[1]} --k 5,40 --top 8 --to jsonl").out)
    found = {kind: [row for row in rows if row["change"] == kind] for kind in ("jaccard", "entered", "left", "moved")}
    before, after = nodes_in_order(old), nodes_in_order(new)
    assert [row["jaccard"] for row in found["jaccard"]] == [reference.jaccard(before, after, k) for k in (5, 40)]
    assert [row["node"] for row in found["entered"]] == [node for node in after[:8] if node not in before[:8]]
    assert [row["node"] for row in found["left"]] == [node for node in before[:8] if node not in after[:8]]
    moved = sorted(set(before) & set(after), key=lambda node: -abs(new[node] - old[node]))[:8]
    assert [(row["node"], row["old_rank"], row["new_score"]) for row in found["moved"]] == [
        (node, before.index(node) + 1, new[node]) for node in moved
    ]
    assert (found["entered"][0]["node"], found["entered"][0]["old_rank"]) == (name(99), None)
    assert "Entered the top 10" in cli(f"diff old.{forms[0]} new.{forms[1]}").out


@pytest.mark.parametrize("text", ["1,2\n", "node,score\n", "node,score\n1,0.5\n1,0.5\n", "node,score\n1,x\n"])
def test_diff_refuses_what_is_no_ranking(text, cli):
    assert "old.csv" in cli("diff", write("old.csv", text), write("new.csv", "node,score\n1,1\n"), code=3).err


@pytest.mark.parametrize("dangling", ["teleport", "uniform", "others", "drop"])
@pytest.mark.parametrize("seeds", [None, [0, 70]])
@pytest.mark.parametrize("node", [0, 70])
def test_the_parts_of_explain_add_up(dangling, seeds, node, tiny, cli):
    rows = with_weights([*random_edges(3), *((i, end) for i in range(55) for end in (0, 70))], 3)
    ranking = mmrank.pagerank(mmrank.convert(rows, "store", weight=3), dangling=dangling, seeds=seeds, tol=1e-12)
    options = f"--dangling {dangling} --tol 1e-12 --top 3 --to csv" + " --seed 0 --seed 70" * bool(seeds)
    parts = csv_rows(cli(f"explain store {node} {options}").out)
    assert [part["part"] for part in parts[:5]] == ["teleport", "dangling", "link", "link", "link"]
    assert sum(float(part["contribution"]) for part in parts) == pytest.approx(ranking[node], abs=1e-11)
    ids, matrix = reference.node_ids(rows), reference.dense(rows, weight=3)
    links = 0.85 * ranking.scores * matrix[:, ids.index(node)] / matrix.sum(axis=1).clip(1e-9)
    assert [int(part["node"]) for part in parts[2:5]] == reference.order(ids, links)[:3]


@pytest.mark.parametrize(
    ("text", "seeds"),
    [
        ("New York\nb\n", {"New York": 1, "b": 1}),
        ("b 3\n7 1\n", {"b": 3, "7": 1}),
        ("node,weight\r\nNew York,0.5\r\n7,2\r\n7,1\r\n", {"New York": 0.5, "7": 3}),
        ("# ours\n7\n", {"7": 1}),
    ],
)
def test_seed_files(text, seeds):
    graph = mmrank.convert([("New York", "b"), ("b", "7"), ("7", "c")])
    from_file = mmrank.pagerank(graph, seeds=write("seeds.txt", text))
    assert from_file.scores.tolist() == mmrank.pagerank(graph, seeds=seeds).scores.tolist()


def test_a_warm_start_saves_sweeps_although_nodes_came_and_went(tiny):
    edges = [(i, (i * i + step) % 400) for i in range(400) for step in (0, 1)] + [(i, i + 1) for i in range(400)]
    mmrank.pagerank(mmrank.convert([(-5, 399), *edges], threads=1)).write("old.parquet")
    graph = mmrank.convert(write("new.csv", as_text([*edges, (777, 399)], ",")), threads=1)
    cold, warm = (mmrank.pagerank(graph, start=start, tol=1e-6) for start in ("uniform", "old.parquet"))
    assert warm.iterations < cold.iterations
    assert abs(warm.scores - cold.scores).sum() <= warm.error + cold.error


@pytest.mark.parametrize("form", ["csv", "tsv", "jsonl", "parquet"])
def test_diff_shows_labels_and_counts_and_no_noise(form, cli):
    edges, labels = random_edges(1), [(node, f"=name {node}" * (node % 5 > 0)) for node in range(60)]
    graph = mmrank.convert(edges, nodes=labels, label=2)
    mmrank.pagerank(graph).write(f"old.{form}")
    mmrank.pagerank(graph, tol=1e-12).write(f"same.{form}")
    shown = cli(f"diff old.{form} same.{form}").out
    assert "0 nodes came and 0 went" in shown
    assert "old_rank" not in shown
    mmrank.pagerank(mmrank.convert([*edges[:200], (70, 71)])).write("new.csv")
    said = cli(f"diff old.{form} new.csv --to jsonl --fail-below 0.99", code=6)
    assert "2 nodes came" in said.err
    moved = [row for row in json_rows(said.out) if row["change"] == "moved"]
    assert [row["label"] for row in moved] == [dict(labels)[row["node"]] for row in moved] != []


def test_a_label_names_a_node_if_it_is_unique_and_no_id(any_buffers, cli):
    labels = [(1, "Paris"), (2, "1"), (3, "Springfield"), (4, "Springfield")]
    graph = mmrank.convert([(1, 2), (2, 3), (3, 4), (4, 1), (4, 2)], "store", nodes=labels, label=2)
    assert cli("explain store Paris --to csv").out == cli("explain store 1 --to csv").out
    assert mmrank.pagerank(graph, seeds=["Paris", 2]).top() == mmrank.pagerank(graph, seeds=[1, 2]).top()
    assert "label of 2 nodes. Give an id, such as '3', '4'" in cli("pagerank store --seed Springfield", code=3).err


@pytest.mark.parametrize("typed", ["united_states", "Untied_States", "United States", "ited_Stat", "United_Stattes"])
@pytest.mark.parametrize("others", [10, 30_000])
def test_an_unknown_node_gets_suggestions(typed, others):
    graph = mmrank.convert([(f"page {at}", "United_States") for at in range(others)])
    with pytest.raises(mmrank.UnknownNodeError, match=r"Did you mean 'United_States'\?"):
        mmrank.pagerank(graph, seeds=[typed])


@pytest.mark.parametrize("kind", ["csv", "tsv.gz", "jsonl", "parquet"])
def test_a_saved_ranking_keeps_its_text_ids(kind, cli):
    cli(f"pagerank --ids text -o old.{kind}", write("g", "1.0,1\n1,2\n2,1.0\n"))
    cli(f"pagerank --ids text -o new.{kind}", write("g", "1,2\n2,1\n"))
    changes = json_rows(cli(f"diff old.{kind} new.{kind} --to jsonl").out)
    assert [row["node"] for row in changes if row["change"] == "left"] == ["1.0"]
    cli(f"pagerank g --ids text -o old.{kind} --fail-below 0.8", code=6)


@pytest.mark.parametrize("scale", ["mean", "max", "l2"])
def test_diff_shows_no_noise_of_the_solver_as_moves(scale):
    graph = mmrank.convert([(node, (node + step) % 3000) for node in range(3000) for step in range(1, 2 + node % 5)])
    cold, warm = (mmrank.pagerank(graph, scale=scale, start=start) for start in ("uniform", {0: 1, 1: 0}))
    assert cold.values() != warm.values()
    assert "moved" not in mmrank.diff(cold, warm)["change"].to_pylist()


def test_diff_shows_one_more_link_among_many_in_degrees():
    edges = [(source, target) for source in range(40) for target in range(40) if source != target]
    changes = mmrank.diff(mmrank.indegree(edges), mmrank.indegree([*edges, (0, 0)]), tol=1e-3).to_pylist()
    assert [row["node"] for row in changes if row["change"] == "moved"] == [0]


def test_no_top_in_a_comparison_has_nodes_that_no_seed_reaches():
    graph = mmrank.convert([("a", "b"), ("c", "d")])
    (row,) = mmrank.compare(graph, k=4, rankings="pagerank,indegree", seeds=["a"]).to_pylist()
    assert row["jaccard"] == mmrank.jaccard(mmrank.pagerank(graph, seeds=["a"]), mmrank.indegree(graph), k=4) == 0.5


def test_a_start_that_no_ranking_takes_changes_nothing():
    given = {"k": 1, "rankings": "hub,indegree"}
    assert mmrank.compare([(1, 2)], start="ones", **given).equals(mmrank.compare([(1, 2)], **given))


def test_a_comparison_does_not_advise_a_tolerance_that_is_only_for_pagerank():
    nearly_tied = [("a", "b", 1), ("b", "a", 1), ("c", "d", 1 + 1e-8), ("d", "c", 1 + 1e-8)]
    with pytest.raises(mmrank.ConvergenceError, match="leave that ranking out"):
        mmrank.compare(mmrank.convert(nearly_tied, weight=3), tol=1e-3)


def test_nodes_that_no_seed_reaches_do_not_make_two_rankings_alike(cli):
    path = [(node, node + 1) for node in range(300)]
    old, new = ([*path, (900, friend)] for friend in (901, 902))
    line = "pagerank edges.txt --seed 900 -o ranks.csv --fail-below 0.8"
    for edges, code in ((old, 0), (new, 6)):
        write("edges.txt", as_text(edges))
        cli(line, code=code)
    with pytest.raises(mmrank.GuardError, match=r"similarity of 0\.333"):
        mmrank.diff(*(mmrank.pagerank(edges, seeds=900) for edges in (old, new)), fail_below=0.8)
