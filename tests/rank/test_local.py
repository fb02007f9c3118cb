"""Local PageRank gives lower bounds and a true error, and listings leave out what they are asked to."""

import json
import pickle
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from support import AWKWARD, as_text, csv_rows, random_edges, seeds, with_weights, write

import mmrank
from mmrank.jobs.ranking import nearby
from mmrank.runtime import budget
from mmrank.store.mapped import MappedArray


def exact(graph, seed_shares, damping=0.85, dangling="teleport", reverse=False):
    """By a dense solve."""
    links, count = graph.to_scipy(transpose=reverse).toarray(), graph.num_nodes
    teleport = np.array([seed_shares.get(node, 0) for node in graph.ids().tolist()]) / sum(seed_shares.values())
    jumps = {"teleport": np.tile(teleport, (count, 1)), "uniform": np.full((count, count), 1 / count)}
    jumps |= {"drop": np.zeros((count, count)), "others": (1 - np.eye(count)) / max(count - 1, 1)}
    sums = links.sum(axis=1, keepdims=True)
    walk = np.where(sums > 0, links / np.where(sums > 0, sums, 1), jumps[dangling])
    return np.linalg.solve(np.eye(count) - damping * walk.T, (1 - damping) * teleport)


@pytest.mark.parametrize("seed", seeds(16, 80))
def test_scores_are_lower_bounds_with_a_true_error(any_buffers, seed):
    rng, edges = np.random.default_rng(seed), random_edges(seed, 150, 500)
    graph = mmrank.convert(with_weights(edges, seed), weight=3) if seed % 2 else mmrank.convert(edges)
    shares = {int(node): rng.random() for node in rng.choice(graph.ids(), 3)}
    dangling = ["teleport", "drop", "uniform", "others"][seed // 2 % 4]
    options = {"damping": float(rng.choice([0, 0.5, 0.85, 0.99])), "dangling": dangling, "reverse": seed % 3 == 0}
    truth = exact(graph, shares, **options)
    for epsilon in (2, 1e-2, 1e-5, 1e-14):
        found = mmrank.pagerank(graph, seeds=shares, local=True, epsilon=epsilon, **options)
        assert (found.scores <= truth + 1e-14).all()
        assert (truth - found.scores).sum() <= found.error + 1e-14
        assert [node for node, _ in found.top("all")] == sorted(
            graph.ids()[found.scores > 0], key=lambda n: (-found[n], n)
        )
        proven = [node for node, _ in found.top(found.certain)]
        assert proven == graph.ids()[np.argsort(-truth)[: found.certain]].tolist()
    if dangling in ("teleport", "drop"):
        assert found.error < 1e-9


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_graphs(name):
    graph = mmrank.convert(AWKWARD[name])
    found = mmrank.pagerank(graph, seeds=[0], local=True, epsilon=1e-12)
    assert found.scores == pytest.approx(exact(graph, {0: 1}), abs=1e-9)


def test_no_rounding_goes_upwards():
    for damping in (0.1, 0.3, 0.85, 0.999):
        found = mmrank.pagerank([(0, 1), (1, 0)], seeds=[0], local=True, epsilon=1e-30, damping=damping)
        first = 1 / (1 + Fraction(damping))
        assert Fraction(found[0]) <= first
        assert Fraction(found[1]) <= 1 - first
        assert 1 - Fraction(found[0]) - Fraction(found[1]) <= found.error < 1e-10


def test_weights_of_any_size():
    edges = [(0, 1, 1.5e308), (0, 2, 1.5e308), (1, 0, 5e-324), (2, 0, 0), (2, 3, 0)]
    found = mmrank.pagerank(edges, weight=3, seeds=[0], local=True, epsilon=1e-12)
    assert found.scores == pytest.approx(mmrank.pagerank(edges, weight=3, seeds=[0]).scores, abs=1e-8)


def test_a_search_that_outgrows_its_table_many_times():
    graph = mmrank.convert(np.random.default_rng(0).integers(0, 60_000, (400_000, 2)))
    found = mmrank.pagerank(graph, seeds=[5], local=True, epsilon=1e-11)
    assert np.abs(found.scores - mmrank.pagerank(graph, seeds=[5], tol=1e-11).scores).sum() <= found.error < 1e-5


def test_a_query_never_passes_over_the_graph(monkeypatch):
    chain = [(f"n{node:06}", f"n{node + 1:06}") for node in range(70_000)]
    graph, touched, window = mmrank.convert(chain), [], MappedArray.window
    mmrank.pagerank(graph, seeds="n000001", local=True)
    monkeypatch.setattr(budget, "SIZES", budget.SIZES._replace(window=1024))
    monkeypatch.setattr(MappedArray, "window", lambda array, *span: (touched.append(span), window(array, *span))[1])
    options = {"local": True, "epsilon": 0.01, "only": "[05]$", "exclude": "neighbours", "reverse": True}
    found = mmrank.pagerank(graph, seeds=["n000001", "n060001"], **options)
    assert found.to_arrow(top=2)["node"].to_pylist() == ["n059995", "n059990"]
    assert 0 < sum(stop - start for start, stop in touched) < 20_000
    assert "dense" not in vars(found._scores)


@pytest.mark.parametrize("most_nodes", [40, 1 << 20])
def test_sets_are_the_single_searches_on_any_threads(monkeypatch, most_nodes):
    monkeypatch.setattr(budget, "SIZES", budget.SIZES._replace(local_search=most_nodes))
    monkeypatch.setattr(nearby, "_LEAST_NODES_FOR_A_THREAD", 2)
    graph = mmrank.convert(random_edges(3, 300, 900))
    sets, options = graph.ids()[::9].tolist(), {"local": True, "exclude": "seeds", "only": "[0-6]$"}
    with pytest.warns(UserWarning, match="lack of memory") if most_nodes == 40 else np.errstate():
        tables = [mmrank.pagerank_many(graph, sets, 3, threads=threads, **options) for threads in (1, 3)]
        singles = [(node, *pair) for node in sets for pair in mmrank.pagerank(graph, seeds=[node], **options).top(3)]
    assert tables[0] == tables[1]
    assert [(row["set"], row["node"], row["score"]) for row in tables[0].to_pylist()] == singles


def test_the_command_says_that_the_scores_are_lower_bounds(cli):
    write("g", as_text(AWKWARD["chain"]))
    said = cli("pagerank g --seed 50 --local --top all --to csv --summary s.json --tol 1e-300 --max-iterations 1")
    assert len(csv_rows(said.out)) == 11
    assert "reached 11 nodes; each score is a lower bound, L1 error at most" in said.err.splitlines()[-1]
    assert json.loads(Path("s.json").read_text())["converged"]
    write("sets", "set,node\na,50\n")
    assert "each score is a lower bound" in cli("pagerank g --seed-sets sets --local").err.splitlines()[-1]


@pytest.mark.parametrize(
    "options",
    [
        "--local",
        "--seed 0 --epsilon 1e-4",
        *(f"--seed 0 --local {more}" for more in ("--epsilon 0", "--damping 1", "--scale max", "--iterations 3")),
        *(f"--seed 0 --local {more}" for more in ("--start ones", "--warm -o r.csv")),
    ],
)
def test_what_does_not_go_with_a_local_search(cli, options):
    cli(f"pagerank {write('g', '0,1')} {options}", code=2)


def test_a_local_search_takes_no_cluster():
    with pytest.raises(mmrank.UsageError, match="runs on one machine"):
        mmrank.pagerank([(0, 1)], seeds=[0], local=True, cluster=object())


def test_a_local_ranking_is_like_any_other():
    found = mmrank.pagerank(AWKWARD["chain"], seeds=[58], local=True)
    assert (found[3], len(found), found.scores_for([3, 58]).tolist()) == (0, 61, [0, found[58]])
    assert "lower bounds" in repr(found)
    assert pickle.loads(pickle.dumps(found)).top() == found.top()
    assert mmrank.jaccard(found, mmrank.pagerank(AWKWARD["chain"], seeds=[58]), 3) == 1


@pytest.mark.parametrize("name", ["Scol", "Srow", "Sval"])
def test_a_damaged_store_is_not_trusted(name):
    mmrank.convert([(0, 1, 1.0), (1, 0, 1.0)], "s", weight=3).close()
    array = np.load(f"s/{name}.npy", mmap_mode="r+")
    array[1] = -5
    del array
    with pytest.raises(mmrank.StoreError, match="damaged"):
        mmrank.pagerank("s", seeds=[0], local=True)


@pytest.mark.parametrize("name", ["pagerank", "indegree", "katz", "eigenvector", "harmonic", "hits"])
def test_only_changes_no_score(any_buffers, name):
    labels = [(node, "tea" if node % 5 == 0 else "jam") for node in range(40)]
    graph = mmrank.convert(random_edges(2), nodes=labels, label=2)
    whole, some = (getattr(mmrank, name)(graph, only=only).to_arrow().to_pylist() for only in (None, "^tea$|7"))
    wanted = [row for row in whole if row["label"] == "tea" or "7" in str(row["node"])]
    assert some == [row | {"rank": rank} for rank, row in enumerate(wanted, 1)]


def test_only_with_sets_and_bad_patterns(cli):
    graph, options = mmrank.convert(random_edges(4), "s"), {"only": "1", "exclude": "neighbours"}
    rows = mmrank.pagerank_many(graph, [3], "all", **options)["node"].to_pylist()
    assert rows[:3] == [node for node, _ in mmrank.pagerank(graph, seeds=[3], **options).top(3)]
    assert set(rows) == {node for node in graph.ids().tolist() if "1" in str(node)} - set(graph.successors(3))
    assert "matches no node" in cli("pagerank s --only x", code=3).err
    assert "no regular expression" in cli("pagerank nowhere --only (", code=2).err


@pytest.mark.parametrize("local", ["", "--local"])
def test_unknown_seeds(cli, local):
    line = f"pagerank {write('g', as_text(AWKWARD['cycle']))} --top 1 --to csv {local} --unknown-seeds skip --strict"
    said = cli(f"{line} --seed 7 --seed 700 --seed x")
    assert "skipped 2 unknown seeds, such as '700'" in said.err
    assert said.out == cli(f"{line} --seed 7").out
    write("seeds", "700\n7\n")
    assert said.out == cli(f"{line} --seeds seeds").out
    assert "no seed is a node" in cli(f"{line} --seed 700", code=3).err
    write("sets", "set,node\na,700\nb,701\nb,3\nc,4\n")
    assert [(row["set"], row["node"]) for row in csv_rows(cli(f"{line} --seed-sets sets").out)] == [
        ("b", "3"),
        ("c", "4"),
    ]
    write("sets", "set,node\na,700\n")
    assert cli(f"{line} --seed-sets sets").out == "set,rank,node,score,in,out\n"
