import json
import math
import re

import numpy as np
import pytest
from scipy import stats
from support import random_edges, seeds

import mmrank
from mmrank.results.correlation import CORRELATIONS

BY_SCIPY = {"kendall": stats.kendalltau, "spearman": stats.spearmanr}
each_measure = pytest.mark.parametrize("measure", BY_SCIPY)


@each_measure
@pytest.mark.parametrize("seed", seeds(10, 100))
def test_ties_count_as_in_scipy(measure, seed):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, [3, 20, 10**6][seed % 3], rng.integers(10, 3000)).astype(float)
    y = (rng.choice([-1, 1]) * x + rng.normal(0, x.std(), len(x))).round(seed % 2)
    assert CORRELATIONS[measure](x, y) == pytest.approx(BY_SCIPY[measure](x, y)[0], abs=1e-12)


@each_measure
@pytest.mark.parametrize("x", [[], [1.0], [2.0, 2.0, 2.0]])
def test_equal_scores_have_no_correlation(measure, x):
    assert math.isnan(CORRELATIONS[measure](np.array(x), np.arange(len(x), dtype=float)))


@each_measure
def test_the_scores_are_those_of_the_nodes_in_either_top(measure, any_buffers):
    graph = mmrank.convert(random_edges(2))
    a, b, ks = mmrank.katz(graph), mmrank.indegree(graph), [20, 5, 999]
    rows = mmrank.compare(graph, ks, rankings="katz,indegree", measure=measure).to_pylist()
    for k, row in zip(ks, rows, strict=True):
        either = sorted({node for ranking in (a, b) for node, _ in ranking.top(k)})
        expected = pytest.approx(BY_SCIPY[measure](a.scores_for(either), b.scores_for(either))[0])
        assert row[measure] == expected
        assert mmrank.similarity(a, b, k, measure) == expected
        assert mmrank.similarity(a, b, k, lambda x, y: BY_SCIPY[measure](x, y)[0]) == expected


def test_rankings_of_two_graphs_are_matched_by_id():
    a = mmrank.convert([("a", "b"), ("c", "d")]).ranking([4, 3, 2, 1])
    b = mmrank.convert([("b", "c"), ("d", "e")]).ranking([1, 2, 3, 4])
    assert mmrank.similarity(a, b, 9) == 3 / 5
    assert mmrank.similarity(a, b, 9, "kendall") == -1
    assert mmrank.similarity(a, b, 9, lambda x, y: x @ y) == 3 * 1 + 2 * 2 + 1 * 3


def test_the_command_leaves_an_undefined_correlation_empty(cli):
    mmrank.convert([(1, 2), (2, 3), (3, 1)], "ring")
    said = cli("compare ring --rankings pagerank,indegree --k 3 --measure spearman --to jsonl --plot chart.svg")
    assert json.loads(said.out) == {"k": 3, "a": "pagerank", "b": "indegree", "spearman": None}
    cli("compare ring --measure pearson", code=2)
    with pytest.raises(mmrank.UsageError, match="measure"):
        mmrank.compare("ring", measure="pearson")


def test_a_refusal_for_the_measure_is_not_replaced_by_one_for_a_ranking(cli):
    nodes = np.arange(1_500_000)
    mmrank.convert((nodes, nodes // 2), "store")
    line = "compare store --rankings indegree,harmonic --measure kendall --k 1500000 --memory"
    said = cli(line, "282M", code=1).err
    assert "too small for kendall" in said
    assert int(re.search(r"--memory (\d+)M", said)[1]) > 282
