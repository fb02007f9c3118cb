"""A ranking of one's own, and the choice of rankings in `compare` and `report`."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
import reference
from scipy.sparse.linalg import aslinearoperator, eigs
from support import python, random_edges, with_weights

import mmrank


@pytest.mark.parametrize("stochastic", [False, True])
@pytest.mark.parametrize("factor", [None, 10, 1e200])
def test_the_operator_is_the_matrix(stochastic, factor, any_buffers):
    rows = [(a, b, (factor or 1) * w) for a, b, w in with_weights(random_edges(1, 200, 700), 1)]
    graph, matrix = mmrank.convert(rows, weight=factor and 3, threads=2), reference.dense(rows, weight=factor and 3)
    matrix = matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300) if stochastic else matrix
    operator, x = graph.to_operator(stochastic=stochastic), np.random.default_rng(0).normal(size=(len(matrix), 2))
    assert (operator.shape, operator.dtype) == (matrix.shape, np.float64)
    for vector in (x[:, 0], x, x[:, :1], x[:, 0] + 1j * x[:, 1], [1] * len(x)):
        assert operator @ vector == pytest.approx(matrix @ vector)
        assert operator.T @ vector == pytest.approx(matrix.T @ vector)
        assert operator.rmatvec(vector) == pytest.approx(matrix.T @ vector)
    assert pytest.approx(x.T @ matrix) == x.T @ operator.T.T


def test_scipy_takes_the_operator_and_it_needs_no_scipy():
    graph = mmrank.convert(random_edges(2), "store")
    (value,), _ = eigs(aslinearoperator(graph.to_operator()), k=1, which="LR")
    assert value == pytest.approx(mmrank.eigenvector(graph).facts["eigenvalue"])
    program = "import sys, mmrank; sys.modules['scipy'] = None; g = mmrank.open('store'); "
    assert float(python(program + "print((g.to_operator() @ ([1] * g.num_nodes)).sum())")) == graph.num_edges


@pytest.mark.parametrize("vector", [[1, 2], [1, 2, 3, 4], 1, ["a", "b", "c"], [[1], 2, 3], None])
def test_anything_but_a_number_for_each_node_is_refused(vector):
    graph = mmrank.convert([(1, 2), (2, 3)])
    for call in (graph.to_operator().matvec, graph.to_operator().rmatvec, graph.ranking):
        with pytest.raises(mmrank.UsageError, match="for each"):
            call(vector)


def test_the_operator_of_a_graph_with_no_edges_and_of_one_that_is_closed():
    with mmrank.convert([(1, 1)], self_loops="drop") as graph:
        operator = graph.to_operator()
        assert (operator @ [3]).tolist() == [0]
    with pytest.raises(mmrank.UsageError, match="closed"):
        operator @ [3]


@pytest.mark.parametrize("weight", [None, 3])
def test_degrees_and_batches_of_edges(weight, any_buffers):
    rows = with_weights(random_edges(3), 3)
    graph, matrix = mmrank.convert(rows, weight=weight), reference.dense(rows, weight=weight)
    sources, targets, weights = map(np.concatenate, zip(*graph.edge_batches(), strict=True))
    assert np.array_equal((sources, targets), reference.dense(rows).nonzero())
    assert weights == pytest.approx(matrix[sources, targets])
    assert graph.in_degrees().tolist() == reference.dense(rows).sum(axis=0).tolist()
    assert graph.out_degrees().tolist() == reference.dense(rows).sum(axis=1).tolist()


@pytest.mark.parametrize("kind", ["csv", "jsonl", "parquet"])
def test_a_ranking_of_ones_own_lists_writes_and_compares(kind, any_buffers):
    graph = mmrank.convert([(node, node + 1) for node in range(99)])
    scores = np.random.default_rng(0).choice([-1e300, -2.5, -1 / 3, -5e-324, -0.0, 0.0, 1 / 3, 7], 100)
    ranking, order = graph.ranking(scores), sorted(range(100), key=lambda node: -scores[node])
    assert [node for node, _ in ranking.top("all")] == ranking.to_arrow()["node"].to_pylist() == order
    assert ranking.top(90) == ranking.top("all")[:90]
    assert mmrank.jaccard(ranking, graph.ranking(scores - 1e9), 100) == 1
    ranking.write(f"old.{kind}")
    scores[order[50]] -= 4
    changes = mmrank.diff(f"old.{kind}", graph.ranking(np.maximum(scores, -1e300)), tol=0).to_pylist()
    assert [(row["node"], row["old_score"]) for row in changes if row["change"] == "moved"] == [
        (order[50], ranking[order[50]])
    ]


@pytest.mark.parametrize("score", [np.nan, np.inf])
def test_a_score_must_be_finite(score):
    with pytest.raises(mmrank.UsageError, match="index 1"):
        mmrank.convert([(1, 2)]).ranking([1, score])


def test_compare_takes_any_rankings_in_the_order_given():
    graph = mmrank.convert(random_edges(4))
    rankings = {"hub": mmrank.hits(graph).hub, "katz": mmrank.katz(graph), "eigenvector": mmrank.eigenvector(graph)}
    rankings["authority"] = mmrank.hits(graph).authority
    assert mmrank.compare(graph, 9, rankings=list(rankings)).to_pylist() == [
        {"k": 9, "a": a, "b": b, "jaccard": mmrank.jaccard(rankings[a], rankings[b], 9)}
        for a, b in combinations(rankings, 2)
    ]


@pytest.mark.parametrize(
    "options", ["--rankings katz", "--rankings katz,katz", "--rankings hits,katz", "--rankings hub,katz --damping 0.5"]
)
def test_a_choice_of_rankings_that_means_nothing_is_refused(options, cli):
    mmrank.convert(random_edges(4), "store")
    assert "--rankings" in cli(f"compare store {options}", code=2).err


@pytest.mark.parametrize(
    "names", ["indegree", "katz,pagerank", "harmonic,eigenvector,hub,katz,indegree,authority,pagerank"]
)
def test_a_report_is_ordered_by_its_first_ranking(names):
    graph = mmrank.convert(random_edges(4))
    mmrank.report(graph, "page.html", rankings=names)
    page, first = Path("page.html").read_text(), getattr(mmrank, names.partition(",")[0])(graph)
    assert page.count('class="card ') == len(names.split(","))
    assert page.partition('<table id="top">')[2].partition("<bdi>")[2].startswith(f"{first.top(1)[0][0]}<")
    assert ("PageRank</h3>" in page) == ("pagerank" in names)
