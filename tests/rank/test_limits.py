"""On graphs that lead eigensolvers astray, a result is right or the run is exit 4."""

import numpy as np
import pytest
import scipy.sparse
from awkward import KINDS, eigenvector_limit, hub_limit, nearly_tied
from support import random_edges, seeds, write

import mmrank

TOL = 1e-8
GRAPHS_TO_A_SEED = 25
# Enough to turn any test of a graph's size.
ISOLATED = 70_000


def found_by(name, matrix):
    ranking = getattr(mmrank, name)(matrix, scale="sum", tol=TOL)
    return (ranking.hub if name == "hits" else ranking).scores


def padded(matrix, isolated):
    return scipy.sparse.block_diag([scipy.sparse.csr_array(matrix), scipy.sparse.csr_array((isolated, isolated))])


@pytest.mark.skipif(np.finfo(np.longdouble).eps > 1e-18, reason="the dense limit needs more digits than float64")
@pytest.mark.parametrize("seed", seeds(2, 10))
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(("name", "limit_of"), [("eigenvector", eigenvector_limit), ("hits", hub_limit)])
def test_a_result_is_within_a_hundred_tolerances_of_the_dense_limit(name, limit_of, kind, seed):
    rng, refused = np.random.default_rng(seed), 0
    for number in range(GRAPHS_TO_A_SEED):
        matrix = kind(rng).astype(float)
        try:
            scores = found_by(name, padded(matrix, ISOLATED if number % 5 == 0 else 1))
        except mmrank.ConvergenceError:
            refused += 1
            continue
        assert np.abs(scores[: len(matrix)] - limit_of(matrix)).sum() < 100 * TOL, number
    assert refused <= GRAPHS_TO_A_SEED * (0.5 if kind is nearly_tied else 0.15)


@pytest.mark.parametrize("name", ["eigenvector", "hits", "katz"])
@pytest.mark.parametrize("seed", range(4))
def test_isolated_nodes_change_no_score(name, seed):
    matrix = scipy.sparse.csr_array((np.ones(400), tuple(np.transpose(random_edges(seed)))), shape=(60, 60))
    alone, among_many = (getattr(mmrank, name)(padded(matrix, count)) for count in (1, ISOLATED))
    assert alone.iterations == among_many.iterations
    if name == "hits":
        alone, among_many = alone.hub, among_many.hub
    assert among_many.scores[:60] == pytest.approx(alone.scores[:60], rel=1e-12, abs=1e-15)


@pytest.mark.parametrize("top", [2, 10])
@pytest.mark.parametrize("more", [{}, {"start": {"a": 1, "x": 5}}, {"local": True}])
def test_a_top_leaves_out_what_no_seed_reaches(top, more):
    rows = [("a", "b"), ("b", "a"), ("x", "a"), ("x", "y"), ("y", "x")]
    ranking = mmrank.pagerank(rows, seeds=["a"], exclude="seeds", **more)
    assert [node for node, _ in ranking.top(top)] == ranking.to_arrow(top=top)["node"].to_pylist() == ["b"]
    assert len(ranking.top("all")) == (1 if "local" in more else 3)


@pytest.mark.parametrize("to", ["table", "csv", "jsonl"])
def test_a_listing_may_be_empty(to, cli):
    mmrank.convert([("a", "zebra"), ("yak", "a")], "g")
    for seeding in ("--seed zebra", f"--seed-sets {write('sets', 'zebra')}"):
        said = cli(f"pagerank g {seeding} --exclude seeds --to {to}")
        assert "yak" not in said.out
        assert "these are the top" not in said.err
