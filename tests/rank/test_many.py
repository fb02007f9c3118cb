"""Seed sets, reversing, exclusion and the places that are certain."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import reference
from support import AWKWARD, as_parquet, csv_rows, json_rows, pairs, random_edges, with_weights, write

import mmrank
from mmrank.jobs.ranking import solving
from mmrank.jobs.ranking.sets import SeedSets
from mmrank.rank.pagerank import PageRankOptions

RULES = ["teleport", "uniform", "others", "drop"]
RULES_AND_SCALES = pairs(RULES, [None, 1, 1e-200, 1e290])


def by_set(table):
    found = {}
    for row in table.to_pylist():
        found.setdefault(row["set"], {})[row["node"]] = row["score"]
    return found


def random_sets(rng, ids, count):
    return {
        f"set {number}": {ids[at]: rng.uniform(0.1, 9) for at in rng.integers(0, len(ids), rng.integers(1, 5))}
        for number in rng.permutation(count)
    }


def assert_sets_are_within(found, sets, rows, tol, weight=None, reverse=False, **rules):
    ids, matrix = reference.node_ids(rows), reference.dense(rows, weight=weight)
    assert list(found) == list(sets)
    for name, seeds in sets.items():
        teleport = np.array([seeds.get(node, 0) for node in ids], float)
        exact = reference.pagerank(matrix.T if reverse else matrix, teleport=teleport, **rules)
        assert np.abs([found[name][node] for node in ids] - exact).sum() <= tol


@pytest.fixture
def only_side_by_side(monkeypatch):
    monkeypatch.setattr(solving, "solve", lambda *_, **__: pytest.fail("a set was solved alone"))


@pytest.mark.parametrize(("dangling", "scale"), RULES_AND_SCALES)
@pytest.mark.parametrize("reverse", [False, True])
def test_each_set_is_within_the_tolerance(dangling, scale, reverse, any_buffers, only_side_by_side):
    rng = np.random.default_rng(RULES.index(dangling))
    rows = [(a, b, w * (scale or 1)) for a, b, w in with_weights(random_edges(rng.integers(99), 70, 300), 1)]
    sets, weight = random_sets(rng, reference.node_ids(rows), 19), scale and 3
    graph, tol = mmrank.convert(rows, weight=weight, source=1, target=2), 10.0 ** -rng.integers(3, 12)
    found = by_set(mmrank.pagerank_many(graph, sets, "all", dangling=dangling, reverse=reverse, tol=tol))
    assert_sets_are_within(found, sets, rows, tol, weight, reverse, dangling=dangling)


@pytest.mark.parametrize("name", AWKWARD)
@pytest.mark.parametrize(("damping", "tol"), [(0, 1e-8), (0.85, 1e-13), (0.99, 1e-7), (0.5, 1e-10)])
def test_awkward_graphs_and_hard_settings(name, damping, tol, tiny):
    rows = AWKWARD[name]
    sets, dangling = random_sets(np.random.default_rng(1), reference.node_ids(rows), 3), RULES[len(name) % 4]
    found = mmrank.pagerank_many(rows, sets, "all", damping=damping, tol=tol, dangling=dangling, max_iterations=9999)
    assert_sets_are_within(by_set(found), sets, rows, tol, damping=damping, dangling=dangling)


def test_a_set_does_not_depend_on_its_company(tiny):
    graph = mmrank.convert(random_edges(2, 90, 300))
    sets = random_sets(np.random.default_rng(2), graph.ids().tolist(), 21)
    together = by_set(mmrank.pagerank_many(graph, sets, "all", threads=3))
    for name, seeds in sets.items():
        assert by_set(mmrank.pagerank_many(graph, {name: seeds}, "all", threads=1))[name] == together[name]


def test_the_least_budget_solves_one_set_at_a_time():
    rows = random_edges(3)
    sets = random_sets(np.random.default_rng(3), reference.node_ids(rows), 3)
    found = mmrank.pagerank_many(rows, sets, "all", memory=(240 << 20) + 24 * 60)
    assert_sets_are_within(by_set(found), sets, rows, 1e-8)


def test_unreached_nodes_score_zero_and_twins_tie(only_side_by_side):
    found = by_set(mmrank.pagerank_many([(5, 1), (5, 9), (1, 5), (7, 5)], {0: [5]}, "all"))[0]
    assert list(found) == [5, 1, 9, 7]
    assert (found[1], found[7]) == (found[9], 0)


@pytest.mark.parametrize(
    ("content", "sets"),
    [
        ("z,b\ny,c\nz,New York\n", {"z": {"b": 1, "New York": 1}, "y": {"c": 1}}),
        ("7 b 3\n7 c 1\n7 c 1\n", {7: {"b": 3, "c": 2}}),
        ("weight\tnode\tset\n2\tb\tx\n1\tc\tx\n", {"x": {"b": 2, "c": 1}}),
        ("New York\nb\n", {"New York": {"New York": 1}, "b": {"b": 1}}),
        ("node\n9\n", {"9": {"9": 1}}),
        ("x,b\ny,9\n", {"x": {"b": 1}, "y": {"9": 1}}),
        ("user,item\ny,9\n", {"y": {"9": 1}}),
        (as_parquet({"user": [2, 1, 2], "item": ["b", "c", "9"]}), {2: {"b": 1, "9": 1}, 1: {"c": 1}}),
    ],
)
def test_files_of_sets(content, sets, any_buffers):
    rows = [("New York", "b"), ("b", "c"), ("c", "9"), ("9", "b")]
    assert_sets_are_within(by_set(mmrank.pagerank_many(rows, write("sets", content), "all")), sets, rows, 1e-8)


@pytest.mark.parametrize("column", [list, np.array, pd.Series])
def test_each_id_in_a_column_is_a_set(column):
    assert mmrank.pagerank_many([(1, 2), (2, 1)], column([2, 1]), top=1).select(["set", "node"]).to_pydict() == {
        "set": [2, 1],
        "node": [2, 1],
    }


def test_a_grouped_series_has_a_set_for_each_group():
    grouped = pd.DataFrame({"user": ["a", "b", "a"], "item": [1, 2, 3]}).groupby("user").item.apply(list)
    rows = [(1, 2), (2, 3), (3, 1)]
    assert mmrank.pagerank_many(rows, grouped) == mmrank.pagerank_many(rows, {"a": [1, 3], "b": [2]})


def test_a_million_sets_are_grouped_within_the_least_budget(tmp_path):
    graph, count = mmrank.convert([(1, 2)]), 1_000_000
    options = PageRankOptions(seed_sets=pd.DataFrame({"set": np.arange(count), "node": 1}))
    assert len(SeedSets(graph._store, options, tmp_path, graph._budget(memory="241M"))) == count


def test_a_frame_of_sets_and_a_scale():
    frame = pd.DataFrame({"set": ["a", "a"], "node": [1, 2]})
    assert mmrank.pagerank_many([(1, 2)], frame, top=1, scale="max")["score"].to_pylist() == [1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,1x\nb,2\n", "'1x'"),
        ("1x\n2\n", "'1x'"),
        ("a,1\nb,777\n", "'777'"),
        ("a,1,1\nb,2,0\n", "set 'b'"),
        ("a,1,-1\n", "line 1"),
        ("", "no seed sets"),
    ],
)
def test_a_bad_set_is_named_before_any_work(content, words, cli):
    mmrank.convert([(1, 2)], "store")
    said = cli("pagerank store --seed-sets", write("sets.csv", content), code=3)
    assert words in said.err
    assert not said.out


def test_a_saved_start_is_refused_rather_than_ignored():
    with pytest.raises(mmrank.UsageError, match="single ranking"):
        mmrank.pagerank_many([(1, 2)], {"one": [1]}, start="missing.csv")


def test_a_set_that_does_not_converge_is_named_and_nothing_is_written(cli):
    mmrank.convert(random_edges(1), "store")
    write("sets.csv", f"far,{random_edges(1)[0][0]}\n")
    assert "the set 'far'" in cli("pagerank store --seed-sets sets.csv --max-iterations 2 -o out.csv", code=4).err
    cli("pagerank store --seed-sets sets.csv -o out.csv")
    assert len(csv_rows(Path("out.csv").read_text())) == 10


@pytest.mark.parametrize("exclude", ["seeds", "neighbours"])
@pytest.mark.parametrize("count", [2, 300])
def test_exclusion_changes_the_listing_alone(exclude, count, tiny):
    rows = random_edges(4, 900, 1500)
    graph = mmrank.convert(rows)
    seeds = graph.ids()[:count].tolist()
    gone = {*seeds, *(b for a, b in rows if a in seeds and exclude == "neighbours")}
    whole, cut = (mmrank.pagerank(graph, seeds=seeds, exclude=how) for how in (None, exclude))
    assert cut.top("all") == [pair for pair in whole.top("all") if pair[0] not in gone]
    assert cut.to_arrow(top=3)["rank"].to_pylist() == [1, 2, 3]
    assert not gone & set(mmrank.pagerank_many(graph, {1: seeds}, "all", exclude)["node"].to_pylist())


@pytest.mark.parametrize(("dangling", "scale"), RULES_AND_SCALES)
def test_reverse_is_the_ranking_of_the_reversed_edges(scale, dangling, any_buffers):
    rows = [(a, b, w * (scale or 1)) for a, b, w in with_weights(random_edges(5), 5)]
    graph, turned = (mmrank.convert(rows, weight=scale and 3, source=s, target=3 - s) for s in (1, 2))
    exact = reference.pagerank(reference.dense(rows, weight=scale and 3).T, dangling=dangling)
    ranking = mmrank.pagerank(graph, reverse=True, dangling=dangling)
    assert np.abs(ranking.scores - exact).sum() <= ranking.error
    assert ranking.to_arrow()["out"].to_pylist() == [len(graph.successors(node)) for node, _ in ranking.top("all")]
    for rank in (
        lambda given, **how: mmrank.pagerank(given, iterations=3, **how).values(),
        lambda given, **how: mmrank.hits(given, **how).hub.values(),
        lambda given, **how: mmrank.indegree(given, **how).values(),
        lambda given, **how: mmrank.explain(given, rows[0][0], **how)["contribution"].to_pylist(),
    ):
        assert rank(graph, reverse=True) == pytest.approx(rank(turned), rel=1e-12)


def test_a_file_is_reversed_without_a_store(tiny, cli):
    write("edges.csv", "".join(f"0,{at}\n" for at in range(99)))
    assert json_rows(cli("pagerank edges.csv --reverse --to jsonl").out)[0]["node"] == 0


@pytest.mark.parametrize("seed", range(30))
def test_no_certain_place_is_wrong(seed, tiny):
    rows, tol = with_weights(random_edges(seed), seed), 10.0 ** -(1 + seed % 7)
    ranking = mmrank.pagerank(rows, weight=3, tol=tol, scale=["none", "mean", "max"][seed % 3])
    exact = reference.order(reference.node_ids(rows), reference.pagerank(reference.dense(rows, weight=3)))
    assert [node for node, _ in ranking.top(ranking.certain)] == exact[: ranking.certain]
    assert ranking.certain > 0 or tol > 1e-4


def test_certain_stops_at_a_tie_and_at_the_rows_asked_for(cli):
    chain = mmrank.convert([(at, at + 1) for at in range(9)], "store")
    assert mmrank.pagerank(chain).certain == 10
    assert mmrank.pagerank([(1, 2), (3, 2)]).certain == 1
    assert mmrank.pagerank(chain, iterations=50).certain == mmrank.hits(chain).hub.certain == 0
    assert "4 leading places certain" in cli("pagerank store --top 4").err
